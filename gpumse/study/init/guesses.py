"""What `gpumse init` proposes for a data set, and why."""

import math
import warnings
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from gpumse.assessment import Adapt, Method, StateSpace, assess
from gpumse.conditioning import Conditioning
from gpumse.conditioning.past import AssessedPast
from gpumse.conditioning.recruitment import Sampling
from gpumse.conditioning.stock import Conditioned
from gpumse.data import summaries
from gpumse.data.labels import labels_where
from gpumse.data.stock_data import named_tables
from gpumse.data.tables import ESTIMATES
from gpumse.errors import GpumseWarning, InputError, brief
from gpumse.formats import Findings, inspect_data
from gpumse.population.reference_points import reference_points
from gpumse.population.stock import Stock
from gpumse.study.init.data import beside, choose_ages, choose_files, has_gaps_in_catch
from gpumse.study.init.proposal import Proposal
from gpumse.variables import Status

YEARS = 20
"""How many years the study simulates."""
_RECENT_YEARS = 3
_AUTUMN = 0.6
_SPASMODIC_SD = 1.0


def propose(path: Path, objects: Sequence[str] = ()) -> Proposal:
    """The settings of a study for some data. `InputError` says what must be settled first."""
    findings = inspect_data(path, object=objects)
    proposal = Proposal()
    proposal.add("data.path", path)
    if objects:
        proposal.add("data.object", list(objects))
    data = choose_files(proposal, findings)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", GpumseWarning)  # the run repeats them
        source = _estimates(proposal, findings, data)
        _recruit_lag(proposal, source[0])
        model = _recruitment(proposal, source)
        _points(proposal, model)
        _management(proposal, model.stock)
    held = source[0].sizes.get("replicate")
    proposal.add("run.replicates", held or 1000, "As many as the data have." if held else "")
    proposal.add("run.seed", 1)
    return proposal


def _estimates(proposal: Proposal, findings: Findings, data: xr.Dataset) -> list[xr.Dataset]:
    """Another tool's N and F if they are part of the data; else an assessment of our own."""
    if "year" not in data.dims:
        raise InputError("the data hold only indices; give the stock, and name these as `indices`")
    theirs = beside(findings, tuple(name for name in ESTIMATES if name not in data))
    theirs = theirs if {*theirs, *data.data_vars} >= set(ESTIMATES) else {}
    tunable = "index" in data and bool((data["index"] > 0).any())
    if set(ESTIMATES) <= set(data.data_vars) or (theirs and not tunable):
        for name, file in theirs.items():
            proposal.guess(f"data.{name}", file, "it lies beside the data, which have no index")
        data = proposal.load() if theirs else data
        _fbar_ages(proposal, "conditioning", data)
        return [data]
    if not tunable:
        raise InputError(
            "the data have no index at age and no assessed numbers, so nothing says how large the "
            "stock is; put a tuning file, or an assessment's N and F tables, beside them, and give "
            "the folder"
        )
    why = (
        "To start from another tool's results, name these, move fbar_ages to the conditioning, "
        "and remove the assessment section."
    )
    proposal.offer(theirs, why)
    if has_gaps_in_catch(data):
        return [data, _state_space(proposal, data, _fbar_ages(proposal, "assessment", data))]
    data = choose_ages(proposal, data)
    return [data, _assessment(proposal, data, _fbar_ages(proposal, "assessment", data))]


def _fbar_ages(proposal: Proposal, section: str, data: xr.Dataset) -> tuple[int, int]:
    if stated := data.attrs.get("fbar_ages"):
        proposal.add(f"{section}.fbar_ages", list(stated), "As the data's file states them.")
        return stated[0], stated[1]
    tables = named_tables(data)
    if not set(ESTIMATES) <= tables.keys():
        tables["catch_numbers"] = tables["catch_numbers"].fillna(0)
    weight = summaries.catch(tables).isel(year=slice(-20, None))
    weight = weight.sum(set(weight.dims) - {"age"})
    ends = np.searchsorted(weight.cumsum().values, float(weight.sum()) * np.array([0.15, 0.85]))
    first, last = data["age"].values[np.minimum(ends, max(data.sizes["age"] - 2, 0))].tolist()
    share = float(weight.sel(age=slice(first, last)).sum() / weight.sum())
    why = (
        f"these ages make {share:.0%} of the recent catch in weight. Every F in this study is a "
        "mean over them, so use the working group's own"
    )
    proposal.guess(f"{section}.fbar_ages", [first, last], why)
    return first, last


