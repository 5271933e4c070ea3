"""The model in plain NumPy: its predictions, and the covariance of their errors.

Unlike a kernel's, these arrays have the lane first, and then the year. All are in float64.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gpumse.assessment.state_space.tables import (
    ALWAYS_ZERO,
    UNSEEN_AT_FIRST,
    AgeTerm,
    Correlation,
    Link,
    Pool,
    Reach,
    Residual,
    Structure,
    TermForm,
    Weight,
)
from gpumse.compute import Array

_TINY = 1e-290
_IMAGINARY_STEP = 1e-30


def lanes_first(values: Array) -> Array:
    """Return a kernel's array with its lanes first, in float64."""
    return np.ascontiguousarray(np.moveaxis(values, -1, 0), np.float64)


def picked(parameters: Array, places: Array) -> Array:
    """Return each lane's parameters at some places, with 0 for the place -1."""
    return np.pad(parameters, ((0, 0), (0, 1))).take(places, axis=1)


def times(matrices: Array, vectors: Array) -> Array:
    """Multiply each matrix of a stack with its own vector."""
    return (matrices @ vectors[..., None])[..., 0]


def _columns(table: Array, names: tuple[str, ...]) -> SimpleNamespace:
    return SimpleNamespace(**dict(zip(names, table.T, strict=True)))


class Spread(NamedTuple):
    """The covariance of each year's residuals."""

    sd: Array
    """By residual; 0 for one that is missing."""
    correlation: Array
    """By lane alone."""
    precision: Array
    half_log_determinant: Array
    """Of all the years together."""


@dataclass(frozen=True)
class Predicted:
    """The errors of each year's predictions, and all that their derivatives need."""

    errors: Array
    jacobian: Array
    """Of the predictions, by the year's state."""
    share: Array
    """Of each term, in its pool."""
    term_slopes: Array
    """Of each term, by the state."""
    second: Array
    """The second derivative of each term by its log F."""
    third: Array
    level: Array
    """Of each pool: the log of its sum."""
    level_slopes: Array
    link: list[Array]
    """Each pool's part in its prediction, and three derivatives of that by its level."""
    link_by_shape: list[Array]
    """The derivatives of the first three of those by the pool's shape."""


