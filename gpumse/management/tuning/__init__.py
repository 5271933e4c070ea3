"""Searching a procedure's parameters for the best rule that meets some constraints."""

from gpumse.management.tuning.goal import Constraint, FullLoop, Tuning
from gpumse.management.tuning.tune import tune

__all__ = ["Constraint", "FullLoop", "Tuning", "tune"]
