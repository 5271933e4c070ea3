"""The public API. Everything else may change between releases."""

from gpumse.assessment import Adapt, LaurecShepherd, Vpa, Xsa, assess, retrospective
from gpumse.assessment.monte_carlo import Perturbation, Predictions, Uncertainty, monte_carlo
from gpumse.assessment.stock_recruit import fit_recruitment
from gpumse.conditioning import Conditioning, RecruitmentOptions, condition
from gpumse.ensemble.differences import differences
from gpumse.ensemble.statistics.general import Change, Mean, Probability, Quantile
from gpumse.errors import BackendError, GpumseError, GpumseWarning, InputError, StoreError
from gpumse.formats import (
    Data,
    read_data,
    read_lowestoft,
    read_lowestoft_fleets,
    read_lowestoft_table,
    read_table,
    write_lowestoft,
)
from gpumse.management.estimators.full_assessment import FullAssessment
from gpumse.management.estimators.short_cut import (
    NoisyNumbers,
    ShortCut,
    TrueNumbers,
    measure_short_cut,
)
from gpumse.management.from_function import rule, statistic
from gpumse.management.implementation.error import ImplementationError
from gpumse.management.implementation.tac_limits import Banking, TacCap
from gpumse.management.observation.catch_at_age import CatchAtAge, Past
from gpumse.management.observation.from_fit import observer_from_fit
from gpumse.management.observation.surveys import Survey
from gpumse.management.performance.catalogue import Performance
from gpumse.management.procedure import Procedure
from gpumse.management.rules.base import ConstantCatch, ConstantF
from gpumse.management.rules.escapement import Escapement
from gpumse.management.rules.hockey_stick import AdviceRule, HockeyStickRule
from gpumse.management.rules.index import IndexRule
from gpumse.management.rules.multiannual_tac import MultiannualTac
from gpumse.management.rules.replanning import Replanning
from gpumse.management.rules.transition import Transition
from gpumse.management.simulation import simulate
from gpumse.parameters import each
from gpumse.planning.api import plan
from gpumse.planning.objective import (
    Cost,
    EndPoint,
    LogHarvest,
    MaxHarvest,
    Revenue,
    Smoothing,
    TargetBiomass,
    TargetHarvest,
    TargetSpawning,
    Term,
)
from gpumse.planning.projection.paths import Slopes
from gpumse.planning.reference import Depleted
from gpumse.planning.spec import (
    CatchChange,
    Fishery,
    Predation,
    ProductionStock,
    Rebuilding,
    RebuildingTarget,
)
from gpumse.population.curves import (
    BevertonHolt,
    Constant,
    HockeyStick,
    Resampled,
    Ricker,
    Shepherd,
)
from gpumse.population.noise import Lognormal, ResampledResiduals
from gpumse.population.recruitment import Recruitment
from gpumse.population.reference_points import equilibrium, reference_points
from gpumse.population.solve_catch import solve_catch
from gpumse.population.start import Equilibrium, Numbers
from gpumse.population.stock import History, Stock
from gpumse.study.results import open_results, replay, summarise
from gpumse.tuning import Constraint, FullLoop, Tuning, tune
from gpumse.tuning.stochastic_points import StochasticEquilibrium, stochastic_reference_points
from gpumse.variables import Status

__all__ = [
    "Adapt",
    "AdviceRule",
    "BackendError",
    "Banking",
    "BevertonHolt",
    "CatchAtAge",
    "CatchChange",
    "Change",
    "Conditioning",
    "Constant",
    "ConstantCatch",
    "ConstantF",
    "Constraint",
    "Cost",
    "Data",
    "Depleted",
    "EndPoint",
    "Equilibrium",
    "Escapement",
    "Fishery",
    "FullAssessment",
    "FullLoop",
    "GpumseError",
    "GpumseWarning",
    "History",
    "HockeyStick",
    "HockeyStickRule",
    "ImplementationError",
    "IndexRule",
    "InputError",
    "LaurecShepherd",
    "LogHarvest",
    "Lognormal",
    "MaxHarvest",
    "Mean",
    "MultiannualTac",
    "NoisyNumbers",
    "Numbers",
    "Past",
    "Performance",
    "Perturbation",
    "Predation",
    "Predictions",
    "Probability",
    "Procedure",
    "ProductionStock",
    "Quantile",
    "Rebuilding",
    "RebuildingTarget",
    "Recruitment",
    "RecruitmentOptions",
    "Replanning",
    "Resampled",
    "ResampledResiduals",
    "Revenue",
    "Ricker",
    "Shepherd",
    "ShortCut",
    "Slopes",
    "Smoothing",
    "Status",
    "StochasticEquilibrium",
    "Stock",
    "StoreError",
    "Survey",
    "TacCap",
    "TargetBiomass",
    "TargetHarvest",
    "TargetSpawning",
    "Term",
    "Transition",
    "TrueNumbers",
    "Tuning",
    "Uncertainty",
    "Vpa",
    "Xsa",
    "assess",
    "condition",
    "differences",
    "each",
    "equilibrium",
    "fit_recruitment",
    "measure_short_cut",
    "monte_carlo",
    "observer_from_fit",
    "open_results",
    "plan",
    "read_data",
    "read_lowestoft",
    "read_lowestoft_fleets",
    "read_lowestoft_table",
    "read_table",
    "reference_points",
    "replay",
    "retrospective",
    "rule",
    "simulate",
    "solve_catch",
    "statistic",
    "stochastic_reference_points",
    "summarise",
    "tune",
    "write_lowestoft",
]
