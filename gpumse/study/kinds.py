"""Every kind of study and stage that a file may name. Importing a class makes its kind known."""

from gpumse.management.empirical import IndexRule
from gpumse.management.escapement import Escapement
from gpumse.management.full_assessment import FullAssessment
from gpumse.management.hockey_stick import AdviceRule
from gpumse.management.multiannual_tac import MultiannualTac
from gpumse.management.replanning import Replanning
from gpumse.management.transition import Transition
from gpumse.study.assessment import AssessmentStudy
from gpumse.study.monte_carlo import MonteCarloStudy
from gpumse.study.planning import PlanStudy
from gpumse.study.simulation import SimulationStudy
from gpumse.study.stochastic_points import ReferencePointStudy
from gpumse.study.tuning import TuningStudy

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
