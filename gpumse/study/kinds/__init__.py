"""Every kind of study and stage that a file may name. Importing a class makes its kind known."""

from gpumse.management.estimators.full_assessment import FullAssessment
from gpumse.management.rules.escapement import Escapement
from gpumse.management.rules.hockey_stick import AdviceRule
from gpumse.management.rules.index import IndexRule
from gpumse.management.rules.multiannual_tac import MultiannualTac
from gpumse.management.rules.replanning import Replanning
from gpumse.management.rules.transition import Transition
from gpumse.study.kinds.assessment import AssessmentStudy
from gpumse.study.kinds.monte_carlo import MonteCarloStudy
from gpumse.study.kinds.planning import PlanStudy
from gpumse.study.kinds.simulation import SimulationStudy
from gpumse.study.kinds.stochastic_points import ReferencePointStudy
from gpumse.study.kinds.tuning import TuningStudy

__all__ = [
    "AdviceRule",
    "AssessmentStudy",
    "Escapement",
    "FullAssessment",
    "IndexRule",
    "MonteCarloStudy",
    "MultiannualTac",
    "PlanStudy",
    "ReferencePointStudy",
    "Replanning",
    "SimulationStudy",
    "Transition",
    "TuningStudy",
]
