"""The operating models and the points that `gpumse init` proposes."""

from functools import cache
from typing import Any

import xarray as xr

from gpumse.conditioning import Conditioning
from gpumse.conditioning.carried_fit import CarriedFit
from gpumse.conditioning.past import AssessedPast
from gpumse.conditioning.recruitment import ENOUGH_PAIRS, Sampling
from gpumse.conditioning.stock import Conditioned
from gpumse.population.stock import Stock
from gpumse.study.init.proposal import Proposal
from gpumse.study.init.regime import MIN_YEARS, Regime, recent_regime
from gpumse.variables import Status

LEADING_MODEL = {"regime": ["recent"]}
_RECENT_YEARS = 3
_AUTUMN = 0.6
_SPASMODIC_SD = 1.0
_KEY = "conditioning.recruitment"


def choose_models(proposal: Proposal, source: list[xr.Dataset]) -> tuple[Stock, bool]:
    """Propose the conditioning and the points.

    Return the leading model's stock, and whether there are two regimes.
    """
    _recruit_lag(proposal, source[0])
    options = Conditioning(**proposal.section("conditioning"))
    past = AssessedPast.of(CarriedFit.of(source, None).source, options)
    _recent_years(proposal, past)
    barren = _barren_years(past, options.replaced_recruits)

    @cache
    def conditioned(first: int | None) -> Conditioned:
        recruitment = {"excluded_years": barren, "years": first and [first, past.years[-1]]}
        keys = proposal.section("conditioning") | {"draw_start": False}
        return Conditioned.of(source, Conditioning(**keys, recruitment=recruitment), Sampling())

    whole = conditioned(None)
    years = whole.recruitment.recruits["year"].values[[0, -1]].tolist()
    regime = recent_regime(lambda first: conditioned(first).recruitment)
    models = [conditioned(regime.first_year), whole] if regime else [whole]
    why = 'or "beverton_holt", "ricker", or a list from which each replicate takes the likeliest'
    proposal.guess(f"{_KEY}.curve", "hockey_stick", why)
    _fitted_years(proposal, years, regime)
    if barren:
        proposal.guess(f"{_KEY}.excluded_years", barren, "these have no recruits, or no parents")
    _residuals(proposal, models)
    _points(proposal, whole, years if regime else None)
    return models[0].stock, regime is not None


def _recruit_lag(proposal: Proposal, data: xr.Dataset) -> None:
    age = int(data["age"][0])
    recent = data.isel(year=slice(-3, None))
    spawning = float(recent["m_before_spawning"].mean())
    lag = age
    why = f"recruits are aged {age}, so their parents spawned that many years before"
    if spawning >= _AUTUMN:
        lag = age + 1
        why = (
            f"spawning is {spawning:.0%} through the year, and autumn spawners are aged by winter "
            f"rings, so age {age} comes from the SSB of {lag} year(s) before. If ages count "
            f"calendar years, use {age}"
        )
    elif age == 0 and (recent["f_before_spawning"].any() or recent["maturity"].isel(age=0).any()):
        lag = 1
        why = (
            "recruits are aged 0, but under a TAC the same year's SSB would depend on them, so the "
            f"year before stands in. Or leave age 0 out, with ages = [1, {int(data['age'][-1])}]"
        )
    proposal.guess("conditioning.recruit_lag", lag, why)


def _recent_years(proposal: Proposal, past: AssessedPast) -> None:
    recent = min(_RECENT_YEARS, len(past.years))
    proposal.guess("conditioning.biology_years", recent, "the future is like the last years' mean")
    fished = (past.fbar > 0).all(set(past.fbar.dims) - {"year"})
    ends = fished["year"].values[fished.rolling(year=recent).sum().values == recent].tolist()
    if not ends or ends[-1] == past.years[-1]:
        proposal.guess("conditioning.selectivity_years", recent, "likewise")
    else:
        years = [ends[-1] - recent + 1, ends[-1]]
        proposal.guess("conditioning.selectivity_years", years, "the last years with a fishery")


def _barren_years(past: AssessedPast, replaced: int) -> list[int]:
    """The fitted years whose recruits or parents are not above zero."""
    sound = (past.recruits > 0) & (past.ssb.shift(year=past.lag, fill_value=1) > 0)
    barren = sound["year"].values[~sound.all(set(sound.dims) - {"year"}).values].tolist()
    return [year for year in barren if year <= past.years[-1] - replaced]


def _fitted_years(proposal: Proposal, years: list[int], regime: Regime | None) -> None:
    if regime is None:
        is_short = years[1] - years[0] + 1 < MIN_YEARS
        why = "are too few to show any" if is_short else "show no"
        proposal.guess(
            f"{_KEY}.years", years, f"all that there are, as they {why} change of regime"
        )
        return
    change = f"since {regime.first_year}, {regime.change}"
    each = {"recent": [regime.first_year, years[1]], "whole": years}
    why = f"{change}. The future may be like either, so these are two operating models"
    proposal.guess(f"{_KEY}.years", {"each": each, "dimension": "regime"}, why)


def _residuals(proposal: Proposal, models: list[Conditioned]) -> None:
    why = "Each replicate is fitted to its own resample of the stock-recruit pairs."
    proposal.add(f"{_KEY}.bootstrap", True, why)
    sigma = max(float(model.recruitment.fit["sigma"].median()) for model in models)
    if sigma > _SPASMODIC_SD:
        why = f"recruitment is spasmodic (log SD {sigma:.2f}), which a lognormal would exaggerate"
        proposal.guess(f"{_KEY}.residuals", "resampled", why)
        block = min(3, models[0].recruitment.recruits.sizes["year"])
        proposal.guess(f"{_KEY}.block", block, "runs of years keep poor spells whole")
    else:
        why = f"AR(1), with a fitted SD of {'up to ' * (len(models) > 1)}{sigma:.2f}"
        proposal.guess(f"{_KEY}.residuals", "lognormal", why)
        if len(models) > 1 and models[0].recruitment.recruits.sizes["year"] < ENOUGH_PAIRS:
            why = "the recent years are too few to set the noise, so it is the whole series'"
            fit = models[1].recruitment.fit.median()
            proposal.guess(f"{_KEY}.sigma", round(float(fit["sigma"]), 2), why)
            proposal.guess(f"{_KEY}.rho", round(float(fit["rho"].clip(-0.95, 0.95)), 2), "likewise")


def _points(proposal: Proposal, model: Conditioned, years: list[int] | None) -> None:
    """Propose Blim from the whole series, which has seen the widest range of SSB."""
    fit = model.recruitment.fit.median()
    parents = model.recruitment.parents
    bend = float(fit["b"])
    method: Any = {"kind": "breakpoint", "years": years} if years else "breakpoint"
    if fit["status"] == Status.SOLVED:
        why = f"recruitment falls below an SSB of {bend:,.0f}"
    elif bend > parents.median():
        why = f"recruitment falls with SSB all the way from the highest seen, {bend:,.0f}"
    else:
        lowest = float(model.recruitment.past.ssb.min("year").median())
        method = "lowest_ssb"
        why = f"recruitment holds up even near the lowest SSB seen, {lowest:,.0f}"
    proposal.guess("points.blim", method, f"{why}. Put the agreed value here if there is one")
    bpa = {"kind": "bpa", "sigma": 0.2}
    proposal.guess("points.btrigger", bpa, "Blim x exp(1.645 sigma), or a number")
