"""The observer that samples catches and surveys from the true stock, year by year."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, StrictBool

from gpumse.assessment import Inputs, Layout, Series, Settings
from gpumse.compute import Array, Lanes, total, weighted_sum
from gpumse.errors import InputError, section
from gpumse.management.observation.hindcast import raised_to_history, year_before
from gpumse.management.observation.surveys import PastAtAge, Survey, SurveyAtAge, past_years
from gpumse.management.stages import Catches, Context, Observation, Observer, Truth
from gpumse.parameters import Count, NonNegative, Parameter, Spec, Values
from gpumse.population.biology import Biology, Quantity
from gpumse.population.catch_equation import season_survival
from gpumse.population.dynamics import FishedYear
from gpumse.population.recent import Recent
from gpumse.population.schedule import Schedule

MIN_YEARS = 3


MIN_MULTIPLIER = 0.05
"""A normal error cannot make a catch or a weight vanish."""
SENTINEL_F = 3e-3
"""No VPA can cross a year without catches, so a closed year is sampled as if fished at this F."""
_PAST_BIOLOGY = ("natural_mortality", "stock_weight", "maturity")


class Past(Spec):
    """The real data of the years before the simulation, each by year and age."""

    catch_numbers: PastAtAge
    """Catches in the stock's count unit, up to the year before the first."""
    natural_mortality: PastAtAge | None = None
    """M, per year; by default the stock's."""
    stock_weight: PastAtAge | None = None
    """Weights in the stock; by default the stock's."""
    maturity: PastAtAge | None = None
    """The shares that are mature; by default the stock's."""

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

    @property
    def uses_fleets(self) -> bool:
        return not self.surveys if self.commercial_indices is None else self.commercial_indices

    @property
    def is_exact(self) -> bool:
        errors = [self.catch_cv, self.effort_cv, self.weight_cv, self.recruit_cv]
        errors += [survey.sigma for survey in self.surveys.values()]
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
        years += len(self.past.years) if self.past else 0
        indices = len(self.surveys) + fleets * self.uses_fleets
        return years * ages * (6 + indices)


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
        self._layout, self._survey_rows = _layout(observer, context, self._true_ages)
        self._index_shape = len(self._layout.series), len(self._years)
        self._settings = Settings.of(lanes)
        self._catch_cv = _cv(lanes, observer.catch_cv, "fleet", "age")
        self._weight_cv = _cv(lanes, observer.weight_cv, "age")
        self._recruit_cv = _cv(lanes, observer.recruit_cv)
        self._effort_sigma = lanes.xp.sqrt(
            lanes.xp.log1p(lanes.take(observer.effort_cv, "fleet") ** 2)
        )
        self._measures = {name: one.in_lanes(lanes, name) for name, one in observer.surveys.items()}
        self._real_catch, self._real_biology = self._read_past()
        assumed = observer.natural_mortality
        self._assumed_mortality = assumed and lanes.take(assumed, "age")
        self._mortality = self._known_mortality()
        self._index_weight = None
        if any(survey.past_weight for survey in observer.surveys.values()):
            ones = lanes.backend.full((*self._index_shape, lanes.size), 1)
            self._index_weight = self._with_real("past_weight", ones)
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
        return Samples(catch, closed, index, Recent.empty(years_kept), None)

    def sample(self, before: Samples, truth: Truth) -> Samples:
        """Return the samples with those that come in this year."""
        year = truth.population.year
        last = year - self._context.data_lag
        arrays = map(self._context.to_write_in, (before.catch, before.closed, before.index))
        catch, closed, index = arrays
        samples = Samples(catch, closed, index, before.biology.then(year, truth.biology), None)
        if fished := truth.fished.get(last):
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
        )
        return AssessmentData(
            year,
            self._latest_biology(last),
            self._reported_catch(samples, last, weight_error),
            inputs,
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
            numbers, f = year_before(numbers, self._real_catch[year - self._years.start], biology)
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
        samples.catch[row] = xp.where(closed, self._sentinel_catch(exposed, biology), caught)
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
        if year in survey.years:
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
        return tables.pop("catch_numbers"), {
            year: replace(expected(year), **{name: table[row] for name, table in tables.items()})
            for row, year in enumerate(past.years)
        }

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


def _cv(lanes: Lanes, cv: Parameter, *dims: str) -> Array | None:
    return lanes.take(cv, *dims) if cv.values.any() else None


def _layout(
    observer: CatchAtAge, context: Context, true_ages: int
) -> tuple[Layout, Mapping[str, list[tuple[int, int]]]]:
    """The fleets' series and then the surveys'; and each survey's series, with their ages."""
    axes = context.lanes.axes
    survey_rows = {}
    names = [str(fleet) for fleet in axes["fleet"]] if observer.uses_fleets else []
    ages = range(true_ages)
    season = context.conventions.season
    series = [Series(fleet, age, *season) for fleet in range(len(names)) for age in ages]
    for name, survey in observer.surveys.items():
        if name in names:
            raise InputError("is also the name of a fleet; rename it", ("surveys", name))
        rows = survey.rows(axes["age"])
        survey_rows[name] = list(enumerate(rows, start=len(series)))
        series += [Series(len(names), age, *survey.timing) for age in rows]
        names.append(name)
    return Layout(tuple(axes["age"]), tuple(names), tuple(series)), survey_rows
