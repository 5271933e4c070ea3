"""Monte Carlo over a whole assessment and its predictions (Mesnil 1993)."""

from gpumse.assessment.monte_carlo.driver import monte_carlo
from gpumse.assessment.monte_carlo.predictions import Predictions
from gpumse.assessment.monte_carlo.uncertainty import Perturbation, Uncertainty

__all__ = ["Perturbation", "Predictions", "Uncertainty", "monte_carlo"]
