"""The statistics by which procedures are judged, under the names that the field uses."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from gpumse.ensemble import Statistic
from gpumse.ensemble.statistics.general import (
    Change,
    Mean,
    Probability,
    ProbabilityEver,
    Quantile,
    StandardDeviation,
    StatusShare,
    WorstProbability,
    YearlyProbability,
)
from gpumse.errors import InputError, suggest
from gpumse.management.performance.statistics import (
    EstimationError,
    Failure,
    Kobe,
    Payback,
    Quadrant,
    Rebuilt,
    Recovery,
)
from gpumse.parameters import Parameter, Positive, Spec
from gpumse.parameters.idle import IdleKeys


@dataclass(frozen=True)
class Entry:
    """`make` takes the reference points named in `uses`, in that order."""

    meaning: str
    unit: str
    make: Callable[..., Statistic]
    uses: tuple[str, ...] = ()


def _of(kind: type[Statistic], variable: str, **fields: Any) -> Callable[[], Statistic]:
    return lambda: kind(of=variable, **fields)  # type: ignore[call-arg]


def _risk(meaning: str, kind: type[Statistic]) -> Entry:
    return Entry(meaning, "", lambda limit: _of(kind, "ssb", limit=limit)(), ("limit",))


def _fishing(status: str) -> Callable[[], Statistic]:
    return lambda: StatusShare(of=("fishing_status",), status=status)


def _kobe(quadrant: Quadrant, meaning: str) -> Entry:
    def make(ssb_msy: Parameter, fmsy: Parameter) -> Statistic:
        return Kobe(quadrant=quadrant, ssb_msy=ssb_msy, fmsy=fmsy)

    return Entry(f"Share of years {meaning}", "", make, ("ssb_msy", "fmsy"))


def _recovery(measure: str, meaning: str, unit: str) -> Entry:
    return Entry(
        meaning, unit, lambda ssb: Recovery(target=ssb, measure=measure), ("recovery_ssb",)
    )


_RMS = {"size": "root_mean_square"}

CATALOGUE = {
    "prob_below": _risk("Share of years below the limit", Probability),
    "prob_ever_below": _risk("Chance of ever falling below the limit", ProbabilityEver),
    "prob1": _risk("Prob1: mean yearly risk", Probability),
    "prob2": _risk("Prob2: risk of at least one year", ProbabilityEver),
    "prob3": _risk("Prob3: worst yearly risk", WorstProbability),
    "mean_ssb": Entry("Mean SSB", "mass", _of(Mean, "ssb")),
    "mean_catch": Entry("Mean catch", "mass", _of(Mean, "catch")),
    "mean_landings": Entry("Mean landings", "mass", _of(Mean, "landings")),
    "mean_discards": Entry("Mean discards", "mass", _of(Mean, "discards")),
    "mean_fbar": Entry("Mean realised Fbar", "rate", _of(Mean, "fbar")),
    "median_ssb": Entry("Median SSB", "mass", _of(Quantile, "ssb")),
    "median_catch": Entry("Median catch", "mass", _of(Quantile, "catch")),
    "median_landings": Entry("Median landings", "mass", _of(Quantile, "landings")),
    "median_fbar": Entry("Median realised Fbar", "rate", _of(Quantile, "fbar")),
    "sd_catch": Entry("SD of catch", "mass", _of(StandardDeviation, "catch")),
    "catch_variability": Entry(
        "Yearly change in catch / catch", "", _of(Change, "catch", size="share_of_total")
    ),
    "tac_variability": Entry(
        "Yearly change in TAC / TAC", "", _of(Change, "tac", size="share_of_total")
    ),
    "prob_closed": Entry("Share of years closed", "", _fishing("closed")),
    "prob_capped": Entry("Share of years at the F cap", "", _fishing("capped")),
    "prob_on_slope": Entry("Share of years on the rule's slope", "", _of(Mean, "on_slope")),
    "kobe_green": _kobe("green", "neither overfished nor overfishing"),
    "kobe_yellow": _kobe("yellow", "overfished, without overfishing"),
    "kobe_orange": _kobe("orange", "overfishing, but not overfished"),
    "kobe_red": _kobe("red", "overfished and overfishing"),
    "mean_yield": Entry("Mean yield", "mass", _of(Mean, "catch")),
    "yield_variability": Entry("RMS yearly change in yield", "mass", _of(Change, "catch")),
    "f_variability": Entry("RMS relative change in F", "", _of(Change, "fbar", relative=True)),
    "years_to_regain": Entry("Years to regain the first yield", "years", Payback),
    "years_to_repay": Entry(
        "Years to repay the loss", "years", _of(Payback, "catch", measure="repay")
    ),
    "ssb_bias": Entry("Relative bias of estimated SSB", "", _of(EstimationError, "ssb")),
    "fbar_bias": Entry("Relative bias of estimated Fbar", "", _of(EstimationError, "fbar")),
    "ssb_error": Entry("RMS relative error of SSB", "", _of(EstimationError, "ssb", **_RMS)),
    "fbar_error": Entry("RMS relative error of Fbar", "", _of(EstimationError, "fbar", **_RMS)),
    "prob_overfishing": Entry(
        "Share of years with Fbar above Fmsy",
        "",
        lambda fmsy: Probability(of="fbar", limit=fmsy, side="above"),
        ("fmsy",),
    ),
    "prob_rebuilt": Entry(
        "Share of years at or above the recovery SSB",
        "",
        lambda ssb: Rebuilt(target=ssb),
        ("recovery_ssb",),
    ),
    "prob_recovery": _recovery("probability", "Chance of recovery", ""),
    "years_to_recovery": _recovery("years", "Mean time to recovery", "years"),
}
_USUAL = (
    *("prob_ever_below", "prob_below", "mean_ssb", "mean_catch", "sd_catch"),
    *("prob_closed", "prob_capped"),
)
FAILED = Entry("Share of years in which a solve or a fit failed", "", Failure)


class Performance(Spec):
    """Which statistics to take, against which reference points, over which years.

    Each of `names`, and each of the user's `own` that has no years of its own, is taken over every
    one of the `windows`, with the window's name as a suffix; or with no windows, over all years.
    A variability counts the step into each year of its window, or of its `change_windows` entry.
    `prob_failed` is always added, and with a `limit` the yearly `risk`.

    >>> performance = Performance(limit=4000, names=["prob3"], windows={"long": [11, 20]})
    >>> list(performance.statistics())
    ['prob3_long', 'prob_failed', 'risk']
    """

    limit: Positive | None = None
    ssb_msy: Positive | None = None
    fmsy: Positive | None = None
    recovery_ssb: Positive | None = None
    names: tuple[str, ...] | None = None
    windows: dict[str, tuple[int, int]] = {}  # noqa: RUF012 (pydantic copies it)
    change_windows: dict[str, tuple[int, int]] = {}  # noqa: RUF012
    own: dict[str, Statistic] = {}  # noqa: RUF012

    def check(self) -> None:
        for name in self.change_windows.keys() - self.windows.keys():
            message = f"is not one of the windows; {suggest(name, self.windows)}"
            raise InputError(message, ("change_windows", name))
        for name in self.own.keys() & {*self.chosen_names(), "prob_failed", "risk"}:
            raise InputError("is the name of a built-in result; choose another", ("own", name))
        for name in self.names or ():
            if name not in CATALOGUE:
                raise InputError(f"'{name}' is unknown; {suggest(name, CATALOGUE)}", ("names",))
            for needed in CATALOGUE[name].uses:
                if getattr(self, needed) is None:
                    raise InputError(f"is required for {name}", (needed,))
        self._expanded()  # refuses two statistics of one full name

    def idle_keys(self) -> IdleKeys:
        taken = self.statistics().values() if self.change_windows else ()
        if not any(isinstance(statistic, Change) for statistic in taken):
            yield ("change_windows",), "as no statistic is a variability; add one to names"

    def entries(self) -> dict[str, Entry]:
        """What each statistic means, by its full name."""
        described = {name: CATALOGUE[name] for name in self.chosen_names()}
        described |= {name: Entry(name, "", lambda own=own: own) for name, own in self.own.items()}
        return {full: described[name] for full, (name, _) in self._expanded().items()} | {
            "prob_failed": FAILED
        }

    def statistics(self) -> dict[str, Statistic]:
        entries = self.entries()
        made = {}
        for full, (stem, years) in self._expanded().items():
            statistic = entries[full].make(*(getattr(self, name) for name in entries[full].uses))
            if years and isinstance(statistic, Change):
                years = self.change_windows.get(full.removeprefix(f"{stem}_"), years)
            made[full] = statistic.replace(years=years) if years else statistic
        made["prob_failed"] = FAILED.make()
        if self.limit is not None:
            made["risk"] = YearlyProbability(of="ssb", limit=self.limit)
        return made

    def chosen_names(self) -> tuple[str, ...]:
        if self.names is not None:
            return self.names
        return tuple(name for name in _USUAL if self.limit or not CATALOGUE[name].uses)

    def _expanded(self) -> dict[str, tuple[str, tuple[int, int] | None]]:
        """Each full name, with its statistic's name and its window."""
        expanded: dict[str, tuple[str, tuple[int, int] | None]] = {}
        taken: dict[str, tuple[int, int] | None]
        for name in (*self.chosen_names(), *self.own):
            own = self.own.get(name)
            if not self.windows or (own and (own.years or own.dims)):
                taken = {name: None}
            else:
                taken = {f"{name}_{key}": years for key, years in self.windows.items()}
            for full, years in taken.items():
                if expanded.setdefault(full, (name, years))[0] != name:
                    raise InputError(f"two statistics would be named {full}; rename one", ("own",))
        return expanded
