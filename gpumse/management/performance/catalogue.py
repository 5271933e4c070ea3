"""The statistics by which procedures are judged, under the names that the field uses."""

from typing import Any, NamedTuple

import xarray as xr

from gpumse.ensemble import Statistic
from gpumse.ensemble.statistics.base import SHARE
from gpumse.ensemble.statistics.general import (
    Change,
    Mean,
    MedianChange,
    Probability,
    ProbabilityEver,
    Quantile,
    Ratio,
    Severity,
    StandardDeviation,
    StatusShare,
    Variability,
    WorstProbability,
    YearlyProbability,
)
from gpumse.errors import InputError, brief, section, suggest
from gpumse.management.performance.statistics import (
    ByStock,
    EstimationError,
    Kobe,
    Payback,
    Recovery,
    ShortCutError,
)
from gpumse.parameters import Axes, Spec
from gpumse.parameters.idle import IdleKeys
from gpumse.variables import MIXED_VARIABLES, Variable


class _Point(NamedTuple):
    """Stands for a reference point of a `Performance`."""

    name: str


class Entry:
    """A statistic of the catalogue: what it means, its class, and that class's fields."""

    def __init__(self, meaning: str, kind: type[Statistic], **fields: Any) -> None:
        self.meaning = meaning
        self.kind = kind
        self.fields = fields
        self.uses = {point.name: key for key, point in fields.items() if isinstance(point, _Point)}
        """The reference points that it needs, each with the field that takes it."""

    def make(self, performance: Spec) -> Statistic:
        """Return the statistic against the reference points of a `Performance`."""
        points = {key: getattr(performance, name) for name, key in self.uses.items()}
        return self.kind(**self.fields | points)


_RISK = {"of": "ssb", "limit": _Point("limit")}
_ANY_RISK = {**_RISK, "of_any": "stock"}
_MSY = {"ssb_msy": _Point("ssb_msy"), "fmsy": _Point("fmsy")}
_REBUILT = _Point("recovery_ssb")
_FISHING = "fishing_status"
_RMS = "root_mean_square"
_OF_TOTAL = "share_of_total"

