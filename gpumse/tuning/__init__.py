"""Searching a procedure's parameters for the best rule that meets some constraints."""

from gpumse.tuning.goal import Constraint as Constraint
from gpumse.tuning.goal import FullLoop as FullLoop
from gpumse.tuning.goal import Tuning as Tuning
from gpumse.tuning.tune import tune as tune
