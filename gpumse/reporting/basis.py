"""What a simulation of a real stock rests on, in words."""

from collections.abc import Iterator
from typing import Any

from gpumse.conditioning.operating_model import OperatingModelSpec
from gpumse.conditioning.options import Conditioning
from gpumse.errors import brief
from gpumse.management.estimators.short_cut import ShortCut
from gpumse.management.procedure import Procedure
from gpumse.parameters import Grid, Parameter, leaves
from gpumse.population.noise import AssessmentError, Lognormal
from gpumse.population.start import Numbers
from gpumse.population.stock import Stock
from gpumse.reporting import words

_MAX_SAID = 3
"""Of the sentences on one subject, where the operating models differ."""


def basis(spec: OperatingModelSpec, stock: Stock, procedure: Procedure) -> str:
    """Say where the stock and its recruitment come from, and which errors it is given."""
    subjects = (_sources(spec), _recruitment(spec), _starts(stock), _short_cuts(procedure))
    return " ".join(one for said in subjects for one in list(dict.fromkeys(said))[:_MAX_SAID])


def _sources(spec: OperatingModelSpec) -> Iterator[str]:
    for case in Grid.of(spec).cases(spec):
        if case.assessment is None:
            yield "The stock is as the N and F in its files have it."
        else:
            method = words.method(case.assessment.method.kind)
            yield f"The stock is as gpumse assesses it with {method}."


def _recruitment(spec: OperatingModelSpec) -> Iterator[str]:
    conditioning = spec.conditioning or Conditioning()
    years = getattr(getattr(conditioning, "recruitment", None), "years", None)
    for labels in Grid.of(years).case_labels() if years else ():
        span = Grid.select(years, labels)
        where = f" on {words.point(labels)}" if labels else ""
        if isinstance(span, int):
            yield f"Recruitment{where} is fitted to the last {span} years."
        elif span:
            yield f"Recruitment{where} is fitted to {brief(range(span[0], span[1] + 1))}."


def _starts(stock: Stock) -> Iterator[str]:
    for start in _each(stock, Numbers):
        if "replicate" in start.numbers.dims:
            yield "Each replicate starts from its own draw of the assessment's uncertainty."
        for noise in _each(start.noise, AssessmentError):
            yield (
                f"The starting numbers have an error with a log SD of {_span(noise.sigma)}, and a "
                f"correlation of {_span(noise.correlation)} between ages."
            )


def _short_cuts(procedure: Procedure) -> Iterator[str]:
    for estimator in _each(procedure, ShortCut):
        for noise in _each(estimator.noise, Lognormal):
            yield (
                f"A short cut stands in for each year's assessment. It has a bias factor of "
                f"{_span(estimator.bias)}, a log SD of "
                f"{_span(noise.sigma)} and an autocorrelation of {_span(noise.rho)}."
            )


def _each(value: Any, kind: type[Any]) -> Iterator[Any]:
    """Yield every value of a kind inside another, at each of its own cases."""
    for _, leaf in leaves(value):
        if isinstance(leaf, kind):
            yield from Grid.of(leaf).cases(leaf)


def _span(parameter: Parameter) -> str:
    ends = (words.number(float(end)) for end in (parameter.values.min(), parameter.values.max()))
    return " to ".join(dict.fromkeys(ends))