def _state_space(proposal: Proposal, data: xr.Dataset, fbar_ages: tuple[int, int]) -> xr.Dataset:
    fit = assess(data, StateSpace(), fbar_ages=fbar_ages)
    if fit["status"].max() != Status.SOLVED:
        raise InputError(
            "the catches have gaps, which no VPA can cross, and the state-space model does not "
            "converge as it is; choose its settings in a study of the kind assessment"
        )
    why = "the catches have gaps, which no VPA can cross. Name any model.cfg as its config"
    proposal.guess("assessment.method", {"kind": StateSpace.kind}, why)
    return fit


def _assessment(proposal: Proposal, data: xr.Dataset, fbar_ages: tuple[int, int]) -> xr.Dataset:
    ages = data["age"].values.tolist()
    indexed = labels_where(data["index"] > 0, "age")
    plateau = max(min(indexed[-1], ages[-3]), ages[0])
    shrunk = min(3, len(ages) - 2)
    xsa = {"kind": "xsa", "plateau_age": plateau, "shrinkage_se": 1.0, "shrinkage_ages": shrunk}
    reasons = {
        "xsa": "XSA, with catchability level over the oldest ages and weak shrinkage of F",
        "adapt": "ADAPT, since XSA did not settle on these data",
    }
    faults = []
    for table in (xsa, {"kind": Adapt.kind}):
        try:
            fit = assess(data, Method.from_table(table), fbar_ages=fbar_ages)
        except InputError as error:
            faults.append(f"{table['kind']}: {error}")
            continue
        status = Status(int(fit["status"].max()))
        if status == Status.SOLVED:
            why = f"{reasons[str(table['kind'])]}. It is not the working group's assessment"
            proposal.guess("assessment.method", table, why)
            _replaced_recruits(proposal, fit)
            return fit
        faults.append(f"{table['kind']}: {status.name.lower().replace('_', ' ')}")
    raise InputError(
        f"no assessment fits these data as they are ({'; '.join(faults)}); choose the years, ages "
        "and fleets in a study of the kind assessment, or supply an assessment's N and F tables"
    )


def _replaced_recruits(proposal: Proposal, fit: xr.Dataset) -> None:
    blind = (fit["untuned"] > 0) | ~(fit["numbers"].isel(year=-1) > 0)
    if count := int(np.cumprod(blind.any(set(blind.dims) - {"age"}).values[:-2]).sum()):
        ages = brief(fit["age"].values[:count])
        why = f"no index bears on age {ages} in the last year, so the curve stands in there"
        proposal.guess("conditioning.replaced_recruits", count, why)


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


def _recruitment(proposal: Proposal, source: list[xr.Dataset]) -> Conditioned:
    """Propose the conditioning, and return the stock that it gives."""
    options = Conditioning(**proposal.section("conditioning"))
    past = AssessedPast.of(source, options)
    _recent_years(proposal, past)
    barren = _barren_years(past, options.replaced_recruits)
    options = Conditioning(
        **proposal.section("conditioning"), recruitment={"excluded_years": barren}
    )
    model = Conditioned.of(source, options, Sampling())
    fit = model.recruitment.fit.median()
    years = model.recruitment.recruits["year"].values.tolist()
    key = "conditioning.recruitment"
    why = 'or "beverton_holt", "ricker", or a list from which each replicate takes the likeliest'
    proposal.guess(f"{key}.curve", "hockey_stick", why)
    why = "all that there are. This choice can decide the result: try a recent period as well"
    proposal.guess(f"{key}.years", [years[0], years[-1]], why)
    if barren:
        proposal.guess(f"{key}.excluded_years", barren, "these have no recruits, or no parents")
    why = "Each replicate is fitted to its own resample of the stock-recruit pairs."
    proposal.add(f"{key}.bootstrap", True, why)
    if (sigma := float(fit["sigma"])) > _SPASMODIC_SD:
        why = f"recruitment is spasmodic (log SD {sigma:.2f}), which a lognormal would exaggerate"
        proposal.guess(f"{key}.residuals", "resampled", why)
        proposal.guess(f"{key}.block", min(3, len(years)), "runs of years keep poor spells whole")
    else:
        proposal.guess(f"{key}.residuals", "lognormal", f"AR(1), with a fitted SD of {sigma:.2f}")
    return model


