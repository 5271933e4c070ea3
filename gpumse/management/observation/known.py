"""What an observer knows before it samples: the real past, and the biology that it expects."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from gpumse.assessment import Inputs, Layout
from gpumse.assessment.inputs import BIOLOGY_TABLES
from gpumse.compute import Array
from gpumse.compute.joining import stack
from gpumse.errors import InputError
from gpumse.management.assumptions import AssumedBiology
from gpumse.management.observation.surveys import PastAtAge, PastWithGaps, Survey, past_years
from gpumse.management.stages import Context
from gpumse.parameters import Parameter, Spec
from gpumse.population.biology import Biology
from gpumse.population.model import OperatingModel
from gpumse.population.stock import BIOLOGY_FIELDS


class Past(Spec):
    """The real data of the years before the simulation, each by year and age."""

    catch_numbers: PastWithGaps
    """Catches in the stock's count unit, up to the year before the first. -1 marks a gap, which no
    VPA can cross."""
    natural_mortality: PastAtAge | None = None
    """M, per year; by default the stock's."""
    stock_weight: PastAtAge | None = None
    """Weights in the stock; by default the stock's."""
    maturity: PastAtAge | None = None
    """The shares that are mature; by default the stock's."""
    catch_weight: PastAtAge | None = None
    """Weights in the catch; by default the stock's."""
    f_before_spawning: PastAtAge | None = None
    """The shares of F before spawning; by default the stock's."""
    m_before_spawning: PastAtAge | None = None
    """The shares of M before spawning; by default the stock's."""
    catch_numbers_weight: PastWithGaps | None = None
    """The weight that an assessment gives each catch, with -1 for none, as by default."""

    @property
    def years(self) -> range:
        """The years that it covers."""
        return past_years(self.catch_numbers, "catch_numbers")

    def check(self) -> None:
        for name, values in self:
            if values is not None and past_years(values, name) != self.years:
                raise InputError("needs the same years as catch_numbers", (name,))


