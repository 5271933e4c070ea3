"""Every kind of study that a file may name. Importing a class makes its kind known."""

from gpumse.study.kinds.assessment import AssessmentStudy as AssessmentStudy
from gpumse.study.kinds.catch_options import CatchOptionStudy as CatchOptionStudy
from gpumse.study.kinds.mixed_fishery import MixedStudy as MixedStudy
from gpumse.study.kinds.monte_carlo import MonteCarloStudy as MonteCarloStudy
from gpumse.study.kinds.planning import PlanStudy as PlanStudy
from gpumse.study.kinds.simulation import SimulationStudy as SimulationStudy
from gpumse.study.kinds.stochastic_points import ReferencePointStudy as ReferencePointStudy
from gpumse.study.kinds.tuning import TuningStudy as TuningStudy
