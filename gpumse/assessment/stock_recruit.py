"""Stock-recruit fits: one, or a million bootstrap replicates.

kernels/assessment/recruitment_fit.h explains the method.
"""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Annotated, Any, ClassVar, Literal, Unpack, get_args

import numpy as np
import xarray as xr
from pydantic import StrictBool

from gpumse.assessment.dimensions import ExtraDimensions
from gpumse.compute import (
    Array,
    Backend,
    Indices,
    Kernel,
    Lanes,
    Reals,
    Statuses,
    free_memory,
    total,
)
from gpumse.ensemble import Job, LaneCost, RunOptions, read_options, run, takes_run_options
from gpumse.errors import InputError, brief, section, suggest
from gpumse.parameters import Axes, Parameter, Positive, Values
from gpumse.population.curves import CurveLanes, Form
from gpumse.variables import RECRUITMENT_VARIABLES, Status, Variable

_MIN_RICKER = 1e-6
_MAX_BEVERTON_HOLT = 0.9999
_NODES = 24
_SHEPHERD_NODES = 12
_SHEPHERD_POWERS = np.arange(1, 11) / 2


class _Pairs:
    """Log SSB `x`, log recruits `y` and SSB `s`, each over its geometric mean."""

    def __init__(self, ssb: Array, recruits: Array, weight: Array, form: int) -> None:
        self.weight = weight
        self.form = form
        self.total = total(weight)
        self.mean_x = self.mean(np.log(ssb))
        self.mean_y = self.mean(np.log(recruits))
        self.x = np.log(ssb) - self.mean_x
        self.y = np.log(recruits) - self.mean_y
        self.s = np.exp(self.x)
        self.lowest = np.where(weight > 0, self.x, np.inf).min(axis=0)
        self.highest = np.where(weight > 0, self.x, -np.inf).max(axis=0)
        self.power = np.ones_like(self.mean_x)  # Shepherd's c
        self.negligible = 16 * np.finfo(ssb.dtype).eps

    def mean(self, values: Array) -> Array:
        return total(self.weight * values) / self.total

    def covariance(self, first: Array, second: Array) -> Array:
        return self.mean(first * second) - self.mean(first) * self.mean(second)

    def excess(self, p: Array) -> Array:
        """Log recruits less the log of the shape."""
        if self.form == Form.BEVERTON_HOLT:
            return self.y - self.x + np.log(p + (1 - p) * self.s)
        if self.form == Form.RICKER:
            return self.y - self.x + p * self.s
        if self.form == Form.SHEPHERD:
            return self.y - self.x + np.logaddexp(0, self.power * (self.x - p))
        return self.y - np.minimum(self.x - p, 0) if self.form == Form.HOCKEY_STICK else self.y

    def variance(self, p: Array) -> Array:
        excess = self.excess(p)
        return self.mean((excess - self.mean(excess)) ** 2)


def _ricker(pairs: _Pairs, bounded: int) -> tuple[Array, Array]:
    spread = pairs.covariance(pairs.s, pairs.s)
    fall = -pairs.covariance(pairs.s, pairs.y - pairs.x) / spread
    fall = np.where(spread > pairs.negligible, fall, 0)
    least = _MIN_RICKER if bounded else -np.inf
    return np.maximum(fall, least), fall < least


def _lowest_point(
    nodes: Array, height: Callable[[Array], Array], slope: Callable[[Array], Array]
) -> tuple[Array, Array]:
    """Scan (node, lane) values for the deepest valley, and bisect on the slope for its floor."""
    best = np.argmin([height(node) for node in nodes], axis=0)[None]
    low = np.take_along_axis(nodes, np.maximum(best - 1, 0), axis=0)[0]
    high = np.take_along_axis(nodes, np.minimum(best + 1, len(nodes) - 1), axis=0)[0]
    for _ in range(44 if nodes.dtype == np.float64 else 20):
        middle = (low + high) / 2
        falling = slope(middle) < 0
        low = np.where(falling, middle, low)
        high = np.where(falling, high, middle)
    return low, (low <= nodes[0]) | (high >= nodes[-1])