OF_ANY_STOCK = {
    "prob_below": Entry("Share of years below the limit", Probability, **_RISK),
    "prob_ever_below": Entry("Chance of ever falling below the limit", ProbabilityEver, **_RISK),
    "prob1": Entry("Prob1: mean yearly risk", Probability, **_RISK),
    "prob2": Entry("Prob2: risk of at least one year", ProbabilityEver, **_RISK),
    "prob3": Entry("Prob3: worst yearly risk", WorstProbability, **_RISK),
    "severity": Entry("Mean shortfall in the years below the limit", Severity, **_RISK),
    "mean_ssb": Entry("Mean SSB", Mean, of="ssb"),
    "mean_catch": Entry("Mean catch", Mean, of="catch"),
    "mean_landings": Entry("Mean landings", Mean, of="landings"),
    "mean_discards": Entry("Mean discards", Mean, of="discards"),
    "mean_fbar": Entry("Mean realised Fbar", Mean, of="fbar"),
    "median_ssb": Entry("Median SSB", Quantile, of="ssb"),
    "median_catch": Entry("Median catch", Quantile, of="catch"),
    "median_landings": Entry("Median landings", Quantile, of="landings"),
    "median_fbar": Entry("Median realised Fbar", Quantile, of="fbar"),
    "sd_catch": Entry("SD of catch", StandardDeviation, of="catch"),
    "catch_variability": Entry(
        "Yearly change in catch / catch", Change, of="catch", size=_OF_TOTAL
    ),
    "catch_iav": Entry("Median relative yearly change in catch", MedianChange, of="catch"),
    "tac_variability": Entry("Yearly change in TAC / TAC", Change, of="tac", size=_OF_TOTAL),
    "prob_closed": Entry("Share of years closed", StatusShare, of=_FISHING, status="closed"),
    "prob_capped": Entry("Share of years at the F cap", StatusShare, of=_FISHING, status="capped"),
    "prob_out_of_reach": Entry(
        "Share of periods with the aim out of reach", Ratio, of="out_of_reach", over="new_advice"
    ),
    "prob_on_slope": Entry(
        "Share of years on the rule's slope", Probability, of="on_slope", limit=0.5, side="above"
    ),
    **{
        f"kobe_{quadrant}": Entry(f"Share of years {meaning}", Kobe, quadrant=quadrant, **_MSY)
        for quadrant, meaning in {
            "green": "neither overfished nor overfishing",
            "yellow": "overfished, without overfishing",
            "orange": "overfishing, but not overfished",
            "red": "overfished and overfishing",
        }.items()
    },
    "mean_yield": Entry("Mean yield", Mean, of="catch"),
    "yield_variability": Entry("RMS yearly change in yield", Change, of="catch"),
    "f_variability": Entry("RMS relative change in F", Change, of="fbar", relative=True),
    "years_to_regain": Entry("Years to regain the first yield", Payback),
    "years_to_repay": Entry("Years to repay the loss", Payback, measure="repay"),
    "ssb_bias": Entry("Relative bias of estimated SSB", EstimationError, of="ssb"),
    "fbar_bias": Entry("Relative bias of estimated Fbar", EstimationError, of="fbar"),
    "ssb_error": Entry("RMS relative error of SSB", EstimationError, of="ssb", size=_RMS),
    "fbar_error": Entry("RMS relative error of Fbar", EstimationError, of="fbar", size=_RMS),
    "short_cut_bias": Entry(
        "Geometric mean of estimated / true SSB", ShortCutError, measure="bias"
    ),
    "short_cut_sigma": Entry("SD of the log error in SSB", ShortCutError, measure="sigma"),
    "short_cut_rho": Entry("Autocorrelation of the log error in SSB", ShortCutError, measure="rho"),
    "prob_beyond_bounds": Entry(
        "Share of fits with a parameter past a soft bound",
        Probability,
        of="beyond_bounds",
        limit=0.5,
        side="above",
    ),
    "prob_overfishing": Entry(
        "Share of years with Fbar above Fmsy",
        Probability,
        of="fbar",
        limit=_Point("fmsy"),
        side="above",
    ),
    "prob_rebuilt": Entry(
        "Share of years at or above the recovery SSB",
        Probability,
        of="ssb",
        limit=_REBUILT,
        side="at_least",
    ),
    "prob_recovery": Entry("Chance of recovery", Recovery, target=_REBUILT, measure="probability"),
    "years_to_recovery": Entry("Mean time to recovery", Recovery, target=_REBUILT, measure="years"),
}
OF_A_MIXED_FISHERY = {
    "prob_any_below": Entry(
        "Share of years with any stock below its limit", Probability, **_ANY_RISK
    ),
    "prob_any_ever_below": Entry(
        "Chance that any stock ever falls below its limit", ProbabilityEver, **_ANY_RISK
    ),
    "prob3_any": Entry("Worst yearly risk to any stock", WorstProbability, **_ANY_RISK),
    "catch_over_tac": Entry("Catch over TAC", Ratio, of="counted_catch", over="tac"),
    "mean_over_quota_discards": Entry("Mean over-quota discards", Mean, of="over_quota_discards"),
    "quota_uptake": Entry("Uptake of the quota", Ratio, of="quota_used", over="quota"),
    "prob_choke": Entry(
        "Share of years with the quota in which it runs out first",
        Ratio,
        of="choked",
        over="has_quota",
    ),
    "mean_effort": Entry("Mean effort", Mean, of="effort"),
    "prob_at_capacity": Entry(
        "Share of years at capacity", StatusShare, of="fleet_status", status="capped"
    ),
    "mean_revenue": Entry("Mean revenue", Mean, of="revenue"),
    "mean_profit": Entry("Mean profit", Mean, of="profit"),
    "prob_loss": Entry("Share of years with a loss", Probability, of="profit", limit=0),
    **{
        f"mean_total_{name}": Entry(f"Mean total {name}", Mean, of=f"total_{name}")
        for name in ("catch", "landings", "revenue", "profit")
    },
}
CATALOGUE = OF_ANY_STOCK | OF_A_MIXED_FISHERY
_USUAL = (
    *("prob_ever_below", "prob_below", "mean_ssb", "mean_catch", "sd_catch"),
    *("prob_closed", "prob_capped"),
)
_ALWAYS = {
    "prob_failed": "Share of years in which a solve or a fit failed",
    "risk": "Share of replicates below the limit",
}

