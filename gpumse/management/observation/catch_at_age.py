"""The observer that samples catches and surveys from the true stock, year by year."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, StrictBool

from gpumse.assessment import Inputs, Layout, Series, Settings
from gpumse.assessment.inputs import BIOLOGY_TABLES, CATCH
from gpumse.compute import Array, Lanes, total, weighted_sum
from gpumse.errors import InputError, section
from gpumse.management.observation.hindcast import raised_to_history, year_before
from gpumse.management.observation.log_errors import Correlation, LogErrors, check_correlation
from gpumse.management.observation.surveys import (
    PastAtAge,
    PastWithGaps,
    Survey,
    SurveyAtAge,
    WeightAtAge,
    past_years,
)
from gpumse.management.stages import Catches, Context, Observation, Observer, Truth
from gpumse.parameters import MAX_LOG_SD, Count, NonNegative, Parameter, Spec, Values
from gpumse.parameters.idle import IdleKeys
from gpumse.population.biology import Biology, Quantity
from gpumse.population.catch_equation import season_survival
from gpumse.population.dynamics import FishedYear
from gpumse.population.recent import Recent
from gpumse.population.schedule import Schedule
from gpumse.population.stock import BIOLOGY_FIELDS

MIN_YEARS = 3


MIN_MULTIPLIER = 0.05
"""A normal error cannot make a catch or a weight vanish."""
SENTINEL_F = 3e-3
"""No VPA can cross a year without catches, so a closed year is sampled as if fished at this F."""
_PAST_BIOLOGY = ("natural_mortality", "stock_weight", "maturity")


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


@dataclass(frozen=True)
class AssessmentData(Observation):
    """Catches at age and indices up to the last data year."""

    inputs: Inputs
    real: Inputs | None
    """The real years among them, in as few lanes as they differ in."""
    closed: Array
    """(year, age, lane): where the catch is only that of a sentinel fishery."""
    biology: Schedule
    """Of the latest data years, before any `weight_error`."""
    weight_error: Array | None
    """(age, lane): this assessment's multipliers on the weights."""
    natural_mortality: Array | None
    """(age, lane): as assumed for the simulated years, if that is not the stock's own."""
    recruits: Array | None
    """Those of the year after the last data year as a survey sees them, if it was simulated."""
    fleet_efforts: Array | None
    """(fleet, lane): as reported for the last data year, if each fleet had its own."""


