"""Stock-recruit fits: one, or a million bootstrap replicates.

kernels/assessment/recruitment_fit.h explains the method.
"""

from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gpumse.compute import (
    Array,
    Backend,
    BackendName,
    Broadcast,
    Indices,
    Kernel,
    Precision,
    Reals,
    Statuses,
    free_memory,
    get_backend,
    total,
)
from gpumse.compute.random import draw
from gpumse.errors import InputError, brief, suggest
from gpumse.population.curves import CurveLanes, Form
from gpumse.variables import RECRUITMENT_VARIABLES, Status

_MIN_RICKER = 1e-6
_MAX_BEVERTON_HOLT = 0.9999
_NODES = 24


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
        return self.y - np.minimum(self.x - p, 0) if self.form == Form.HOCKEY_STICK else self.y

    def variance(self, p: Array) -> Array:
        excess = self.excess(p)
        return self.mean((excess - self.mean(excess)) ** 2)


def _ricker(pairs: _Pairs) -> tuple[Array, Array]:
    spread = pairs.covariance(pairs.s, pairs.s)
    fall = -pairs.covariance(pairs.s, pairs.y - pairs.x) / spread
    fall = np.where(spread > pairs.negligible, fall, 0)
    return np.maximum(fall, _MIN_RICKER), fall < _MIN_RICKER


def _beverton_holt(pairs: _Pairs) -> tuple[Array, Array]:
    t = np.linspace(0, 1, _NODES + 1, dtype=pairs.x.dtype)
    nodes = _MAX_BEVERTON_HOLT * (t * t * (3 - 2 * t))
    best = np.argmin([pairs.variance(node) for node in nodes], axis=0)
    low = nodes[np.maximum(best - 1, 0)]
    high = nodes[np.minimum(best + 1, _NODES)]
    for _ in range(44 if t.dtype == np.float64 else 20):
        p = (low + high) / 2
        falling = pairs.covariance(pairs.excess(p), (1 - pairs.s) / (p + (1 - p) * pairs.s)) < 0
        low = np.where(falling, p, low)
        high = np.where(falling, high, p)
    return low, (low <= 0) | (high >= nodes[-1])


def _hockey_stick(pairs: _Pairs) -> tuple[Array, Array]:
    x = pairs.x
    y = pairs.y
    used = pairs.weight > 0
    lowest = np.where(used, x, np.inf).min(axis=0)
    highest = np.where(used, x, -np.inf).max(axis=0)
    candidates = []
    for start in x:
        below = pairs.weight * (x <= start)
        above = pairs.weight * (x > start)
        free = total(above * y) / total(above) - total(below * (y - x)) / total(below)
        end = np.where(above > 0, x, highest).min(axis=0)
        candidates.append(np.fmin(np.fmax(free, start), end))
    variances = np.where(used, [pairs.variance(p) for p in candidates], np.inf)
    best = np.take_along_axis(np.array(candidates), variances.argmin(axis=0)[None], axis=0)[0]
    return best, (best <= lowest) | (best >= highest)


def _autocorrelation(pairs: _Pairs, residuals: Array, follows: Array) -> Array:
    later = np.flatnonzero(follows[1:]) + 1
    if len(later) < 3:
        return np.zeros_like(residuals[0])
    before, now = (e - total(e) / len(e) for e in (residuals[later - 1], residuals[later]))
    spread = np.sqrt(total(before * before) * total(now * now))
    return np.where(spread > pairs.negligible, total(before * now) / spread, 0)


def _twin(
    ssb: Array, recruits: Array, weight: Array, breakpoint: Array, follows: Array, form: int
) -> tuple[Array, ...]:
    pairs = _Pairs(ssb, recruits, weight, form)
    p = np.zeros_like(breakpoint)
    on_bound = np.zeros(len(breakpoint), bool)
    if form == Form.RICKER:
        p, on_bound = _ricker(pairs)
    elif form == Form.BEVERTON_HOLT:
        p, on_bound = _beverton_holt(pairs)
    elif form == Form.HOCKEY_STICK:
        (p, on_bound) = _hockey_stick(pairs)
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
    }[Form(form)]
    rho = _autocorrelation(pairs, pairs.excess(p) - level, follows)
    return a, b, np.sqrt(pairs.variance(p)), rho, np.where(on_bound, Status.CAPPED, Status.SOLVED)


