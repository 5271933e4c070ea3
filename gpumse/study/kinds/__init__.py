"""Every kind of study and stage that a file may name. Importing a class makes its kind known."""

from gpumse.management.estimators.full_assessment import FullAssessment as FullAssessment
from gpumse.management.rules.escapement import Escapement as Escapement
from gpumse.management.rules.hockey_stick import AdviceRule as AdviceRule
from gpumse.management.rules.index import IndexRule as IndexRule
from gpumse.management.rules.multiannual_tac import MultiannualTac as MultiannualTac
from gpumse.management.rules.replanning import Replanning as Replanning
from gpumse.management.rules.transition import Transition as Transition
from gpumse.study.kinds.assessment import AssessmentStudy as AssessmentStudy
from gpumse.study.kinds.monte_carlo import MonteCarloStudy as MonteCarloStudy
from gpumse.study.kinds.planning import PlanStudy as PlanStudy
from gpumse.study.kinds.simulation import SimulationStudy as SimulationStudy
from gpumse.study.kinds.stochastic_points import ReferencePointStudy as ReferencePointStudy
from gpumse.study.kinds.tuning import TuningStudy as TuningStudy
