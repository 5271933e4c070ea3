"""Searching a procedure's parameters for the best rule that meets some constraints."""

from gpumse.tuning.goal import Constraint, FullLoop, Tuning
from gpumse.tuning.tune import tune

__all__ = ["Constraint", "FullLoop", "Tuning", "tune"]