def _beverton_holt(pairs: _Pairs) -> tuple[Array, Array]:
    def slope(p: Array) -> Array:
        return pairs.covariance(pairs.excess(p), (1 - pairs.s) / (p + (1 - p) * pairs.s))

    t = np.linspace(0, 1, _NODES + 1, dtype=pairs.x.dtype)[:, None]
    return _lowest_point(_MAX_BEVERTON_HOLT * (t * t * (3 - 2 * t)), pairs.variance, slope)


def _shepherd(pairs: _Pairs) -> tuple[Array, Array]:
    """Return log b, and leave the best power in the pairs."""

    def slope(p: Array, factor: Array) -> Array:
        halved = np.exp(-np.logaddexp(0, pairs.power * (p - pairs.x)))
        return pairs.covariance(pairs.excess(p), factor * halved)

    def best_at(power: Array) -> tuple[Array, Array]:
        pairs.power = power
        return _lowest_point(nodes, pairs.variance, lambda p: slope(p, -power))

    def slope_along_power(power: Array) -> Array:
        p, _ = best_at(power)
        return slope(p, pairs.x - p)

    nodes = np.linspace(pairs.lowest, pairs.highest + math.log(10), _SHEPHERD_NODES + 1)
    powers = _SHEPHERD_POWERS.astype(nodes.dtype)[:, None]
    power, is_held = _lowest_point(
        powers, lambda power: pairs.variance(best_at(power)[0]), slope_along_power
    )
    p, on_bound = best_at(power)
    return p, on_bound | is_held


def _hockey_stick(pairs: _Pairs) -> tuple[Array, Array]:
    x = pairs.x
    y = pairs.y
    used = pairs.weight > 0
    candidates = []
    for start in x:
        below = pairs.weight * (x <= start)
        above = pairs.weight * (x > start)
        free = total(above * y) / total(above) - total(below * (y - x)) / total(below)
        end = np.where(above > 0, x, pairs.highest).min(axis=0)
        candidates.append(np.fmin(np.fmax(free, start), end))
    variances = np.where(used, [pairs.variance(p) for p in candidates], np.inf)
    best = np.take_along_axis(np.array(candidates), variances.argmin(axis=0)[None], axis=0)[0]
    return best, (best <= pairs.lowest) | (best >= pairs.highest)


def _autocorrelation(pairs: _Pairs, residuals: Array, follows: Array) -> Array:
    later = np.flatnonzero(follows[1:]) + 1
    if len(later) < 3:
        return np.zeros_like(residuals[0])
    before, now = (e - total(e) / len(e) for e in (residuals[later - 1], residuals[later]))
    spread = np.sqrt(total(before * before) * total(now * now))
    return np.where(spread > pairs.negligible, total(before * now) / spread, 0)


def _twin(
    ssb: Array,
    recruits: Array,
    weight: Array,
    breakpoint: Array,
    follows: Array,
    form: int,
    bounded: int,
) -> tuple[Array, ...]:
    pairs = _Pairs(ssb, recruits, weight, form)
    p = np.zeros_like(breakpoint)
    on_bound = np.zeros(len(breakpoint), bool)
    if form == Form.RICKER:
        p, on_bound = _ricker(pairs, bounded)
    elif form == Form.BEVERTON_HOLT:
        p, on_bound = _beverton_holt(pairs)
    elif form == Form.SHEPHERD:
        p, on_bound = _shepherd(pairs)
    elif form == Form.HOCKEY_STICK:
        p, on_bound = _hockey_stick(pairs)
        fixed = breakpoint > 0
        p = np.where(fixed, np.log(breakpoint) - pairs.mean_x, p)
        on_bound = on_bound & ~fixed
    level = pairs.mean(pairs.excess(p))
    height = np.exp(level + pairs.mean_y)
    scale = np.exp(pairs.mean_x)
    a, b = {
        Form.CONSTANT: (height, p),
        Form.BEVERTON_HOLT: (height / (1 - p), scale * p / (1 - p)),
        Form.RICKER: (height / scale, p / scale),
        Form.HOCKEY_STICK: (height, scale * np.exp(p)),
        Form.SHEPHERD: (height / scale, scale * np.exp(p)),
    }[Form(form)]
    rho = _autocorrelation(pairs, pairs.excess(p) - level, follows)
    status = np.where(on_bound, Status.CAPPED, Status.SOLVED)
    return a, b, pairs.power, np.sqrt(pairs.variance(p)), rho, status


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    ssb = rng.permutation(np.geomspace(50, 2000, 14))[:, None]
    return {
        "ssb": ssb,
        "recruits": 900 * ssb / (300 + ssb) * rng.lognormal(0, 0.1, (14, lanes)),
        "weight": rng.integers(1, 3, (14, lanes)).astype(float),
        "breakpoint": np.zeros(1),
        "follows": np.arange(14) != 5,
        "form": int(Form.BEVERTON_HOLT),
        "bounded": 1,
    }


