"""The tables of whole numbers that describe a model to its kernel.

A year's state is log N at each age, and then each log F. Each year has a list of residuals: the
steps to the next year's state, the catch at each age, and the indices. A prediction is made of
pools, each the log of a sum of terms, and a term depends on one age. -1 names no parameter.
All of this mirrors kernels/state_space/model.h.
"""

from enum import IntEnum, IntFlag
from typing import NamedTuple

NEVER = -1
"""The source of a residual that is never seen."""
ALWAYS_ZERO = -2
"""The source of one whose prediction holds all of it, as a step's does."""
UNSEEN_AT_FIRST = -3
"""Less an age, that of a vague prior in the first year, for a lane without a catch at that age."""

Structure = IntEnum(
    "Structure", "INDEPENDENT EQUAL_STEPS DECAYING_STEPS AUTOREGRESSIVE UNSTRUCTURED", start=0
)
Link = IntEnum("Link", "ADDED SUBTRACTED RICKER BEVERTON_HOLT", start=0)
Weight = IntEnum("Weight", "UNWEIGHTED OF_STOCK OF_CATCH OF_SPAWNERS OF_MEAN", start=0)
Use = IntFlag("Use", "CURVE POWER BIOMASS AR_ERRORS US_ERRORS")


class TermForm(IntEnum):
    """What a term is the log of."""

    ALIVE = 0
    """N exp(-timing Z)."""
    SPAWNING = 1
    """The fish that live to spawn."""
    CAUGHT = 2
    """The catch."""
    EXPLOITED = 3
    """F N exp(-timing Z)."""
    FISHING = 4
    """F."""


class Residual(NamedTuple):
    source: int
    """The age of a catch; or the count of ages plus the series of an index."""
    first: int
    """The first residual of its block, within which errors are correlated."""
    size: int
    """Of that block."""
    cell: int
    """Where its row starts, when the blocks of a matrix are laid end to end."""
    first_term: int
    end_term: int
    sd: int
    shift_sign: int
    """With which a shift enters its prediction."""
    structure: int
    key: int
    """The parameter for the gap before it, or the first one of its unstructured row."""
    is_fixed: int
    """Whether a weight is its variance."""
    is_ahead: int
    """Whether it is read in a year after the last of the catch table."""


class Pool(NamedTuple):
    residual: int
    first_term: int
    end_term: int
    link: int
    shape: int
    """The parameter that is the log of a power, or of a curve's density dependence."""


class AgeTerm(NamedTuple):
    age: int
    f_state: int
    """The place of its log F in the state; or if it has no F, that of its log N."""
    form: int
    weight: int


class Correlation(NamedTuple):
    """A parameter on which a block's correlation depends."""

    first: int
    parameter: int


class Reach(NamedTuple):
    """The whole blocks of residuals on which a parameter acts, and how."""

    first: int
    end: int
    is_shift: int
    """Whether it moves predictions, and not their covariance."""
    is_level: int
    """Whether a cold start sets it to fit its residuals on average."""


class Adjustment(NamedTuple):
    """The parameters of one residual in one year."""

    shift: int
    extra_sd: int
