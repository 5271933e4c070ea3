"""The series of surveys that a rule reads beside a short cut, which samples no other data."""

from collections.abc import Mapping

import numpy as np

from gpumse.compute import Array
from gpumse.errors import section
from gpumse.management.assumptions import AssumedBiology
from gpumse.management.observation.surveys import Survey
from gpumse.management.stages import Context, Truth
from gpumse.population.biology import Biology

LatestValues = dict[str, tuple[Array, ...]]
"""Each survey's biomass index in its latest `Context.index_years` years, oldest first."""


class SurveySeries:
    """What never changes of some surveys in a block of lanes. `start` are the starting numbers."""

    def __init__(
        self, surveys: Mapping[str, Survey], context: Context, assumed: AssumedBiology, start: Array
    ) -> None:
        lanes = context.lanes
        self._surveys = surveys
        self._context = context
        self._assumed = assumed
        self._start = start
        self._measures = {}
        for name, survey in surveys.items():
            with section("procedure", "observer", "surveys", name):
                self._measures[name] = survey.in_lanes(lanes, name, None)
        self._weighers = {name: survey.weigher(lanes) for name, survey in surveys.items()}

    def init(self, truth: Truth) -> LatestValues:
        """Return the values that had come in before the first year."""
        stop = truth.population.year - self._context.data_lag
        years = range(stop - self._context.index_years, stop)
        return {
            name: tuple(self._value(name, year - survey.lag, year, truth) for year in years)
            for name, survey in self._surveys.items()
        }

    def step(self, latest: LatestValues, truth: Truth) -> LatestValues:
        data_year = truth.population.year - self._context.data_lag
        following = {}
        for name, old in latest.items():
            lag = self._surveys[name].lag
            # One that was ahead of the data is taken again, now that its F and weights are known.
            again = int(lag < 0 or lag + self._context.data_lag == 0)
            years = range(data_year - lag - again, data_year - lag + 1)
            new = (self._value(name, year, data_year, truth) for year in years)
            following[name] = (*old[: len(old) - again], *new)[-len(old) :] if old else ()
        return following

    def _value(self, name: str, year: int, data_year: int, truth: Truth) -> Array:
        """Return a survey's value of a year, as it is known with the data of another."""
        lanes = self._context.lanes
        survey = self._surveys[name]
        unknown = lanes.spread(lanes.backend.full(1, np.nan))
        if survey.past is None and year < min(truth.model.real_ssb, default=year):
            return unknown  # the starting stock says nothing of the years before a history
        is_simulated = year >= truth.model.stock.first_year
        numbers, f, biology = truth.as_surveyed(year) if is_simulated else self._before(year, truth)
        if survey.past is None or year >= survey.years.stop:
            index = self._measures[name](year, numbers, f, biology)
        elif year in survey.years:
            index = lanes.take(survey.past, "past_year", "age")[year - survey.years.start]
        else:
            return unknown
        known = biology if year <= data_year else truth.expected_biology(data_year)
        weight = self._assumed(known, min(year, data_year)).stock_weight
        return lanes.spread(self._weighers[name](index, weight))

    def _before(self, year: int, truth: Truth) -> tuple[Array, Array, Biology]:
        """A year before the first had the starting numbers, scaled to any SSB in the history."""
        model = truth.model
        xp = model.lanes.xp
        biology = model.expected_biology(year)
        numbers = self._start
        if year in model.real_ssb:
            ssb = biology.ssb(numbers, model.start_effort)
            numbers = numbers * (model.real_ssb[year] / xp.where(ssb > 0, ssb, 1))
        return numbers, biology.selectivity * model.start_effort, biology