class CatchAtAge(Observer):
    """An observer that samples catches at age, efforts, weights, recruits and surveys.

    A year's catches and indices are drawn once and kept. Each source of error has its own random
    stream, so a CV of 0 switches it off and moves no other.

    >>> CatchAtAge(catch_cv=0.2, effort_cv=0.15, window=10).is_exact
    False
    """

    kind: ClassVar[str] = "catch_at_age"
    makes: ClassVar[type[Observation]] = AssessmentData

    catch_cv: Annotated[Parameter, Values(over=("age", "fleet"), least=0)] = Parameter(0)
    """The CV of each fleet's catch, by age and fleet. It is the truth x (1 + cv e), with a
    normal e, and at least 5% of the truth. The total is their sum."""
    catch_sigma: Annotated[Parameter, Values(over=("age",), least=0, most=MAX_LOG_SD)] | None = None
    """The SD at age of a normal e, where the total catch is also multiplied by exp(e). By default
    it is not."""
    catch_correlation: Correlation | None = None
    """The correlation of that e between ages, as in a `Survey`; by default none."""
    catch_numbers_weight: WeightAtAge | None = None
    """The weight that an assessment gives each simulated catch, at age, or -1 as by default."""
    effort_cv: Annotated[Parameter, Values(over=("fleet",), least=0)] = Parameter(0)
    """The CV of each fleet's reported effort, whose error is lognormal with a mean of 1."""
    weight_cv: SurveyAtAge = Parameter(0)
    """The CV of the weights at age, as for catches, with one error an age for stock, catch and
    discard weights."""
    weight_errors: Literal["yearly", "once"] = "yearly"
    """Whether those errors are drawn "yearly", for each assessment, or "once" for each
    replicate."""
    recruit_cv: NonNegative = Parameter(0)
    """The CV of the recruits of the year after the data, as for catches. The estimator uses them
    with `recruits = "observed"`."""
    commercial_indices: StrictBool | None = None
    """Whether each fleet's catch per effort is an index; by default it is if there are no
    surveys."""
    surveys: dict[str, Survey] = {}  # noqa: RUF012 (pydantic copies it)
    """Research surveys by name; by default none."""
    window: Annotated[Count, Field(ge=MIN_YEARS)] | None = None
    """The last years that an assessment sees; by default all."""
    past: Past | None = None
    """The real data before the simulation; by default none."""
    natural_mortality: SurveyAtAge | None = None
    """The M at age, per year, that the assessment assumes for the simulated years; give another
    than the stock's to test a wrong M. By default it is the stock's in each data year, or its
    mean if that is resampled. Forecasts hold the last data year's."""
    follows_draws: StrictBool | None = None
    """Whether each replicate's catchabilities and errors are changed by its stock's
    `sampling_draws`, so that they agree with its own past. By default they are not."""

    def check(self) -> None:
        with section("catch_correlation"):
            check_correlation(self.catch_correlation or Parameter(0))

    def idle_keys(self) -> IdleKeys:
        if self.catch_sigma is None and self.past is None:
            yield ("catch_correlation",), "without errors; give catch_sigma"

    @property
    def uses_fleets(self) -> bool:
        return not self.surveys if self.commercial_indices is None else self.commercial_indices

    @property
    def is_exact(self) -> bool:
        errors = [self.catch_cv, self.effort_cv, self.weight_cv, self.recruit_cv]
        errors += [survey.sigma for survey in self.surveys.values()]
        errors += [self.catch_sigma] if self.catch_sigma else []
        assumed = self.past or self.natural_mortality
        return assumed is None and not any(error.values.any() for error in errors)

    @property
    def delay(self) -> int:
        return max([0, *(survey.lag for survey in self.surveys.values())])

    def init(self, context: Context, truth: Truth) -> tuple["ObservationModel", "Samples"]:
        with section("procedure", "observer"):
            model = ObservationModel(self, context, truth)
        return model, model.real_samples()

    def step(self, state: Any, context: Context, truth: Truth) -> tuple[Any, Observation]:
        model, samples = state
        samples = model.sample(samples, truth)
        return (model, samples), model.data(samples, truth)

    def working_values(self, years: int, ages: int, fleets: int) -> int:
        years, ages, series = self.data_sizes(years, ages, fleets)
        return years * (6 * ages + series)

    def data_sizes(self, years: int, ages: int, fleets: int) -> tuple[int, int, int]:
        indices = len(self.surveys) + fleets * self.uses_fleets
        return years + (len(self.past.years) if self.past else 0), ages, indices * ages


class Samples(NamedTuple):
    """All that has been sampled, in arrays that hold every year from the start.

    An assessment passes over the indices that it cannot yet use.
    """

    catch: Array
    """(year, age, lane)."""
    closed: Array
    """Where that catch is only a sentinel fishery's."""
    index: Array
    """(series, year, lane)."""
    tables: dict[str, Array]
    """Any that `Inputs.biology` needs, by (year, age, lane)."""
    biology: Recent[Biology]
    fleet_efforts: Array | None
    """As reported for the last data year, if each fleet had its own."""