RECRUITMENT_FIT = Kernel(
    "recruitment_fit",
    "assessment/recruitment_fit.h",
    inputs={
        "ssb": Reals("pairs"),
        "recruits": Reals("pairs"),
        "weight": Reals("pairs"),
        "breakpoint": Reals(),
        "follows": Indices("pairs"),
    },
    integers=("form", "bounded"),
    outputs={**dict.fromkeys(("a", "b", "c", "sigma", "rho"), Reals()), "status": Statuses()},
    scratch={"logs": lambda sizes: 3 * sizes["pairs"]},
    twin=_twin,
    example=_example,
    tolerance=(1e-11, 1e-4),
)


CurveName = Literal["hockey_stick", "beverton_holt", "ricker", "shepherd", "constant"]
FORMS = {name: Form[name.upper()] for name in get_args(CurveName)}
_MIN_PAIRS = 3
_PAIR_VALUES = 25
"""So many numbers of an assessment take as long as one pair of a Beverton-Holt fit."""
_SHEPHERD_SEARCHES = 50
"""A Shepherd fit makes about so many searches as long as that."""
_PAIR_BYTES = 32
"""Of memory for each pair of each resample, counting the residuals that are taken from its fit."""


ByPastYear = Annotated[Parameter, Values(over=("past_year",), above=0)]


def fit_curve(
    backend: Backend,
    form: Form,
    years: Sequence[int],
    ssb: Array,
    recruits: Array,
    *,
    weight: Array | None = None,
    breakpoint: Array | None = None,
    bounded: bool = True,
) -> dict[str, Array]:
    """Fit a curve to pairs by (year, lane), and return the `RECRUITMENT_VARIABLES` by lane.

    By default all pairs weigh the same, and a breakpoint is fitted. Unless `bounded`, a Ricker
    curve's b may be negative.
    """
    outputs = backend.launch(
        RECRUITMENT_FIT,
        ssb=backend.asarray(ssb),
        recruits=backend.asarray(recruits),
        weight=backend.full((len(years), 1), 1) if weight is None else weight,
        breakpoint=backend.full(1, 0) if breakpoint is None else breakpoint,
        follows=backend.asarray(np.diff(years, prepend=years[0]) == 1, np.int32),
        form=int(form),
        bounded=int(bounded),
    )
    fit = dict(zip(RECRUITMENT_FIT.outputs, outputs, strict=True))
    return fit | {"form": backend.full(1, int(form))}