def _example(rng: np.random.Generator, lanes: int) -> dict[str, Any]:
    ssb = rng.permutation(np.geomspace(50, 2000, 14))[:, None]
    return {
        "ssb": ssb,
        "recruits": 900 * ssb / (300 + ssb) * rng.lognormal(0, 0.1, (14, lanes)),
        "weight": rng.integers(1, 3, (14, lanes)).astype(float),
        "breakpoint": np.zeros(1),
        "follows": np.arange(14) != 5,
        "form": int(Form.BEVERTON_HOLT),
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
    integers=("form",),
    outputs={"a": Reals(), "b": Reals(), "sigma": Reals(), "rho": Reals(), "status": Statuses()},
    scratch={"logs": lambda sizes: 3 * sizes["pairs"]},
    twin=_twin,
    example=_example,
    tolerance=(1e-11, 1e-4),
)


CurveName = Literal["hockey_stick", "beverton_holt", "ricker", "constant"]
FORMS = {
    "hockey_stick": Form.HOCKEY_STICK,
    "beverton_holt": Form.BEVERTON_HOLT,
    "ricker": Form.RICKER,
    "constant": Form.CONSTANT,
}
_MIN_PAIRS = 3
_PAIR_SECONDS = 5e-7
"""Roughly what a Beverton-Holt fit, the slowest, takes on a CPU core for each pair."""
_PAIR_BYTES = 32
"""Of memory for each pair of each resample, counting the residuals that are taken from its fit."""


def fit_recruitment(
    ssb: Any,
    recruits: Any,
    curve: CurveName | Sequence[CurveName] = "hockey_stick",
    *,
    lag: int = 0,
    breakpoint: Any = None,
    bootstrap: int | None = None,
    seed: int = 1,
    backend: BackendName = "auto",
    precision: Precision = 64,
) -> xr.Dataset:
    """Fit a curve by lognormal likelihood, for every label of the inputs' other dimensions.

    Each year of `recruits` is paired with the `ssb` of `lag` years before; plain lists count
    their years from 0. Of several curves, the likeliest is kept, and `form` says which, as in
    `Mixture`. The curve, with its `a` and `b`, is the median; `sigma` is the marginal SD of the
    log residuals and `rho` their correlation from year to year. `status` is 1 on a bound: a
    breakpoint at the lowest or highest SSB, or a curve that is flat or straight.

    `breakpoint` fixes that of the hockey stick. `bootstrap` is a number of replicates, each
    fitted to its own resample of the pairs; inputs with replicates must have that many.

    >>> fit = fit_recruitment([10, 20, 40, 80], [100, 200, 300, 300], "hockey_stick")
    >>> round(float(fit.a)), round(float(fit.b))
    (300, 30)
    """
    forms = _forms(curve)
    (parents, young) = pair(ssb, recruits, lag)
    chosen = get_backend(backend, precision)
    years = young["year"].values
    inputs = {"ssb": (parents, ("year",)), "recruits": (young, ("year",))}
    given: dict[str, Any] = inputs | {"breakpoint": (_fixed(breakpoint, forms), ())}
    if bootstrap is not None:
        given["bootstrap"] = _replicates(bootstrap, seed, young + parents), ()
    lanes = Broadcast(chosen, given)
    arrays = {name: lanes[name] for name in ("ssb", "recruits", "breakpoint")}
    follows = chosen.asarray(np.diff(years, prepend=years[0]) == 1, np.int32)
    labels = None if bootstrap is None else _replicate_of_lane(lanes)
    size = chosen.within_time_limit(chosen.block_lanes(80 * len(years)), _PAIR_SECONDS * len(years))
    blocks = []
    for first in range(0, lanes.lanes, size):
        block = slice(first, first + size)
        arguments = {name: _cut(chosen, array, block) for name, array in arrays.items()}
        arguments["weight"] = (
            chosen.full((len(years), 1), 1)
            if labels is None
            else _times_drawn(chosen, labels[block], seed, len(years))
        )
        blocks.append(_likeliest(chosen, forms, arguments | {"follows": follows}))
    return xr.Dataset(
        {
            name: lanes.label(chosen.xp.concatenate([block[name] for block in blocks]))
            .as_numpy()
            .assign_attrs(variable.attributes())
            for name, variable in RECRUITMENT_VARIABLES.items()
        }
    )