class ObservationModel:
    """What never changes of an observer in a block of lanes: its errors, and the real past."""

    def __init__(self, observer: CatchAtAge, context: Context, start: Truth) -> None:
        self._model = start.model
        self._observer = observer
        self._context = context
        lanes = context.lanes
        self._simulated = simulated = lanes.axes["year"]
        past = observer.past.years if observer.past else range(simulated[0], simulated[0])
        if past.stop != simulated[0]:
            message = f"ends in {past[-1]}, but must end the year before the first, {simulated[0]}"
            raise InputError(message, ("past", "catch_numbers"))
        self._years = range(past.start, simulated[-1] + 1)
        self._true_ages = len(lanes.axes["age"]) - (context.conventions.plus_group != "none")
        self._real_catch, self._real_biology = self._read_past()
        self._layout, self._survey_rows = _layout(observer, context, self._true_ages)
        self._layout = replace(self._layout, uncaught=self._uncaught())
        self._index_shape = len(self._layout.series), len(self._years)
        self._settings = Settings.of(lanes)
        self._catch_cv = _cv(lanes, observer.catch_cv, "fleet", "age")
        self._weight_cv = _cv(lanes, observer.weight_cv, "age")
        self._recruit_cv = _cv(lanes, observer.recruit_cv)
        self._effort_sigma = lanes.xp.sqrt(
            lanes.xp.log1p(lanes.take(observer.effort_cv, "fleet") ** 2)
        )
        drawn = self._model.stock.sampling_draws if observer.follows_draws else {}
        self._measures = {}
        for name, survey in observer.surveys.items():
            with section("surveys", name):
                self._measures[name] = survey.in_lanes(lanes, name, drawn.get(name))
        self._catch_errors = None
        if observer.catch_sigma is not None:
            spread = (
                observer.catch_sigma,
                observer.catch_correlation or Parameter(0),
                drawn.get(CATCH),
            )
            self._catch_errors = LogErrors(lanes, "total catch sampling", *spread)
        assumed = observer.natural_mortality
        self._assumed_mortality = assumed and lanes.take(assumed, "age")
        self._mortality = self._known_mortality()
        self._index_weight = self._index_weights()
        self._catch_weight = self._catch_weights()
        self._real_inputs = self._real_years() if observer.past else None
        self._unsurveyed = self._work_back(start.population.numbers)

    def real_samples(self) -> Samples:
        """Return the samples before any year has been simulated."""
        context = self._context
        lanes = context.lanes
        shape = (len(self._years), len(self._layout.ages))
        catch = lanes.history(*shape)
        catch[: len(self._real_catch)] = self._real_catch
        years_kept = context.data_lag + max(context.dynamics.lag, context.index_years) + 1
        closed = lanes.history(*shape, fill=False, dtype=bool)
        index = self._with_real("past", lanes.history(*self._index_shape, fill=np.nan))
        tables = {}
        for name, expected in self._expected_tables(self._years).items():
            tables[name] = lanes.history(*shape)
            tables[name][:] = expected
        return Samples(catch, closed, index, tables, Recent.empty(years_kept), None)

    def sample(self, before: Samples, truth: Truth) -> Samples:
        """Return the samples with those that come in this year."""
        year = truth.population.year
        last = year - self._context.data_lag
        arrays = map(self._context.to_write_in, (before.catch, before.closed, before.index))
        catch, closed, index = arrays
        tables = {name: self._context.to_write_in(table) for name, table in before.tables.items()}
        biology = before.biology.then(year, truth.biology)
        samples = Samples(catch, closed, index, tables, biology, None)
        if fished := truth.fished.get(last):
            for name, table in tables.items():
                table[last - self._years.start] = _table_row(self._biology(samples, last), name)
            samples = self._sample_fleets(samples, fished)
        for name, survey in self._observer.surveys.items():
            # One that is ahead of the catches is sampled again once its year's F is known.
            for surveyed in range(min(last, last - survey.lag), last - survey.lag + 1):
                self._sample_survey(index, name, surveyed, truth)
        return samples

    def data(self, samples: Samples, truth: Truth) -> AssessmentData:
        """Return what this year's assessment is given."""
        year = truth.population.year
        observer = self._observer
        last = year - self._context.data_lag
        stop = max(last + 1 - self._years.start, 0)
        rows = slice(max(stop - (observer.window or stop), 0), stop)
        drawn_in = year if observer.weight_errors == "yearly" else self._simulated[0]
        weight_error = self._multipliers("weight sampling", drawn_in, self._weight_cv)
        inputs = Inputs(
            samples.catch[rows],
            self._mortality[rows],
            samples.index,
            self._layout,
            first_year=self._years.start + rows.start,
            first_index_year=self._years.start,
            index_weight=self._index_weight,
            settings=self._settings,
            catch_numbers_weight=None if self._catch_weight is None else self._catch_weight[rows],
            biology={name: table[rows] for name, table in samples.tables.items()},
            fbar_rows=self._context.conventions.fbar_rows,
        )
        return AssessmentData(
            year,
            self._latest_biology(last),
            self._reported_catch(samples, last, weight_error),
            inputs,
            self._real_inputs and self._real_inputs.up_to(last),
            samples.closed[rows],
            partial(self._biology, samples),
            weight_error,
            self._assumed_mortality,
            self._recruits(last + 1, truth),
            samples.fleet_efforts,
        )

    def _biology(self, samples: Samples, year: int) -> Biology:
        known = samples.biology.get(year) or self._real_biology.get(year)
        return known or self._model.expected_biology(year)

    def _latest_biology(self, year: int) -> Biology:
        """The stock's own in a data year; or the real past's, if the stock's years begin later."""
        expected = self._model.expected_biology(year)
        past = self._observer.past
        if past is None or year not in past.years:
            return expected
        real = {}
        for name in _PAST_BIOLOGY:
            own = getattr(self._model.stock, name)
            if (
                getattr(past, name)
                and "year" in own.dims
                and year not in (own.labels("year") or ())
            ):
                real[name] = getattr(self._real_biology[year], name)
        return expected.changed(**real) if real else expected

    def _reported_catch(self, samples: Samples, year: int, weight_error: Array | None) -> Catches:
        """A data year's sampled catch at age, weighed and shared out over the fleets."""
        efforts = samples.fleet_efforts

        def catches(quantity: Quantity) -> Array:
            biology = self._biology(samples, year)
            if efforts is not None:
                biology = biology.with_efforts(efforts)
            xp = biology.backend.xp
            row = year - self._years.start
            caught = samples.catch[row] * ~samples.closed[row]
            if year < self._simulated[0] and self._has_gaps:
                caught = xp.where(caught > 0, caught, 0)
            if weight_error is not None:
                caught = caught * weight_error
            selected = biology.selectivity * biology.opening_survival
            exposed = caught / xp.where(selected > 0, selected, 1)
            rates = biology.fleet_yields[quantity]
            return xp.stack([weighted_sum(biology.backend, exposed, rate) for rate in rates])

        # A real year was not caught at the weights of the future.
        is_real = year < self._simulated[0]
        return raised_to_history(catches, year, self._model) if is_real else catches

    def _work_back(self, numbers: Array) -> dict[int, tuple[Array, Array, Biology]]:
        """Find the true numbers, F and biology of the real years that a survey has yet to show."""
        wait = max([0, *(s.lag for s in self._observer.surveys.values() if s.past is not None)])
        first = self._simulated[0]
        found = {}
        for year in reversed(range(max(first - wait, self._years.start), first)):
            biology = self._real_biology[year]
            caught = self._context.lanes.xp.fmax(self._real_catch[year - self._years.start], 0)
            numbers, f = year_before(numbers, caught, biology)
            found[year] = numbers, f, biology
        return found

    def _sample_fleets(self, samples: Samples, fished: FishedYear) -> Samples:
        """Write a year's catches and catch per effort in the samples' arrays."""
        lanes = self._context.lanes
        year = fished.population.year
        biology = self._biology(samples, year)
        xp = lanes.xp
        row = year - self._years.start
        ages = self._true_ages
        z = fished.fishing_mortality + biology.season_mortality
        mean_survival = season_survival(xp, z, biology.conventions.plus_group)[1]
        exposed = fished.population.numbers * biology.opening_survival * mean_survival
        per_effort = self._multipliers("catch sampling", year, self._catch_cv)
        if per_effort is None:
            per_effort = lanes.spread(biology.fleet_selectivity).copy()
        else:
            per_effort *= biology.fleet_selectivity
        per_effort *= exposed
        efforts = fished.applied
        misreported = self._effort_errors(year)
        if efforts.by_fleet:
            caught = total(per_effort * efforts.value[:, None])
        else:
            caught = total(per_effort) * efforts.value
        samples.closed[row] = closed = (caught == 0) & (caught[ages - 1] == 0)
        caught = xp.where(closed, self._sentinel_catch(exposed, biology), caught)
        samples.catch[row] = (
            caught * xp.exp(self._catch_errors(year)) if self._catch_errors else caught
        )
        if self._observer.uses_fleets:
            cells = samples.index[: len(per_effort) * ages]
            cells = cells.reshape(-1, ages, *cells.shape[1:])
            xp.multiply(per_effort[:, :ages], 1 / misreported[:, None], out=cells[:, :, row])
        reported = efforts.value * misreported if efforts.by_fleet else None
        return samples._replace(fleet_efforts=reported)

    def _sentinel_catch(self, exposed: Array, biology: Biology) -> Array:
        """Return a closed year's catch. Ages too young for any index keep their selection.

        An assessment sizes those ages by it.
        """
        caught = SENTINEL_F * exposed
        indexed = biology.selectivity[self._youngest_indexed : -2]  # the oldest are not tuned
        if self._youngest_indexed and len(indexed):
            usual = biology.backend.xp.maximum(total(indexed) / len(indexed), 1e-20)
            young = slice(self._youngest_indexed)
            caught[young] *= biology.selectivity[young] / usual
        return caught

    @cached_property
    def _youngest_indexed(self) -> int:
        """The position of the youngest age whose cohort an index has seen by the last catch."""
        if self._observer.uses_fleets:
            return 0
        surveys = self._observer.surveys
        seen = (
            age + max(surveys[name].lag, 0)
            for name, rows in self._survey_rows.items()
            for _, age in rows
        )
        return min(seen, default=0)

    def _effort_errors(self, year: int) -> Array:
        lanes = self._context.lanes
        sigma = self._effort_sigma
        return lanes.xp.exp(sigma * (lanes.normal("effort reports", year, len(sigma)) - sigma / 2))

    def _sample_survey(self, indices: Array, name: str, year: int, truth: Truth) -> None:
        """Write a year of a survey in the `indices`, unless it is real or cannot be known."""
        survey = self._observer.surveys[name]
        first = self._simulated[0]
        if year in survey.years or not self._survey_rows[name]:
            return
        if year < first:
            is_due = survey.past is not None and year >= max(survey.years.stop, first - survey.lag)
            if not is_due or year not in self._unsurveyed:
                return
            numbers, f, biology = self._unsurveyed[year]
        elif fished := truth.fished.get(year):
            numbers = fished.population.numbers
            f = fished.fishing_mortality
            biology = fished.biology
        else:  # this year's F is yet to be decided, so last year's stands in
            numbers = truth.population.numbers
            biology = truth.biology
            last = truth.fished.get(year - 1)
            f = last.fishing_mortality if last else biology.selectivity * self._context.start_effort
        index = self._measures[name](year, numbers, f, biology)
        for series, age in self._survey_rows[name]:
            indices[series, year - self._years.start] = index[age]

    def _recruits(self, year: int, truth: Truth) -> Array | None:
        if year < self._simulated[0]:
            return None
        population = (truth.fished.get(year) or truth).population
        error = self._multipliers("recruit survey", year, self._recruit_cv)
        return population.numbers[0] if error is None else population.numbers[0] * error

    def _multipliers(self, stream: str, year: int, cv: Array | None) -> Array | None:
        if cv is None:
            return None
        lanes = self._context.lanes
        error = lanes.normal(stream, year, *cv.shape[:-1])
        error *= cv
        error += 1
        return lanes.xp.maximum(error, MIN_MULTIPLIER, out=error)

    def _read_past(self) -> tuple[Array, dict[int, Biology]]:
        """Return the real catches over (year, age, lane), and the biology of their years."""
        lanes = self._context.lanes
        past = self._observer.past
        if past is None:
            return lanes.backend.full((0, 1, 1), 0), {}
        expected = self._model.expected_biology
        tables = {name: lanes.take(table, "past_year", "age") for name, table in past if table}
        catch = tables["catch_numbers"]
        if self._has_gaps and not self._context.accepts.gaps:
            message = "has gaps, which no VPA can cross; fill them in, or use the state-space model"
            raise InputError(message, ("past", "catch_numbers"))
        names = [name for name in BIOLOGY_FIELDS if name in tables]
        return lanes.xp.where(catch >= 0, catch, np.nan), {
            year: replace(expected(year), **{name: tables[name][row] for name in names})
            for row, year in enumerate(past.years)
        }

    @property
    def _has_gaps(self) -> bool:
        past = self._observer.past
        return past is not None and bool((past.catch_numbers.values < 0).any())

    def _uncaught(self) -> tuple[int, ...]:
        """Return the ages without any real catch, or without a past those that no fleet selects."""
        past = self._observer.past
        values = (past.catch_numbers if past else self._model.stock.selectivity).array
        is_caught = (values > 0).any(set(values.dims) - {"age"})
        if "age" in is_caught.indexes:
            is_caught = is_caught.sortby("age")
        return tuple(np.flatnonzero(~is_caught.values).tolist())

    def _expected_tables(self, years: range) -> dict[str, Array]:
        """Return what `Inputs.biology` holds of some years, before any of them has been sampled."""
        if not self._context.accepts.biology:
            return {}
        lanes = self._context.lanes
        past = self._observer.past
        yearly = [self._real_biology.get(y) or self._model.expected_biology(y) for y in years]
        rows = {name: [_table_row(one, name) for one in yearly] for name in BIOLOGY_TABLES}
        if past and past.catch_weight:
            rows["catch_weight"][: len(past.years)] = lanes.take(
                past.catch_weight, "past_year", "age"
            )
        return {name: lanes.xp.stack(lanes.xp.broadcast_arrays(*rows[name])) for name in rows}

    def _real_years(self) -> Inputs:
        """Return the real past alone."""
        lanes = self._context.lanes
        years = range(self._years.start, self._simulated[0])
        mortality = (self._real_biology[year].natural_mortality for year in years)
        return Inputs(
            self._real_catch,
            lanes.xp.stack(lanes.xp.broadcast_arrays(*mortality)),
            self._with_real("past", self._blank_index("past")),
            self._layout,
            years.start,
            years.start,
            self._index_weight,
            catch_numbers_weight=self._catch_weight,
            biology=self._expected_tables(years),
            fbar_rows=self._context.conventions.fbar_rows,
        )

    def _blank_index(self, *fields: str) -> Array:
        """Return a table of NaN like the index, with one lane unless some survey keys have more."""
        lanes = self._context.lanes
        given = (getattr(one, name) for one in self._observer.surveys.values() for name in fields)
        varies = any(set(values.dims) - {"age", "past_year"} for values in filter(None, given))
        return lanes.backend.full((*self._index_shape, lanes.size if varies else 1), np.nan)

    def _index_weights(self) -> Array | None:
        lanes = self._context.lanes
        surveys = self._observer.surveys
        if not any(survey.past_weight or survey.weight for survey in surveys.values()):
            return None
        table = self._blank_index("past_weight", "weight")
        for name, survey in surveys.items():
            first = max(survey.years.stop - self._years.start, 0)
            for series, age in self._survey_rows[name] if survey.weight else ():
                table[series, first:] = lanes.take(survey.weight or Parameter(1), "age")[age]
        table = self._with_real("past_weight", table)
        return lanes.xp.where(table >= 0, table, np.nan if self._context.accepts.gaps else 1)

    def _catch_weights(self) -> Array | None:
        lanes = self._context.lanes
        past = self._observer.past
        real = past and past.catch_numbers_weight
        future = self._observer.catch_numbers_weight
        if not real and not future:
            return None
        rows = [lanes.take(future or Parameter(-1), "age")] * len(self._simulated)
        none = [lanes.take(Parameter(-1), "age")] * len(self._real_catch)
        rows[:0] = lanes.take(real, "past_year", "age") if real else none
        table = lanes.xp.stack(lanes.xp.broadcast_arrays(*rows))
        return lanes.xp.where(table >= 0, table, np.nan)

    def _known_mortality(self) -> Array:
        xp = self._context.lanes.xp
        expected = self._model.expected_biology
        yearly = [(self._real_biology.get(y) or expected(y)).natural_mortality for y in self._years]
        if self._assumed_mortality is not None:
            yearly[-len(self._simulated) :] = [self._assumed_mortality] * len(self._simulated)
        return xp.stack(xp.broadcast_arrays(*yearly))

    def _with_real(self, field: str, table: Array) -> Array:
        """Write every survey's real index, or its weight, in a (series, year, lane) table."""
        lanes = self._context.lanes
        for name, survey in self._observer.surveys.items():
            given = getattr(survey, field)
            years = [year for year in survey.years if year in self._years]
            if given is None or not years:
                continue
            values = lanes.take(given, "age", "past_year")[:, years[0] - survey.years.start :]
            first = years[0] - self._years.start
            for series, age in self._survey_rows[name]:
                table[series, first : first + len(years)] = values[age, : len(years)]
        return table


