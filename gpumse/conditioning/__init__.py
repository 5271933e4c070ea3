"""From an assessed past to a stock to simulate."""

from gpumse.conditioning.options import Conditioning, RecruitmentOptions
from gpumse.conditioning.stock import condition

__all__ = ["Conditioning", "RecruitmentOptions", "condition"]
