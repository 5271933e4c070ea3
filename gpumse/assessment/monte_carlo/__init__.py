"""Monte Carlo over a whole assessment and its predictions (Mesnil 1993)."""

from gpumse.assessment.monte_carlo.driver import monte_carlo as monte_carlo
from gpumse.assessment.monte_carlo.predictions import Predictions as Predictions
from gpumse.assessment.monte_carlo.predictions import TacOption as TacOption
from gpumse.assessment.monte_carlo.uncertainty import Perturbation as Perturbation
from gpumse.assessment.monte_carlo.uncertainty import Uncertainty as Uncertainty
