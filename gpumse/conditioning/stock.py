"""An assessed past becomes a stock to simulate."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import xarray as xr

from gpumse.assessment.replicates import without_failures
from gpumse.compute import BackendName
from gpumse.conditioning.carried_fit import CarriedFit
from gpumse.conditioning.options import Conditioning, Span
from gpumse.conditioning.past import AssessedPast
from gpumse.conditioning.recruitment import FittedRecruitment, Sampling
from gpumse.conditioning.start_draws import drawn_last_year
from gpumse.errors import GpumseWarning, InputError, brief
from gpumse.parameters import Grid, Spec
from gpumse.parameters.idle import refuse_idle_keys
from gpumse.population.future_biology import future_biology
from gpumse.population.start import Numbers
from gpumse.population.stock import BIOLOGY_FIELDS, History, Stock

_WEIGHTS = ("stock_weight", "catch_weight", "discard_weight")


class _AnyConditioning(Spec):
    """A holder, so that the conditioning itself may be alternatives, or a table."""

    conditioning: Conditioning


def condition(
    source: xr.Dataset | Sequence[xr.Dataset],
    conditioning: Conditioning | None = None,
    *,
    replicates: int = 1000,
    seed: int = 1,
    backend: BackendName = "auto",
) -> Stock:
    """The stock that starts from an assessment's survivors, in the year after its last.

    `source` has `numbers` and `fishing_mortality` over year and age, and the biology under the
    names that `Data` uses. It is a Dataset, or a list in which later ones replace earlier ones.
    Its other dimensions, such as `replicate`, carry over to the stock, and so does any grid in
    `conditioning`; a grid of anything but real numbers gives a stock for each label.
    `replicates` and `seed` are those of a bootstrap, unless the source has replicates itself, and
    of what is drawn from a state-space assessment or a SAM fit.
    Replicates whose fits failed are left out, with a warning.

    >>> import gpumse as gm
    >>> from gpumse.resources import EXAMPLES
    >>> hake = gm.read_lowestoft(EXAMPLES / "hake_like")
    >>> fitted = gm.assess(hake, gm.Adapt(), fbar_ages=(1, 4))
    >>> stock = gm.condition([hake, fitted], gm.Conditioning(recruitment={"curve": "ricker"}))
    >>> stock.first_year, stock.fbar_ages
    (1992, (1, 4))
    """
    choice = _AnyConditioning(conditioning=conditioning or Conditioning())
    cautions = list[str]()
    refuse_idle_keys(choice.conditioning)
    parts = without_failures(source if isinstance(source, list | tuple) else [source])
    if not all(isinstance(part, xr.Dataset) for part in parts):
        raise InputError("expected a Dataset, or a list such as [data, assessment]")

    def build(labels: Mapping[str, Any]) -> Stock:
        options = Grid.select(choice, labels).conditioning
        chosen = [at_labels(part, labels) for part in parts]
        conditioned = Conditioned.of(chosen, options, Sampling(replicates, seed, backend))
        cautions.extend([*conditioned.cautions, *conditioned.recruitment.cautions()])
        return conditioned.stock

    stock = Grid.of(choice).build(build)
    for caution in dict.fromkeys(cautions):
        warnings.warn(caution, GpumseWarning, stacklevel=2)
    return stock


def at_labels(source: xr.Dataset, labels: Mapping[str, Any]) -> xr.Dataset:
    """Return a source at one case of a grid with which it may share dimensions."""
    shared = {dim: label for dim, label in labels.items() if dim in source.dims}
    for dim, label in shared.items():
        if label not in source[dim]:
            raise InputError(f"the source has no {dim} {label}; give both the same labels")
    return source.sel(shared, drop=True)


@dataclass(frozen=True)
class Conditioned:
    """One operating model, with what it was made from."""

    stock: Stock
    recruitment: FittedRecruitment
    cautions: list[str]
    """On how the source was carried on."""

    @classmethod
    def of(cls, source: Sequence[xr.Dataset], options: Conditioning, sampling: Sampling) -> Self:
        """Fit recruitment to an assessed past, and make the stock that follows it."""
        carried = CarriedFit.of(source, sampling if options.draw_start else None)
        past = AssessedPast.of(carried.source, options)
        fitted = FittedRecruitment.of(past, options, sampling)
        # In turn, since one replaced year class may be among the parents of the next.
        for year in past.years[len(past.years) - options.replaced_recruits :]:
            past = past.with_recruits(fitted.expected(past, year))
        fields = _biology(past, options) | _fishery(past, options) | past.units
        drawn = drawn_last_year(past, sampling) if options.draw_start else None
        try:
            stock = Stock(
                ages=past.ages,
                fbar_ages=past.fbar_ages,
                fleet_fbar_ages=_fleet_fbar_ages(past.fbar_ages, options.fleets) or None,
                plus_group=past.plus_group,
                recruitment=fitted.recruitment(),
                first_year=past.years[-1] + 1,
                start=_start(drawn or past, options),
                history=_history(past, drawn),
                max_f=options.max_f,
                max_f_scale=options.max_f_scale,
                survival_noise=options.survival_noise or carried.process_error,
                feedback=options.feedback,
                sampling_draws=carried.sampling_draws,
                **fields,
            )
        except InputError as error:
            if error.key == ("recruitment", "lag"):
                raise InputError(error.message, ("recruit_lag",)) from None
            raise
        return cls(stock, fitted, carried.cautions)


def _biology(past: AssessedPast, options: Conditioning) -> dict[str, Any]:
    years = past.chosen_years(options.biology_years, "biology_years")
    tables = {name: past[name].sel(year=years) for name in BIOLOGY_FIELDS}
    return _future(tables, resample=options.biology == "resample")


def _fishery(past: AssessedPast, options: Conditioning) -> dict[str, Any]:
    years = past.chosen_years(options.selectivity_years, "selectivity_years")
    fbar = past.fbar.sel(year=years)
    if (idle := (fbar == 0).any(set(fbar.dims) - {"year"})).any():
        message = f"Fbar is 0 in {brief(fbar['year'].values[idle.values])}, so there is no pattern"
        raise InputError(f"{message}; choose other years", ("selectivity_years",))
    selectivity = past["fishing_mortality"].sel(year=years) / fbar
    if options.fleets:
        selectivity = selectivity * _age_groups(past.ages, options.fleets)
    names = {"catch_weight": "catch_weight"}
    if options.discards and "landed_share" in past.tables:
        names = {
            "landed_share": "landed_share",
            "catch_weight": "landings_weight",
            "discard_weight": "discard_weight",
        }
    tables = {field: past[name].sel(year=years) for field, name in names.items()}
    return _future(tables | {"selectivity": selectivity}, options.selectivity == "resample")


def _future(tables: Mapping[str, xr.DataArray], resample: bool) -> dict[str, xr.DataArray]:
    """The stock's fields from some past years: all of them to draw from, or their mean."""
    recent = {name: _without_zeros(t) if name in _WEIGHTS else t for name, t in tables.items()}
    if resample:
        return {name: table.rename(year="past_year") for name, table in recent.items()}
    means = future_biology(
        np, {name: t.transpose("year", ...).values for name, t in recent.items()}
    )
    return {name: t.isel(year=0, drop=True).copy(data=means[name]) for name, t in recent.items()}


