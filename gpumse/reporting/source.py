"""Cautions on where a study's stock came from, the weightiest first."""

from collections.abc import Iterator, Sequence

from gpumse.conditioning.assessed import Assessed
from gpumse.conditioning.builder import BuiltModel
from gpumse.errors import InputError
from gpumse.reporting import words

_USUAL_RHO = (-0.15, 0.2)
"""The range that working groups accept in the SSB of a long-lived stock."""
_WEIGHTY_GUESSES = {
    "assessment.method": (
        "The stock's size and past are gpumse's own estimates, not the working group's. With the "
        "group's N and F, the limit and the safe F could be quite different."
    ),
    "procedure.estimator": (
        "The error of the yearly assessments is assumed, not measured. If it is larger, or if they "
        "overstate the stock, the rule is riskier than it seems."
    ),
    "conditioning.recruitment.years": (
        "Future recruitment is taken to be like that of past years which gpumse chose. Other "
        "years could give quite another yield, and another safe F."
    ),
}


def source_cautions(
    guesses: Sequence[str], model: BuiltModel, assessed: Assessed | None
) -> list[str]:
    """Return what is doubtful in an assessment, in some guessed keys, and in the model."""
    cautions = [*_retrospective(assessed)]
    if "points.blim" in guesses and "blim" in model.points:
        blim = words.number(float(model.points["blim"].median()))
        cautions.append(
            f"Every risk is measured against a Blim of {blim}, which is a guess from the stock's "
            "past and not an agreed value. A lower one would allow more fishing, a higher one less."
        )
    cautions += [caution for key, caution in _WEIGHTY_GUESSES.items() if key in guesses]
    cautions += model.cautions
    if guesses:
        cautions.append(
            f"These settings are guesses by gpumse init: {', '.join(guesses)}. Check each, and "
            "then take it out of the study's list of guesses."
        )
    return cautions


def _retrospective(assessed: Assessed | None) -> Iterator[str]:
    try:
        runs = assessed.retrospective if assessed else None
    except InputError:  # too few years to peel, which is no reason to refuse a simulation
        return
    if runs is None:
        return
    rho = float(runs["mohn_rho_ssb"].median())
    if rho < _USUAL_RHO[0] or rho > _USUAL_RHO[1]:
        revised, start = ("down", "smaller") if rho > 0 else ("up", "larger")
        yield (
            f"The assessment keeps revising SSB {revised} as data arrive (Mohn's rho {rho:+.2f}), "
            f"so the stock may be {start} now than the simulation takes it to be."
        )