class Likelihood:
    """The data and design of some lanes, from the arguments of the kernel."""

    def __init__(self, arguments: Mapping[str, Any]) -> None:
        self.residuals = _columns(arguments["residuals"], Residual._fields)
        self.pools = _columns(arguments["pools"], Pool._fields)
        self.terms = _columns(arguments["terms"], AgeTerm._fields)
        self.reaches = _columns(arguments["reaches"], Reach._fields)
        self.correlations = [Correlation(*row) for row in arguments["correlations"]]
        self.shift, self.extra_sd = np.moveaxis(arguments["adjustments"], -1, 0)
        self.years = len(self.shift)
        self.ages = arguments["catch_numbers"].shape[1]
        self.states = self.terms.f_state.max() + 1
        self.parameter_count = len(arguments["reaches"])
        places = np.arange(len(arguments["terms"]))
        pools = self.pools
        self.in_pool = 1.0 * (
            (pools.first_term[:, None] <= places) & (places < pools.end_term[:, None])
        )
        self.in_residual = np.eye(len(arguments["residuals"]))[:, self.pools.residual]
        self.of_numbers = np.eye(self.states)[self.terms.age]
        self.of_numbers[self.terms.form == TermForm.FISHING] = 0
        self.of_f = np.eye(self.states)[self.terms.f_state]
        self.of_f[:, : self.ages] = 0
        self._read_biology(arguments)
        self._read_observations(arguments)

    def _read_biology(self, arguments: Mapping[str, Any]) -> None:
        def by_term(name: str) -> Array:
            table = lanes_first(arguments[name])
            if not table.shape[1]:
                return np.ones((1, 1, 1))
            years = np.minimum(np.arange(self.years), table.shape[1] - 1)
            return table.take(years, axis=1).take(self.terms.age, axis=2)

        timing = lanes_first(arguments["timing"])[:, None]
        spawns = self.terms.form == TermForm.SPAWNING
        self._mortality = by_term("natural_mortality")
        self._f_timing = np.where(spawns, by_term("f_before_spawning"), timing)
        self._m_timing = np.where(spawns, by_term("m_before_spawning"), timing)
        weights = {
            Weight.OF_STOCK: by_term("stock_weight"),
            Weight.OF_CATCH: by_term("catch_weight"),
            Weight.OF_SPAWNERS: by_term("stock_weight") * by_term("maturity"),
            Weight.OF_MEAN: (1 / self.in_pool.sum(1)) @ self.in_pool,
        }
        self._weight = np.select(
            [self.terms.weight == kind for kind in weights], [*weights.values()], 1
        )

    def _read_observations(self, arguments: Mapping[str, Any]) -> None:
        def by_residual(at_age: Array, by_series: Array) -> Array:
            table = np.full((at_age.shape[-1], *self.shift.shape), math.nan)
            for row, source in enumerate(self.residuals.source):
                if 0 <= source < self.ages:
                    table[:, : len(at_age), row] = at_age[:, source].T
                elif 0 <= source - self.ages < len(by_series):
                    years = np.arange(self.years) + arguments["index_offset"]
                    held = (years >= 0) & (years < by_series.shape[1])
                    held[len(arguments["catch_numbers"]) :] &= bool(self.residuals.is_ahead[row])
                    table[:, held, row] = by_series[source - self.ages, years[held]].T
            return table

        values = by_residual(arguments["catch_numbers"], arguments["index"])
        weights = by_residual(arguments["catch_numbers_weight"], arguments["index_weight"])
        is_implied = self.residuals.source == ALWAYS_ZERO
        is_step = np.arange(values.shape[-1]) < self.states
        values[:, :-1, is_implied & is_step] = 1
        values[:, 1:, is_implied & ~is_step] = 1
        for row in np.flatnonzero(self.residuals.source <= UNSEEN_AT_FIRST):
            catch = self.states + UNSEEN_AT_FIRST - self.residuals.source[row]
            values[:, 0, row] = ~((values[:, 0, catch] > 0) & ~(weights[:, 0, catch] <= 0))
        self.is_seen = (values > 0) & ~(weights <= 0)
        self.logs = np.log(np.where(self.is_seen, values, 1))
        has_weight = weights > 0
        self.follows_extra = self.is_seen & ~has_weight
        self.follows_sd = np.where(self.residuals.is_fixed, self.follows_extra, self.is_seen)
        log_root = np.log(np.where(has_weight, weights, 1)) / 2
        self._log_sd = np.where(self.residuals.is_fixed, log_root, -log_root)
        excess = self.is_seen.sum((1, 2)) - self.years * self.states
        self.constant = excess * math.log(2 * math.pi) / 2

    def predict(self, states: Array, parameters: Array) -> Predicted:
        """Return the predictions from states by (lane, year, state)."""
        value, first, second, third = self._expanded(states)
        parts = self._weight * np.exp(value)
        sums = np.maximum(parts @ self.in_pool.T, _TINY)
        share = parts / (sums @ self.in_pool)
        term_slopes = self.of_numbers + first[..., None] * self.of_f
        level_slopes = self.in_pool @ (share[..., None] * term_slopes)
        link, by_shape = self._linked(np.log(sums), picked(parameters, self.pools.shape)[:, None])
        errors = self.logs - link[0] @ self.in_residual.T
        errors -= self.residuals.shift_sign * picked(parameters, self.shift)
        errors[:, :-1, : self.states] += states[:, 1:]
        jacobian = self.in_residual @ (link[1][..., None] * level_slopes)
        return Predicted(
            errors,
            jacobian,
            share,
            term_slopes,
            second,
            third,
            np.log(sums),
            level_slopes,
            link,
            by_shape,
        )

    def _expanded(self, states: Array) -> list[Array]:
        """Return the log of each term without its weight, and three derivatives by log F."""
        form = self.terms.form
        log_f = states @ self.of_f.T
        f = np.exp(log_f) * self.of_f.sum(1)
        z = np.maximum(f + self._mortality, _TINY)
        odds = f / np.expm1(z)
        spread = odds * (f + odds)
        q1 = odds - f / z
        q2 = (f / z) ** 2 - spread
        q3 = spread * (f + 2 * odds) - 2 * (f / z) ** 3
        slope = -self._f_timing * f
        by_z = np.select(
            [form == TermForm.CAUGHT, form == TermForm.FISHING],
            [np.stack([np.log(-np.expm1(-z) / z), q1, q1 + q2, q1 + 3 * q2 + q3]), 0],
            np.stack([slope - self._m_timing * self._mortality, slope, slope, slope]),
        )
        has_f = form >= TermForm.CAUGHT
        return [states @ self.of_numbers.T + has_f * log_f + by_z[0], has_f + by_z[1], *by_z[2:]]

    def _linked(self, level: Array, shape: Array) -> tuple[list[Array], list[Array]]:
        link = self.pools.link
        factor = np.where(link == Link.SUBTRACTED, -1, 1) * np.exp(shape) * np.ones_like(level)
        plain = [factor * level, factor, 0 * level, 0 * level]
        crowding = np.exp(level + shape)
        full = crowding / (1 + crowding)
        bend = full * (1 - full)
        saturating = [np.log1p(crowding), full, bend, bend * (1 - 2 * full)]
        losses = [np.where(link == Link.RICKER, crowding, loss) for loss in saturating]
        curved = [level - losses[0], 1 - losses[1], -losses[2], -losses[3]]
        is_curve = link >= Link.RICKER
        return (
            [np.where(is_curve, *pair) for pair in zip(curved, plain, strict=True)],
            [np.where(is_curve, -losses[order + 1], plain[order]) for order in range(3)],
        )

    def spread(self, parameters: Array) -> Spread:
        """Return the covariance. A missing value leaves it before it is inverted."""
        log_sd = self._log_sd + self.follows_sd * picked(parameters, self.residuals.sd)[:, None]
        log_sd = log_sd + self.follows_extra * picked(parameters, self.extra_sd)
        inverse_sd = self.is_seen * np.exp(-log_sd)
        half_log = (self.is_seen * log_sd).sum((1, 2))
        unit = np.eye(log_sd.shape[-1])
        correlation = np.tile(unit, (len(parameters), 1, 1))
        precision = np.tile(unit, (*log_sd.shape[:2], 1, 1))
        for first in {one.first for one in self.correlations}:
            rows = self.block(first)
            correlation[:, rows, rows] = self.correlation(first, parameters)
            are_seen = self.is_seen[..., rows, None] & self.is_seen[..., None, rows]
            kept = np.where(are_seen, correlation[:, None, rows, rows], unit[rows, rows])
            precision[..., rows, rows], log_determinant = inverted(kept)
            half_log += log_determinant.sum(1) / 2
        precision *= inverse_sd[..., None] * inverse_sd[..., None, :]
        return Spread(self.is_seen * np.exp(log_sd), correlation, precision, half_log)

    def block(self, first: int) -> slice:
        """Return the residuals of the block that starts at one."""
        return slice(first, first + self.residuals.size[first])

    def correlation(self, first: int, parameters: Array) -> Array:
        """Return the correlation within the block that starts at some residual."""
        structure = Structure(self.residuals.structure[first])
        return block_correlation(structure, self.residuals.key[self.block(first)], parameters)

    def correlation_slope(self, of: Correlation, parameters: Array) -> Array:
        """Return its derivative by one parameter, by an imaginary step."""
        step = 1j * _IMAGINARY_STEP * np.eye(self.parameter_count)[of.parameter]
        return np.ascontiguousarray(
            self.correlation(of.first, parameters + step).imag / _IMAGINARY_STEP
        )


