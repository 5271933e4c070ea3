"""A rule that follows a biomass index, with no model of the stock."""

from collections.abc import Sequence
from typing import Annotated, Any, ClassVar, NamedTuple

import numpy as np
from pydantic import BeforeValidator, Field

from gpumse.compute import Array, lowered, total
from gpumse.errors import InputError
from gpumse.management.rules.base import Rule
from gpumse.management.rules.outlook import Outlook
from gpumse.management.stages import Advice, Context
from gpumse.parameters import Count, NonNegative, Parameter, Positive
from gpumse.parameters.by_name import with_grids
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import Quantity
from gpumse.population.dynamics import Target
from gpumse.variables import Status

_MIN_INDEX = 1e-30
_MIN_TAC = 1e-30
"""Repeated cuts stop here. A TAC that was rounded to zero would close the fishery for good."""


Weights = Annotated[dict[str, NonNegative], BeforeValidator(lambda table: with_grids(table))]
"""Each may be a grid, whose dimension by default has its survey's name."""


class IndexSettings(NamedTuple):
    gain: Array
    multiplier: Array
    target: Array | None
    trigger: Array | None
    weights: dict[str, Array]


class IndexRule(Rule):
    """A rule that follows a biomass index, with no model of the stock.

    TAC = the last TAC x ratio^`gain` x `multiplier` x min(1, latest index / `trigger`). The
    ratio is the mean index of the `recent` years over `target`; or without a target, over the
    mean of the `earlier` years before them, as in ICES's two-over-three rule. The series starts
    with the stock's history; while it is short, the years at hand are used. With no last TAC,
    that year's forecast catch stands in.
    """

    kind: ClassVar[str] = "index_rule"
    surveys: Weights = {}  # noqa: RUF012 (pydantic copies it)
    """Weights for some of the observer's surveys, by name. The ratio, and the index that `target`
    and `trigger` judge, are then weighted geometric means of theirs. By default the index is the
    estimator's."""
    recent: Annotated[Count, Field(le=100)] = 2
    """The latest years, whose mean index is judged."""
    earlier: Annotated[Count, Field(le=100)] = 3
    """The years before those, with whose mean it is compared."""
    target: Positive | None = None
    """An index to compare it with instead, in the index's unit; by default none."""
    gain: NonNegative = Parameter(1)
    """The power of the ratio."""
    multiplier: NonNegative = Parameter(1)
    """A factor on each new TAC, such as a precautionary 0.95."""
    trigger: Positive | None = None
    """The index below which the TAC is cut in proportion; by default none."""
    quantity: Quantity = "catch"
    """Whether the TAC counts the "catch" or the "landings"."""

    @property
    def index_years(self) -> int:
        return self.recent + self.earlier

    @property
    def survey_names(self) -> tuple[str, ...]:
        return tuple(self.surveys)

    def check(self) -> None:
        if self.surveys and (total(self.surveys.values()).values == 0).any():
            raise InputError("has only weights of 0; give one survey more", ("surveys",))

    def idle_keys(self) -> IdleKeys:
        if self.target is not None:
            yield ("earlier",), "as the index is compared with the target; drop the target"

    def init(self, context: Context) -> IndexSettings:
        take = context.lanes.take
        return IndexSettings(
            take(self.gain),
            take(self.multiplier),
            self.target and take(self.target),
            self.trigger and take(self.trigger),
            {name: take(weight) for name, weight in self.surveys.items()},
        )

    def step(self, state: IndexSettings, outlook: Outlook) -> tuple[IndexSettings, Advice]:
        xp = outlook.xp
        trend = self._of_surveys if self.surveys else self._of_estimates
        log_ratio, latest = trend(state, outlook)
        change = state.multiplier * xp.exp(state.gain * log_ratio)
        low = None
        if state.trigger is not None:
            low = latest < lowered(state.trigger)
            change = change * xp.minimum(latest / state.trigger, 1)
        status = None
        if self.surveys and (self.target or self.trigger):
            status = ((latest == np.inf) * int(Status.NOT_CONVERGED)).astype(np.int8)
        last = outlook.last(self.quantity)
        is_open = (last > 0) & (change > 0)
        tac = xp.where(is_open, xp.maximum(last * change, _MIN_TAC), last * change)
        return state, Advice(Target(self.quantity, tac), status, on_slope=low)

    def _of_estimates(self, state: IndexSettings, outlook: Outlook) -> tuple[Array, Array]:
        """Return the log of the ratio, and the latest index."""

        def log_mean(indices: tuple[Array, ...]) -> Array:
            return _log(outlook.xp, total(indices) / len(indices))

        recent = outlook.indices[-self.recent :]
        earlier = outlook.indices[: -self.recent]
        base = (earlier or recent) if state.target is None else (state.target,)
        return log_mean(recent) - log_mean(base), recent[-1]

    def _of_surveys(self, state: IndexSettings, outlook: Outlook) -> tuple[Array, Array]:
        """Return the same of several surveys, whose latest index is infinite if one has none."""
        xp = outlook.xp
        missing = outlook.context.lanes.backend.full(1, np.nan)
        weights = list(state.weights.values())
        recent, earlier, latest = [], [], []
        for name in state.weights:
            series = outlook.survey(name)
            recent.append(_log(xp, _mean_of_known(xp, (missing, *series[-self.recent :]))))
            earlier.append(_log(xp, _mean_of_known(xp, (missing, *series[: -self.recent]))))
            newest = missing
            for value in series:
                newest = xp.where(value >= 0, value, newest)
            latest.append(_log(xp, newest))
        if state.target is None:
            # Ratios have no unit, so the others can stand in for one that is missing.
            ratios = [new - old for new, old in zip(recent, earlier, strict=True)]
            known = [xp.where(xp.isnan(r), 0, w) for r, w in zip(ratios, weights, strict=True)]
            log_ratio = _weighted_mean(xp, ratios, known)
        else:
            log_ratio = _weighted_mean(xp, recent, weights) - xp.log(state.target)
        level = _weighted_mean(xp, latest, weights)
        index = xp.where(xp.isnan(level), np.inf, xp.exp(xp.where(xp.isnan(level), 0, level)))
        return xp.where(xp.isnan(log_ratio), 0, log_ratio), index


def _log(xp: Any, index: Array) -> Array:
    return xp.log(xp.maximum(index, _MIN_INDEX))


def _mean_of_known(xp: Any, values: Sequence[Array]) -> Array:
    return _weighted_mean(xp, values, [(value >= 0).astype(value.dtype) for value in values])


def _weighted_mean(xp: Any, values: Sequence[Array], weights: Sequence[Array]) -> Array:
    """A value without weight may be NaN. So is the mean, if none has any."""
    weight = total(weights)
    summed = total(xp.where(w > 0, value * w, 0) for value, w in zip(values, weights, strict=True))
    return summed / xp.where(weight > 0, weight, np.nan)