def _table_row(biology: Biology, name: str) -> Array:
    return biology.mean_catch_weight if name == "catch_weight" else getattr(biology, name)


def _cv(lanes: Lanes, cv: Parameter, *dims: str) -> Array | None:
    return lanes.take(cv, *dims) if cv.values.any() else None


def _layout(
    observer: CatchAtAge, context: Context, true_ages: int
) -> tuple[Layout, Mapping[str, list[tuple[int, int]]]]:
    """The fleets' series and then the surveys'; and each survey's series, with their ages."""
    axes = context.lanes.axes
    accepts = context.accepts
    survey_rows = {}
    names = [str(fleet) for fleet in axes["fleet"]] if observer.uses_fleets else []
    ages = range(true_ages)
    season = context.conventions.season
    series = [Series(fleet, age, *season) for fleet in range(len(names)) for age in ages]
    for name, survey in observer.surveys.items():
        if name in names:
            raise InputError("is also the name of a fleet; rename it", ("surveys", name))
        rows = survey.rows(axes["age"]) if survey.has_ages or accepts.biomass_index else []
        is_plus = survey.plus_group and survey.has_ages
        if is_plus and not accepts.plus_group_index:
            rows, is_plus = rows[:-1], False
        survey_rows[name] = list(enumerate(rows, start=len(series)))
        series += [
            Series(
                len(names),
                age,
                *survey.timing,
                survey.has_ages,
                is_plus and age == rows[-1],
                survey.lag < 0,
            )
            for age in rows
        ]
        names.append(name)
    return Layout(tuple(axes["age"]), tuple(names), tuple(series)), survey_rows