class RecruitmentJob(Job):
    """A stock-recruit fit in each lane."""

    kind: ClassVar[str] = "fit_recruitment"

    ssb: ByPastYear
    """The parents, by the year of their recruits."""
    recruits: ByPastYear
    """The recruits of the same years."""
    breakpoint: Positive | None
    """The SSB at the hockey stick's bend, or None if it is fitted."""
    curves: tuple[CurveName, ...]
    """The curves, of which the likeliest is kept."""
    bootstrap: StrictBool
    """Whether each replicate is fitted to its own resample of the pairs."""

    @property
    def is_random(self) -> bool:  # type: ignore[override]
        return self.bootstrap

    def axes(self) -> Axes:
        return {"past_year": self.recruits.labels("past_year") or ()}

    def variables(self) -> Mapping[str, Variable]:
        has_c = "shepherd" in self.curves
        return {name: one for name, one in RECRUITMENT_VARIABLES.items() if has_c or name != "c"}

    def working_values(self) -> int:
        return 10 * len(self.axes()["past_year"])

    def cost(self) -> LaneCost:
        pairs = len(self.axes()["past_year"])
        searches = _SHEPHERD_SEARCHES if "shepherd" in self.curves else 1
        return LaneCost(steps=1, fitted_values=_PAIR_VALUES * pairs * searches)

    def compute(self, lanes: Lanes, wanted: Collection[str]) -> Mapping[str, Array]:
        backend = lanes.backend
        years = lanes.axes["past_year"]
        ssb = lanes.take(self.ssb, "past_year")
        recruits = lanes.take(self.recruits, "past_year")
        weight = _times_drawn(lanes, len(years)) if self.bootstrap else None
        fixed = None if self.breakpoint is None else lanes.take(self.breakpoint)
        best = dict[str, Array]()
        for curve in self.curves:
            form = FORMS[curve]
            fit = fit_curve(backend, form, years, ssb, recruits, weight=weight, breakpoint=fixed)
            if best:
                # Curves on their bounds can coincide, and rounding must not choose among them.
                margin = 64 * float(np.finfo(backend.dtype).eps)
                is_better = fit["sigma"] < best["sigma"] * (1 - margin)
                fit = {name: lanes.xp.where(is_better, fit[name], best[name]) for name in fit}
            best = fit
        return best


@takes_run_options
def fit_recruitment(
    ssb: Any,
    recruits: Any,
    curve: CurveName | Sequence[CurveName] = "hockey_stick",
    *,
    lag: int = 0,
    breakpoint: Any = None,
    bootstrap: int | None = None,
    **options: Unpack[RunOptions],
) -> xr.Dataset:
    """Fit a curve by lognormal likelihood, for every label of the inputs' other dimensions.

    Each year of `recruits` is paired with the `ssb` of `lag` years before; plain lists count
    their years from 0. Of several curves, the likeliest is kept, and `form` says which, as in
    `Mixture`. The curve, with its `a`, `b` and Shepherd's `c`, is the median; `sigma` is the
    marginal SD of the log residuals and `rho` their correlation from year to year. `status` is 1
    on a bound, such as a breakpoint at the lowest SSB, or a curve that is flat or straight.

    `breakpoint` fixes that of the hockey stick. `bootstrap` is a number of replicates, each
    fitted to its own resample of the pairs; inputs with replicates must have that many. The
    other keywords are the `RunOptions`.

    >>> fit = fit_recruitment([10, 20, 40, 80], [100, 200, 300, 300], "hockey_stick")
    >>> round(float(fit.a)), round(float(fit.b))
    (300, 30)
    """
    curves = _curves(curve)
    if breakpoint is not None and "hockey_stick" not in curves:
        raise InputError("belongs to the curve hockey_stick, which is not fitted", ("breakpoint",))
    parents, young = pair(ssb, recruits, lag)
    settings, execution = read_options(options)
    if bootstrap is not None:
        _check_resamples(bootstrap, young + parents)
        if settings.replicates not in (None, bootstrap):
            raise InputError(f"must be {bootstrap}, as bootstrap is; leave it out", ("replicates",))
        settings = settings.replace(replicates=bootstrap)
    given = {"ssb": parents, "recruits": young, "breakpoint": breakpoint}
    arrays = {name: value for name, value in given.items() if isinstance(value, xr.DataArray)}
    extra = ExtraDimensions.of(arrays.values(), but=["year"])
    for name, array in arrays.items():
        with section(name):
            given[name] = extra.for_run(array)
    job = RecruitmentJob(**given, curves=curves, bootstrap=bootstrap is not None)
    fit = extra.restored(run(job, settings, execution))
    unlabelled = [dim for dim in extra.unlabelled if dim != "replicate" or not bootstrap]
    fit = fit.drop_vars(unlabelled, errors="ignore")
    fit = fit.transpose(*extra.labels, ..., missing_dims="ignore")
    fit = fit.sortby("age") if "age" in fit.indexes else fit
    return fit.assign(form=fit["form"].astype(np.int8)) if "form" in fit else fit