_TERMS = ("short", "medium", "long")
_BRIEF = {
    "median_ssb": "SSB",
    "median_catch": "catch",
    "median_landings": "landings",
    "median_fbar": "Fbar",
    "prob1": "mean risk (Prob1)",
    "prob2": "risk in any year (Prob2)",
    "prob3": "risk (Prob3)",
    "catch_variability": "catch variability",
    "catch_iav": "catch variability (IAV)",
    "tac_variability": "TAC variability",
}
"""What a working group calls these; the rest go by their meanings."""


class Windowed(NamedTuple):
    """What a statistic's full name is made of."""

    name: str
    window: str | None


def full_name(name: str, window: str | None) -> str:
    """Return the name in the results of a statistic that is taken over a window."""
    return name if window is None else f"{name}_{window}"


class Performance(Spec):
    """Which statistics to take, against which reference points, over which years.

    `prob_failed` is always added, and with a `limit` the yearly `risk`. In a mixed fishery each
    reference point may be a table by stock, such as `{ cod = 70000, haddock = 94000 }`.

    >>> performance = Performance(limit=4000, names=["prob3"], windows={"long": [11, 20]})
    >>> list(performance.statistics())
    ['prob3_long', 'prob_failed', 'risk']
    """

    limit: ByStock | None = None
    """The SSB below which the stock is at risk (Blim), in its mass unit. By default there is
    none, and no risk is taken."""
    ssb_msy: ByStock | None = None
    """The SSB at MSY, in the stock's mass unit. Only the Kobe statistics and plot need it."""
    fmsy: ByStock | None = None
    """Fbar at MSY, per year. Only the Kobe statistics and plot, and `prob_overfishing`, need it."""
    recovery_ssb: ByStock | None = None
    """The SSB of a rebuilt stock, in its mass unit. Only `prob_rebuilt`, `prob_recovery` and
    `years_to_recovery` need it."""
    names: tuple[str, ...] | None = None
    """The built-in statistics to take. By default `mean_ssb`, `mean_catch`, `sd_catch`,
    `prob_closed` and `prob_capped`, and with a `limit` also `prob_ever_below` and `prob_below`.
    A mixed fishery has usual ones of its own."""
    windows: dict[str, tuple[int, int]] = {}  # noqa: RUF012 (pydantic copies it)
    """Named spans of years, first and last, such as `{ short = [2025, 2029] }`. Each statistic is
    taken over each, as `prob3_short`; by default over all years. The report leads with the last."""
    change_windows: dict[str, tuple[int, int]] = {}  # noqa: RUF012
    """Other years for the variabilities of some of the `windows`. By default a variability counts
    the step into each year of its window."""
    own: dict[str, Statistic] = {}  # noqa: RUF012
    """Further statistics by name, such as `low_ssb = { kind = "quantile", of = "ssb", probability
    = 0.05 }`. One with years of its own, or a value in each year, ignores the `windows`."""

    def check(self) -> None:
        for name in self.change_windows.keys() - self.windows.keys():
            message = f"is not one of the windows; {suggest(name, self.windows)}"
            raise InputError(message, ("change_windows", name))
        for name in self.own.keys() & {*self.chosen_names(), *_ALWAYS}:
            raise InputError("is the name of a built-in result; choose another", ("own", name))
        for name in self.names or ():
            if name not in CATALOGUE:
                raise InputError(f"'{name}' is unknown; {suggest(name, CATALOGUE)}", ("names",))
            for needed in CATALOGUE[name].uses:
                if getattr(self, needed) is None:
                    raise InputError(f"is required for {name}", (needed,))
        self.expanded()  # refuses two statistics of one full name

    def idle_keys(self) -> IdleKeys:
        taken = self.statistics().values() if self.change_windows else ()
        if not any(isinstance(statistic, Variability) for statistic in taken):
            yield ("change_windows",), "as no statistic is a variability; add one to names"

    def statistics(self) -> dict[str, Statistic]:
        """Return every statistic that is taken, by its full name."""
        made = {}
        for full, (name, window) in self.expanded().items():
            statistic = self.own[name] if name in self.own else CATALOGUE[name].make(self)
            if window is not None:
                changed = self.change_windows if isinstance(statistic, Variability) else {}
                statistic = statistic.replace(years=changed.get(window, self.windows[window]))
            made[full] = statistic
        made["prob_failed"] = StatusShare(
            of=("estimate_status", "fishing_status", "advice_status"),
            status=("unsolved", "not_converged", "not_converged"),
        )
        if self.limit is not None:
            made["risk"] = YearlyProbability(of="ssb", limit=self.limit)
        return made

    def check_windows(self, axes: Axes) -> None:
        """Raise `InputError`, at the key of the window, if a statistic cannot be taken over it."""
        taken = self.statistics()
        for full, (_, window) in self.expanded().items():
            is_changed = isinstance(taken[full], Variability) and window in self.change_windows
            if window is not None:
                with section("statistics", "change_windows" if is_changed else "windows", window):
                    taken[full].rows(axes)

    def described(self, results: xr.Dataset, **units: str) -> xr.Dataset:
        """Return results in which these statistics and their errors have long names and units.

        The keywords are the stock's `mass`, `count` and `money` units.
        """
        meanings = _ALWAYS | {full: self.title(*parts) for full, parts in self.expanded().items()}
        results = results.copy()
        for name, statistic in self.statistics().items():
            unit = statistic.unit_given(MIXED_VARIABLES)
            for column, prefix in ((name, ""), (f"{name}_se", "Standard error: ")):
                variable = Variable((), "" if unit == SHARE else unit, prefix + meanings[name])
                if column in results:
                    results.variables[column].attrs = variable.attributes(**units)
        return results

    def title(self, name: str, window: str | None) -> str:
        """Return what a statistic is called in a figure or a sentence.

        >>> performance = Performance(windows={"long": [11, 20], "end": [20, 20]})
        >>> performance.title("median_catch", "long"), performance.title("mean_ssb", "end")
        ('Long-term catch', 'Mean SSB, end (20)')
        """
        title = name
        if name not in self.own:
            meaning = CATALOGUE[name].meaning
            is_initials = meaning[:2].isupper()
            title = _BRIEF.get(name, meaning if is_initials else meaning[0].lower() + meaning[1:])
        if window in _TERMS:
            title = f"{window}-term {title}"
        elif window is not None:
            first, last = self.windows[window]
            title = f"{title}, {window} ({brief(range(first, last + 1))})"
        return title[:1].upper() + title[1:]

    def chosen_names(self) -> tuple[str, ...]:
        """Return the `names`, or else the usual ones."""
        if self.names is not None:
            return self.names
        return tuple(name for name in _USUAL if self.limit or not CATALOGUE[name].uses)

    def expanded(self) -> dict[str, Windowed]:
        """Return the name and the window of each of `names` and `own`, by its full name."""
        expanded: dict[str, Windowed] = {}
        for name in (*self.chosen_names(), *self.own):
            own = self.own.get(name)
            has_own_years = own and (own.years or own.dims)
            for window in self.windows if self.windows and not has_own_years else [None]:
                full = full_name(name, window)
                if expanded.setdefault(full, Windowed(name, window)).name != name:
                    raise InputError(f"two statistics would be named {full}; rename one", ("own",))
        return expanded
