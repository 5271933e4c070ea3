"""The public API. Everything else may change between releases."""

from gpumse.assessment import Adapt, LaurecShepherd, Vpa, Xsa, assess, retrospective
from gpumse.assessment.monte_carlo import Perturbation, Predictions, Uncertainty, monte_carlo
from gpumse.assessment.recruitment_fit import fit_recruitment
from gpumse.ensemble.differences import differences
from gpumse.ensemble.statistics import Change, Mean, Probability, Quantile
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
from gpumse.management.conditioning import Conditioning, RecruitmentOptions, condition
from gpumse.management.conditioning.measured_error import measure_short_cut
from gpumse.management.custom import rule, statistic
from gpumse.management.empirical import IndexRule
from gpumse.management.equilibrium import equilibrium, reference_points
from gpumse.management.escapement import Escapement
from gpumse.management.full_assessment import FullAssessment
from gpumse.management.hockey_stick import AdviceRule, HockeyStickRule
from gpumse.management.implementation import ImplementationError
from gpumse.management.multiannual_tac import MultiannualTac
from gpumse.management.performance import Performance
from gpumse.management.procedure import Procedure
from gpumse.management.real_history import observer_from_fit
from gpumse.management.replanning import Replanning
from gpumse.management.rules import ConstantCatch, ConstantF
from gpumse.management.sampling import CatchAtAge, Past
from gpumse.management.shortcut import NoisyNumbers, ShortCut, TrueNumbers
from gpumse.management.simulation import simulate
from gpumse.management.stochastic_points import StochasticEquilibrium, stochastic_reference_points
from gpumse.management.surveys import Survey
from gpumse.management.tac_limits import Banking, TacCap
from gpumse.management.transition import Transition
from gpumse.management.tuning import Constraint, FullLoop, Tuning, tune
from gpumse.parameters import each
from gpumse.planning.api import plan
from gpumse.planning.parts import CatchChange, Fishery, Predation, ProductionStock, RebuildingTarget
from gpumse.planning.projection import Slopes
from gpumse.planning.rebuilding import Rebuilding
from gpumse.planning.reference import Depleted
from gpumse.planning.terms import (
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
from gpumse.population.solve_catch import solve_catch
from gpumse.population.start import Equilibrium, Numbers
from gpumse.population.stock import History, Stock
from gpumse.study.results import open_results, replay, summarise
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
