"""The observer that samples catches and surveys from the true stock, year by year."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

import numpy as np
from pydantic import Field, StrictBool

from gpumse.assessment import Inputs, Layout, Series, Settings
from gpumse.assessment.ageing import AgeingError, AgeReader
from gpumse.assessment.inputs import CATCH
from gpumse.compute import Array, Lanes, total, weighted_sum
from gpumse.errors import InputError, section
from gpumse.management.assumptions import AssumedBiology
from gpumse.management.observation.hindcast import raised_to_history, year_before
from gpumse.management.observation.known import KnownData, Past, table_row
from gpumse.management.observation.log_errors import Correlation, LogErrors, check_correlation
from gpumse.management.observation.surveys import (
    Survey,
    SurveyAtAge,
    Weigher,
    WeightAtAge,
)
from gpumse.management.stages import Catches, Context, Observation, Observer, Truth, unknown_survey
from gpumse.parameters import MAX_LOG_SD, Count, NonNegative, Parameter, Values
from gpumse.parameters.idle import IdleKeys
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
    ageing: AgeingError | None = None
    """The error in ageing each fleet's catch, and so its catch per effort; by default none."""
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
    """The M at age, per year, that the data of the simulated years carry, as by the procedure's
    `assumes`, whose factor multiplies it. By default it is the stock's in each data year, or its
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
        ageing = [self.ageing, *(survey.ageing for survey in self.surveys.values())]
        is_inexact = any([self.past, self.natural_mortality, *ageing])
        return not is_inexact and not any(error.values.any() for error in errors)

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
    mortality: Array
    """(year, age, lane): as the manager has it. It is known ahead, unless a feedback sets it."""
    biology: Recent[Biology]
    """The true one."""
    fleet_efforts: Array | None
    """As reported for the last data year, if each fleet had its own."""


class ObservationModel:
    """What never changes of an observer in a block of lanes: its errors, and all known ahead."""

    def __init__(self, observer: CatchAtAge, context: Context, start: Truth) -> None:
        self._model = start.model
        self._observer = observer
        self._context = context
        lanes = context.lanes
        self._simulated = lanes.axes["year"]
        self._true_ages = len(lanes.axes["age"]) - (context.conventions.plus_group != "none")
        layout, self._survey_rows = _layout(observer, context, self._true_ages)
        assumptions = context.assumptions
        if observer.natural_mortality and not assumptions.natural_mortality:
            assumptions = assumptions.replace(natural_mortality=observer.natural_mortality)
        self._assumed = AssumedBiology(assumptions, start.model.stock, lanes)
        self._known = known = KnownData(
            context,
            start.model,
            self._assumed,
            observer.past,
            observer.surveys,
            layout,
            self._survey_rows,
        )
        self._years = known.years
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
            spread = observer.catch_sigma, observer.catch_correlation or Parameter(0)
            self._catch_errors = LogErrors(lanes, "total catch sampling", *spread, drawn.get(CATCH))
        self._read_ages = observer.ageing and AgeReader(observer.ageing, lanes, "catch ageing")
        self._catch_weights = known.catch_weights(observer.catch_numbers_weight)
        self._real_inputs = known.real_inputs(self._catch_weights)
        self._unsurveyed = self._work_back(start.population.numbers)

    def real_samples(self) -> Samples:
        """Return the samples before any year has been simulated."""
        context = self._context
        lanes = context.lanes
        shape = (len(self._years), len(self._known.layout.ages))
        catch = lanes.history(*shape)
        catch[: len(self._known.catch)] = self._known.catch
        indexed = context.index_years + self._observer.delay
        years_kept = context.data_lag + max(context.dynamics.lag, indexed) + 1
        closed = lanes.history(*shape, fill=False, dtype=bool)
        index = self._known.with_real("past", lanes.history(*self._known.index_shape, fill=np.nan))
        tables = {}
        for name, expected in self._known.expected_tables(self._years).items():
            tables[name] = lanes.history(*shape)
            tables[name][:] = expected
        mortality = self._known.mortality()
        if self._model.feedback:
            expected = mortality
            mortality = lanes.history(*shape)
            mortality[:] = expected
        return Samples(catch, closed, index, tables, mortality, Recent.empty(years_kept), None)

    def sample(self, before: Samples, truth: Truth) -> Samples:
        """Return the samples with those that come in this year."""
        year = truth.population.year
        last = year - self._context.data_lag
        arrays = map(self._context.to_write_in, (before.catch, before.closed, before.index))
        catch, closed, index = arrays
        tables = {name: self._context.to_write_in(table) for name, table in before.tables.items()}
        biology = before.biology.then(year, truth.biology)
        samples = Samples(catch, closed, index, tables, before.mortality, biology, None)
        if fished := truth.fished.get(last):
            for name, table in tables.items():
                table[last - self._years.start] = table_row(self._biology(samples, last), name)
            if self._model.feedback:
                mortality = self._context.to_write_in(before.mortality)
                mortality[last - self._years.start] = self._latest(last, truth).natural_mortality
                samples = samples._replace(mortality=mortality)
            share = truth.reported.get(last) if truth.reported else None
            samples = self._sample_fleets(samples, fished, share)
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
        is_observed = self._known.is_observed
        inputs = Inputs(
            samples.catch[rows],
            samples.mortality[rows],
            samples.index,
            self._known.layout,
            first_year=self._years.start + rows.start,
            first_index_year=self._years.start,
            index_weight=self._known.index_weights,
            settings=self._settings,
            catch_numbers_weight=None if self._catch_weights is None else self._catch_weights[rows],
            biology={name: table[rows] for name, table in samples.tables.items()},
            is_observed=None if is_observed is None else is_observed[:, rows],
            fbar_rows=self._context.conventions.fbar_rows,
        )
        return AssessmentData(
            year,
            self._latest(last, truth),
            self._reported_catch(samples, last, weight_error, truth),
            inputs,
            self._real_inputs and self._real_inputs.up_to(last),
            samples.closed[rows],
            partial(self._biology, samples),
            weight_error,
            self._recruits(last + 1, truth),
            samples.fleet_efforts,
            survey=partial(self._survey_values, samples, last, weight_error),
        )

    def _biology(self, samples: Samples, year: int) -> Biology:
        """Return a data year's biology as the manager has it."""
        true = samples.biology.get(year)
        return self._assumed(true, year) if true else self._known.biology(year)

    def _latest(self, year: int, truth: Truth) -> Biology:
        """Return what forecasts from a data year hold."""
        return self._assumed(self._with_real(truth.expected_biology(year), year), year)

    def _with_real(self, expected: Biology, year: int) -> Biology:
        """The stock's own in a data year; or the real past's, if the stock's years begin later."""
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
                real[name] = getattr(self._known.true_biology(year), name)
        return expected.changed(**real) if real else expected

    def _reported_catch(
        self, samples: Samples, year: int, weight_error: Array | None, truth: Truth
    ) -> Catches:
        """A data year's sampled catch at age, weighed and shared out over the fleets."""
        efforts = samples.fleet_efforts
        share = truth.reported.get(year) if truth.reported else None
        if (
            share is not None and len(share) > 1
        ):  # or an honest fleet would pay for another's report
            efforts = share if efforts is None else efforts * share

        def catches(quantity: Quantity) -> Array:
            biology = self._biology(samples, year)
            if efforts is not None:
                biology = biology.with_efforts(efforts)
            xp = biology.backend.xp
            row = year - self._years.start
            caught = samples.catch[row] * ~samples.closed[row]
            if year < self._simulated[0] and self._known.has_gaps:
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

    def _survey_values(
        self, samples: Samples, last: int, weight_error: Array | None, name: str
    ) -> tuple[Array, ...]:
        """Return a survey's latest years as a biomass, at the weights that the manager has."""
        survey = self._observer.surveys.get(name) or unknown_survey(name, self._observer.surveys)
        key = ("procedure", "observer", "surveys", name)
        if not survey.catchability.values.any():
            raise InputError("has stopped, but the rule reads it; give it a catchability", key)
        if not self._survey_rows[name]:
            cause = "is not sampled for this assessment, but the rule reads it"
            raise InputError(f'{cause}; give it ages, or use the estimator "no_assessment"', key)
        stop = last - survey.lag + 1
        values = []
        for year in range(max(stop - self._context.index_years, self._years.start), stop):
            column = samples.index[:, year - self._years.start]
            index = {age: column[series] for series, age in self._survey_rows[name]}
            weight = self._biology(samples, min(year, last)).stock_weight
            weight = weight if weight_error is None else weight * weight_error
            values.append(self._weighers[name](index, weight))
        return tuple(values)

    @cached_property
    def _weighers(self) -> dict[str, Weigher]:
        surveys = self._observer.surveys
        return {name: survey.weigher(self._context.lanes) for name, survey in surveys.items()}

    def _work_back(self, numbers: Array) -> dict[int, tuple[Array, Array, Biology]]:
        """Find the true numbers, F and biology of the real years that a survey has yet to show."""
        wait = max([0, *(s.lag for s in self._observer.surveys.values() if s.past is not None)])
        first = self._simulated[0]
        found = {}
        for year in reversed(range(max(first - wait, self._years.start), first)):
            biology = self._known.true_biology(year)
            caught = self._context.lanes.xp.fmax(self._known.catch[year - self._years.start], 0)
            numbers, f = year_before(numbers, caught, biology)
            found[year] = numbers, f, biology
        return found

    def _sample_fleets(self, samples: Samples, fished: FishedYear, share: Array | None) -> Samples:
        """Write a year's catches and catch per effort, of which each fleet reports any `share`."""
        lanes = self._context.lanes
        year = fished.population.year
        biology = samples.biology.get(year)
        assert biology is not None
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
        if read := self._read_ages:
            per_effort = xp.stack([read(one, year, fleet) for fleet, one in enumerate(per_effort)])
        if share is not None:
            per_effort *= share[:, None]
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
        else:
            numbers, f, biology = truth.as_surveyed(year)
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
