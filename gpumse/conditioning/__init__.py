"""From data, or an assessed past, to a stock to simulate."""

from gpumse.conditioning.builder import BuiltModel as BuiltModel
from gpumse.conditioning.builder import build_model as build_model
from gpumse.conditioning.options import Conditioning as Conditioning
from gpumse.conditioning.options import RecruitmentOptions as RecruitmentOptions
from gpumse.conditioning.stock import condition as condition