def fitted_recruits(fit: xr.Dataset, ssb: xr.DataArray) -> xr.DataArray:
    """The fitted curves at some SSBs."""
    c = fit.get("c", xr.ones_like(fit["a"]))
    *rows, parents = xr.broadcast(fit["form"], fit["a"], fit["b"], c, ssb)
    forms = Form(int(np.unique(fit["form"]).sum()))
    curve = CurveLanes(np.stack([row.values for row in rows]).astype(float), forms)
    return parents.copy(data=curve.recruits(np, parents.values)).drop_attrs()


def pair(ssb: Any, recruits: Any, lag: int) -> tuple[xr.DataArray, xr.DataArray]:
    """Parents and their recruits, both labelled by the year of the recruits."""
    if not isinstance(lag, int | np.integer) or lag < 0:
        raise InputError(f"must be a whole number of years, but is {lag}", ("lag",))
    parents = _by_year("ssb", ssb)
    young = _by_year("recruits", recruits)
    labelled = isinstance(ssb, xr.DataArray) and isinstance(recruits, xr.DataArray)
    if not labelled and parents.sizes["year"] != young.sizes["year"]:
        raise InputError("needs as many values as ssb, or years as labels of both", ("recruits",))
    parents = parents.assign_coords(year=parents["year"] + lag)
    years = np.intersect1d(parents["year"], young["year"])
    if len(years) < _MIN_PAIRS:
        raise InputError(
            f"a fit needs {_MIN_PAIRS} years with both recruits and the SSB of {lag} years "
            f"before, but there are {len(years)}; give more years"
        )
    parents = parents.sel(year=years)
    young = young.sel(year=years)
    for name, series, shift in (("ssb", parents, lag), ("recruits", young, 0)):
        wrong = ~((series > 0) & np.isfinite(series)).all(set(series.dims) - {"year"}).values
        if wrong.any():
            where = brief(years[wrong] - shift)
            raise InputError(f"is not a positive number in {where}; leave that out", (name,))
    return parents, young


def _by_year(name: str, series: Any) -> xr.DataArray:
    if isinstance(series, Parameter):  # such as a stock's history
        series = series.array
        series = series.rename(past_year="year") if "past_year" in series.dims else series
    if not isinstance(series, xr.DataArray):
        values = np.asarray(series)
        if values.ndim != 1 or values.dtype.kind not in "iuf":
            raise InputError("expected a list of numbers, or a DataArray over year", (name,))
        series = xr.DataArray(values, dims="year")
    if "year" not in series.dims or series["year"].dtype.kind not in "iuf":
        raise InputError("needs the dimension year, with numbers as labels", (name,))
    if len(np.unique(series["year"])) < series.sizes["year"]:
        raise InputError("has a year twice", (name,))
    labelled: xr.DataArray = series.as_numpy().assign_coords(year=series["year"].values)
    return labelled.reset_coords(drop=True)


def _curves(curve: str | Sequence[str]) -> list[str]:
    names = [curve] if isinstance(curve, str) else list(curve)
    for name in names or [""]:
        if name not in FORMS:
            raise InputError(f"'{name}' is unknown; {suggest(name, FORMS)}", ("curve",))
    return names


def _check_resamples(count: int, data: xr.DataArray) -> None:
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"must be a number of replicates, but is {count}", ("bootstrap",))
    if (held := data.sizes.get("replicate", count)) != count:
        raise InputError(f"must be {held}, as many as the inputs' replicates", ("bootstrap",))
    copies = data.size // data.sizes.get("replicate", 1)
    most = free_memory() // (copies * _PAIR_BYTES)
    if count > most:
        raise InputError(
            f"{count:,} resamples do not fit in memory, which has room for about {most:,}; "
            "run fewer replicates",
            ("bootstrap",),
        )


def _times_drawn(lanes: Lanes, pairs: int) -> Array:
    """Count how often each pair is in each lane's resample."""
    drawn = lanes.backend.to_host(lanes.choice("recruitment bootstrap", 0, pairs, pairs))
    cells = drawn.astype(np.intp) * lanes.size + np.arange(lanes.size)
    counts = np.bincount(cells.ravel(), minlength=pairs * lanes.size)
    return lanes.backend.asarray(counts.reshape(pairs, lanes.size))