class KnownData:
    """Those tables in a block of lanes. `survey_rows` are each survey's series, with their ages.

    The biology of the simulated years is reported as `assumed`.
    """

    def __init__(
        self,
        context: Context,
        model: OperatingModel,
        assumed: AssumedBiology,
        past: Past | None,
        surveys: Mapping[str, Survey],
        layout: Layout,
        survey_rows: Mapping[str, list[tuple[int, int]]],
    ) -> None:
        self._context = context
        self._model = model
        self._assumed = assumed
        self._assumed_before = AssumedBiology(context.assumptions, model.stock, context.lanes)
        self._past = past
        self._surveys = surveys
        self._survey_rows = survey_rows
        self._simulated = simulated = context.lanes.axes["year"]
        real = past.years if past else range(simulated[0], simulated[0])
        if real.stop != simulated[0]:
            message = f"ends in {real[-1]}, but must end the year before the first, {simulated[0]}"
            raise InputError(message, ("past", "catch_numbers"))
        self.years = range(real.start, simulated[-1] + 1)
        """The real ones, and then the simulated."""
        self.catch, self._real = self._read_past()
        self.layout = replace(layout, uncaught=self._uncaught())
        self.index_shape = len(layout.series), len(self.years)
        self.index_weights = self._index_weights()
        self.is_observed = self._is_observed() if context.accepts.gaps else None

    def _read_past(self) -> tuple[Array, dict[int, dict[str, Array]]]:
        """Return the real catches over (year, age, lane), and the real biology of their years."""
        lanes = self._context.lanes
        past = self._past
        if past is None:
            return lanes.backend.full((0, 1, 1), 0), {}
        tables = {name: lanes.take(table, "past_year", "age") for name, table in past if table}
        catch = tables["catch_numbers"]
        if self.has_gaps and not self._context.accepts.gaps:
            message = "has gaps, which no VPA can cross; fill them in, or use the state-space model"
            raise InputError(message, ("past", "catch_numbers"))
        names = [name for name in BIOLOGY_FIELDS if name in tables]
        return lanes.xp.where(catch >= 0, catch, np.nan), {
            year: {name: tables[name][row] for name in names} for row, year in enumerate(past.years)
        }

    def true_biology(self, year: int) -> Biology:
        """Return that of a real year."""
        return replace(self._model.expected_biology(year), **self._real[year])

    def biology(self, year: int) -> Biology:
        """Return a year's biology as the manager has it, or expects it before it is sampled."""
        expected = self._model.expected_biology(year)
        if year >= self._simulated[0]:
            return self._assumed(expected, year)
        return self._of_real_years.get(year) or self._assumed_before(expected, year)

    @cached_property
    def _of_real_years(self) -> dict[int, Biology]:
        assumed = self._assumed_before
        if self._context.assumptions.real_years == "assumed":
            return {year: assumed(self.true_biology(year), year) for year in self._real}
        expected = self._model.expected_biology
        return {y: replace(assumed(expected(y), y), **real) for y, real in self._real.items()}

    @property
    def has_gaps(self) -> bool:
        past = self._past
        return past is not None and bool((past.catch_numbers.values < 0).any())

    def _uncaught(self) -> tuple[int, ...]:
        """Return the ages without any real catch, or without a past those that no fleet selects."""
        past = self._past
        values = (past.catch_numbers if past else self._model.stock.selectivity).array
        is_caught = (values > 0).any(set(values.dims) - {"age"})
        if "age" in is_caught.indexes:
            is_caught = is_caught.sortby("age")
        return tuple(np.flatnonzero(~is_caught.values).tolist())

    def _is_observed(self) -> NDArray[np.bool_]:
        """Return what `Inputs.is_observed` is. Every simulated catch is positive."""
        on_host = self._context.lanes.on_host
        found = np.zeros((2, len(self.years), len(self.layout.ages)), bool)
        found[0] = True
        if self._past:
            real = on_host(self._past.catch_numbers, "past_year", "age")
            found[0, : len(real)] = (real > 0).all(axis=-1)
        for survey in (survey for survey in self._surveys.values() if survey.has_ages):
            later = np.greater_equal(self.years, max(survey.years.stop, self._simulated[0]))
            found[1, later] |= (on_host(survey.catchability, "age") > 0).all(axis=-1)
            if survey.past:
                real = on_host(survey.past, "past_year", "age")[np.isin(survey.years, self.years)]
                found[1, np.isin(self.years, survey.years)] |= (real > 0).all(axis=-1)
        return found

    def expected_tables(self, years: range) -> dict[str, Array]:
        """Return what `Inputs.biology` holds of some years, before any of them has been sampled."""
        if not self._context.accepts.biology:
            return {}
        lanes = self._context.lanes
        past = self._past
        yearly = list(map(self.biology, years))
        rows = {name: [table_row(one, name) for one in yearly] for name in BIOLOGY_TABLES}
        if past and past.catch_weight:
            real = lanes.take(past.catch_weight, "past_year", "age")
            rows["catch_weight"][: len(real)] = map(self._real_catch_weight, real, past.years)
        return {name: stack(lanes.xp, rows[name]) for name in rows}

    def _real_catch_weight(self, weight: Array, year: int) -> Array:
        assumed = self._assumed_before
        if self._context.assumptions.real_years == "kept" or not assumed.changes_catch:
            return weight
        real = self.true_biology(year).changed(catch_weight=weight, discard_weight=weight)
        return assumed(real, year).mean_catch_weight

    def real_inputs(self, catch_weights: Array | None) -> Inputs | None:
        """Return any real past alone, as an assessment takes it."""
        if self._past is None:
            return None
        lanes = self._context.lanes
        years = range(self.years.start, self._simulated[0])
        mortality = [self.biology(year).natural_mortality for year in years]
        return Inputs(
            self.catch,
            stack(lanes.xp, mortality),
            self.with_real("past", self._blank_index("past")),
            self.layout,
            years.start,
            years.start,
            self.index_weights,
            catch_numbers_weight=catch_weights,
            biology=self.expected_tables(years),
            is_observed=self.is_observed,
            fbar_rows=self._context.conventions.fbar_rows,
        )

    def _blank_index(self, *fields: str) -> Array:
        """Return a table of NaN like the index, with one lane unless some survey keys have more."""
        lanes = self._context.lanes
        given = (getattr(one, name) for one in self._surveys.values() for name in fields)
        varies = any(set(values.dims) - {"age", "past_year"} for values in filter(None, given))
        return lanes.backend.full((*self.index_shape, lanes.size if varies else 1), np.nan)

    def _index_weights(self) -> Array | None:
        lanes = self._context.lanes
        surveys = self._surveys
        if not any(survey.past_weight or survey.weight for survey in surveys.values()):
            return None
        table = self._blank_index("past_weight", "weight")
        for name, survey in surveys.items():
            first = max(survey.years.stop - self.years.start, 0)
            for series, age in self._survey_rows[name] if survey.weight else ():
                table[series, first:] = lanes.take(survey.weight or Parameter(1), "age")[age]
        table = self.with_real("past_weight", table)
        return lanes.xp.where(table >= 0, table, np.nan if self._context.accepts.gaps else 1)

    def catch_weights(self, future: Parameter | None) -> Array | None:
        """Return any weights of the catches by (year, age, lane), given those of future years."""
        lanes = self._context.lanes
        past = self._past
        real = past and past.catch_numbers_weight
        if not real and not future:
            return None
        rows = [lanes.take(future or Parameter(-1), "age")] * len(self._simulated)
        none = [lanes.take(Parameter(-1), "age")] * len(self.catch)
        rows[:0] = lanes.take(real, "past_year", "age") if real else none
        table = stack(lanes.xp, rows)
        return lanes.xp.where(table >= 0, table, np.nan)

    def mortality(self) -> Array:
        """Return the M that the manager has or expects, by (year, age, lane)."""
        xp = self._context.lanes.xp
        yearly = [self.biology(year).natural_mortality for year in self.years]
        return stack(xp, yearly)

    def with_real(self, field: str, table: Array) -> Array:
        """Write every survey's real index, or its weight, in a (series, year, lane) table."""
        lanes = self._context.lanes
        for name, survey in self._surveys.items():
            given = getattr(survey, field)
            years = [year for year in survey.years if year in self.years]
            if given is None or not years:
                continue
            values = lanes.take(given, "age", "past_year")[:, years[0] - survey.years.start :]
            first = years[0] - self.years.start
            for series, age in self._survey_rows[name]:
                table[series, first : first + len(years)] = values[age, : len(years)]
        return table


def table_row(biology: Biology, name: str) -> Array:
    """Return a year's row of one of the tables of `Inputs.biology`."""
    return biology.mean_catch_weight if name == "catch_weight" else getattr(biology, name)
