"""The estimator of a procedure that works from its surveys alone."""

from typing import ClassVar

import numpy as np

from gpumse.assessment import Accepts
from gpumse.errors import InputError
from gpumse.management.observation.catch_at_age import AssessmentData
from gpumse.management.stages import Context, Estimate, Estimator, Observation
from gpumse.population.dynamics import Population, Target


class NoAssessment(Estimator):
    """An estimator that estimates nothing, for a rule that reads only surveys and its last TAC.

    The last reported catch stands for the TAC of a year that had none.

    >>> NoAssessment().least_data_lag
    1
    """

    kind: ClassVar[str] = "no_assessment"
    needs: ClassVar[type[Observation]] = Observation
    least_data_lag: ClassVar[int] = 1

    @property
    def remembers(self) -> bool:
        return False

    @property
    def accepts(self) -> Accepts:
        return Accepts(index=True, biomass_index=True, plus_group_index=True, gaps=True)

    def step(self, state: None, context: Context, data: Observation) -> tuple[None, Estimate]:
        if isinstance(data, AssessmentData) and not data.inputs.years:
            cure = "decide first in a later year, or give the observer a past"
            raise InputError(
                f"there are no data in {data.year}; {cure}", ("procedure", "first_year")
            )
        unknown = context.lanes.spread(context.lanes.backend.full(1, np.nan))
        population = Population(data.year - context.data_lag + 1, unknown[None], ())
        effort = Target("effort", unknown)
        known = data.latest_biology, data.last_catch
        return None, Estimate(population, *known, effort, unknown, has_stock=False)
