"""From data, or an assessed past, to a stock to simulate."""

from gpumse.conditioning.builder import BuiltModel, build_model
from gpumse.conditioning.options import Conditioning, RecruitmentOptions
from gpumse.conditioning.stock import condition

__all__ = ["BuiltModel", "Conditioning", "RecruitmentOptions", "build_model", "condition"]