def block_correlation(structure: Structure, keys: Array, parameters: Array) -> Array:
    """Return each lane's correlation between the residuals of a block, which have these keys."""
    rows, columns = np.indices((len(keys), len(keys)))
    if structure == Structure.AUTOREGRESSIVE:
        places = np.cumsum(np.pad(np.exp(picked(parameters, keys[1:])), ((0, 0), (1, 0))), axis=1)
        return 0.5 ** (np.sign(rows - columns) * (places[:, :, None] - places[:, None]))
    if structure == Structure.UNSTRUCTURED:
        root = picked(parameters, np.where(columns < rows, keys[rows] + columns, -1))
        root = root + np.eye(len(keys))
        root /= np.sqrt((root * root).sum(-1, keepdims=True))
        return root @ root.mT
    lag = abs(rows - columns) if structure == Structure.DECAYING_STEPS else 1 * (rows != columns)
    return np.tanh(parameters[:, keys.max(), None, None]) ** lag


def inverted(matrices: Array) -> tuple[Array, Array]:
    """Return symmetric inverses and their log determinants, which are NaN unless positive."""
    unit = np.eye(matrices.shape[-1])
    is_sound = np.isfinite(matrices).all((-2, -1))
    matrices = np.where(is_sound[..., None, None], matrices, unit)
    try:
        roots = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:
        if matrices.ndim == 2:
            return unit, np.array(math.nan)
        inverses, logs = zip(*map(inverted, matrices), strict=True)
        return np.array(inverses), np.where(is_sound, logs, math.nan)
    inverse = np.linalg.inv(roots)
    logs = 2 * np.log(np.diagonal(roots, axis1=-2, axis2=-1)).sum(-1)
    return inverse.mT @ inverse, np.where(is_sound, logs, math.nan)
