"""From an assessed past to a stock to simulate."""

from gpumse.management.conditioning.options import Conditioning, RecruitmentOptions
from gpumse.management.conditioning.stock import condition

__all__ = ["Conditioning", "RecruitmentOptions", "condition"]