def _without_zeros(weights: xr.DataArray) -> xr.DataArray:
    """Replace each weight of 0, which marks a year without such fish, by the other years' mean."""
    known = weights.where(weights > 0)
    return known.fillna(known.mean("year")).fillna(0)


def _age_groups(ages: list[int], fleets: Mapping[str, Span]) -> xr.DataArray:
    """Return 1 where a fleet fishes an age, and 0 elsewhere."""
    for name, (first, last) in fleets.items():
        if not ages[0] <= first <= last <= ages[-1]:
            raise InputError(f"must be a first and a last age of {brief(ages)}", ("fleets", name))
    rows = [[int(first <= age <= last) for age in ages] for first, last in fleets.values()]
    groups = xr.DataArray(rows, coords={"fleet": list(fleets), "age": ages})
    if wrong := groups["age"].values[groups.sum("fleet").values != 1].tolist():
        message = f"age {brief(wrong)} is in no fleet or in several; put every age in exactly one"
        raise InputError(message, ("fleets",))
    return groups


def _fleet_fbar_ages(usual: Span, fleets: Mapping[str, Span]) -> dict[str, Span]:
    """Return each fleet's Fbar ages: the stock's, or its own ages if it fishes none of those."""
    return {
        name: usual if first <= usual[1] and usual[0] <= last else (first, last)
        for name, (first, last) in fleets.items()
    }


def _history(past: AssessedPast, drawn: AssessedPast | None) -> History:
    """Return the past's series. A drawn last year's SSB is the parent of the first recruits."""
    series = {"ssb": past.ssb, "fbar": past.fbar}
    for name, last in {"ssb": drawn.ssb, "fbar": drawn.fbar}.items() if drawn else ():
        earlier = series[name]["year"] < past.years[-1]
        series[name] = series[name].where(earlier, last.isel(year=0, drop=True))
    return History(recruits=past.recruits, catch=past.catch, **series)


def _start(past: AssessedPast, options: Conditioning) -> Numbers:
    numbers = past.survivors()
    has_recruits = past.next_numbers is not None and (numbers.isel(age=0) > 0).all()
    return Numbers(
        numbers=numbers,
        f=past.fbar.isel(year=-1, drop=True),
        recruits="given" if has_recruits else "drawn",
        noise=options.start_noise,
    )