def _points(proposal: Proposal, model: Conditioned) -> None:
    fit = model.recruitment.fit.median()
    parents = model.recruitment.parents
    bend = float(fit["b"])
    method = "breakpoint"
    if fit["status"] == Status.SOLVED:
        why = f"recruitment falls below an SSB of {bend:,.0f}"
    elif bend > parents.median():
        why = f"recruitment falls with SSB all the way from the highest seen, {bend:,.0f}"
    else:
        lowest = float(model.recruitment.past.ssb.min())
        method = "lowest_ssb"
        why = f"recruitment holds up even near the lowest SSB seen, {lowest:,.0f}"
    proposal.guess("points.blim", method, f"{why}. Put the agreed value here if there is one")
    bpa = {"kind": "bpa", "sigma": 0.2}
    proposal.guess("points.btrigger", bpa, "Blim x exp(1.645 sigma), or a number")


def _management(proposal: Proposal, stock: Stock) -> None:
    why = "ICES's cycle: advice given in one year rests on the year before, and sets the next TAC."
    proposal.add("procedure.data_lag", 1, why)
    proposal.add("procedure.advice_lag", 1)
    noise = {"kind": "lognormal", "sigma": 0.2, "rho": 0.5, "centre": "median"}
    why = "an unbiased but persistent error stands in for each year's assessment"
    proposal.guess("procedure.estimator", {"kind": "short_cut", "noise": noise}, why)
    proposal.add("procedure.rule.kind", "advice_rule", "F = f_target x min(1, SSB / trigger).")
    step = _f_step(stock)
    targets = {"from": 0, "to": float(f"{10 * step:.6g}"), "by": step}
    proposal.add(
        "procedure.rule.f_target", targets, "No fishing, at 0, is the least risk there is."
    )
    ratios = {"from": 1, "to": 2, "by": 0.25, "dimension": "trigger_ratio"}
    proposal.add("procedure.rule.trigger", {"point": "btrigger", "times": ratios})
    proposal.add("procedure.rule.limit", {"point": "blim"})
    proposal.add("statistics.limit", {"point": "blim"})
    names = ["prob3", "prob1", "median_landings", "median_ssb", "catch_variability"]
    proposal.add("statistics.names", names)
    spans = {"short": (0, 4), "medium": (5, 9), "long": (10, YEARS - 1)}
    windows = {name: [stock.first_year + end for end in ends] for name, ends in spans.items()}
    proposal.add("statistics.windows", windows)
    why = (
        "The grid above is searched and refined, and the winner tried on fresh random numbers. "
        "To evaluate the grid alone, remove this section and the line with kind at the top."
    )
    proposal.add("tuning.maximise", "median_landings", why)
    proposal.add("tuning.window", "long")
    proposal.add("tuning.subject_to", [{"statistic": "prob3", "window": "long", "at_most": 0.05}])


def _f_step(stock: Stock) -> float:
    """A round sixth of Fmsy, kept near F30%SPR because a flat yield curve puts Fmsy anywhere."""
    points = reference_points(stock, backend="numpy")["fbar"]
    spr, msy = (float(points.sel(point=name).fillna(0.5).median()) for name in ("spr", "msy"))
    step = min(max(msy, spr), 2 * spr) / 6
    decade = 10.0 ** math.floor(math.log10(step))
    rounded = min((1, 2, 2.5, 4, 5, 10), key=lambda digit: abs(math.log(digit * decade / step)))
    return float(f"{rounded * decade:.3g}")