def fitted_recruits(fit: xr.Dataset, ssb: xr.DataArray) -> xr.DataArray:
    """The fitted curves at some SSBs."""
    *rows, parents = xr.broadcast(fit["form"], fit["a"], fit["b"], xr.ones_like(fit["a"]), ssb)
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


def _forms(curve: str | Sequence[str]) -> list[Form]:
    names = [curve] if isinstance(curve, str) else list(curve)
    for name in names or [""]:
        if name not in FORMS:
            raise InputError(f"'{name}' is unknown; {suggest(name, FORMS)}", ("curve",))
    return [FORMS[name] for name in names]


def _fixed(breakpoint: Any, forms: list[Form]) -> Any:
    if breakpoint is None:
        return 0.0
    if Form.HOCKEY_STICK not in forms:
        raise InputError("belongs to the curve hockey_stick, which is not fitted", ("breakpoint",))
    values = np.asarray(breakpoint)
    if values.dtype.kind not in "iuf" or not (np.isfinite(values) & (values > 0)).all():
        raise InputError("must be a positive SSB", ("breakpoint",))
    return breakpoint


def _replicates(count: int, seed: int, data: xr.DataArray) -> xr.DataArray:
    if isinstance(count, bool) or not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"must be a number of replicates, but is {count}", ("bootstrap",))
    if not isinstance(seed, int) or not 0 <= seed < 2**63:
        raise InputError(f"must be a whole number from 0 up, but is {seed}", ("seed",))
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
    labels = data["replicate"].values if "replicate" in data.dims else np.arange(count)
    return xr.DataArray(np.zeros(count), coords={"replicate": labels})


def _replicate_of_lane(lanes: Broadcast) -> NDArray[Any]:
    shape = [lanes.sizes[dim] for dim in lanes.lane_dims]
    along = [-1 if dim == "replicate" else 1 for dim in lanes.lane_dims]
    return np.broadcast_to(np.reshape(lanes.labels["replicate"].to_numpy(), along), shape).ravel()


def _cut(backend: Backend, array: Array, block: slice) -> Array:
    return array if array.shape[-1] == 1 else backend.asarray(array[..., block])


def _times_drawn(backend: Backend, replicates: NDArray[Any], seed: int, pairs: int) -> Array:
    """How often each pair is in each replicate's resample."""
    addresses = backend.asarray(replicates, np.uint32)
    size = len(replicates)
    uniform = draw(backend, addresses, seed, "recruitment bootstrap", 0, pairs, normal=False)
    drawn = np.minimum((backend.to_host(uniform) * pairs).astype(np.intp), pairs - 1)
    counts = np.bincount((drawn * size + np.arange(size)).ravel(), minlength=pairs * size)
    return backend.asarray(counts.reshape(pairs, size))


def _likeliest(backend: Backend, forms: list[Form], arguments: dict[str, Any]) -> dict[str, Array]:
    xp = backend.xp
    best = dict[str, Array]()
    for form in forms:
        outputs = backend.launch(RECRUITMENT_FIT, form=int(form), **arguments)
        fit = dict(zip(RECRUITMENT_FIT.outputs, outputs, strict=True))
        fit["form"] = xp.full(len(fit["a"]), int(form), np.int8)
        if best:
            # Curves on their bounds can coincide, and then rounding must not choose among them.
            better = fit["sigma"] < best["sigma"] * (1 - 64 * float(np.finfo(backend.dtype).eps))
            fit = {name: xp.where(better, fit[name], best[name]) for name in fit}
        best = fit
    return best
