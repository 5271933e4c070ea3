"""Labelled inputs: parameters, alternatives, the frozen values that hold them, and their grid."""

from gpumse.parameters.alternatives import Each, each, for_each
from gpumse.parameters.grid import Grid, GridPoint
from gpumse.parameters.parameter import (
    MAX_LOG_SD,
    MODEL_DIMENSIONS,
    Axes,
    LogSd,
    NonNegative,
    Parameter,
    Positive,
    Share,
    Values,
)
from gpumse.parameters.spec import Choice, Count, FilePath, Spec, Whole, relative_to
from gpumse.parameters.tree import check_labels, leaves, refuse_alternatives, to_data

__all__ = [
    "MAX_LOG_SD",
    "MODEL_DIMENSIONS",
    "Axes",
    "Choice",
    "Count",
    "Each",
    "FilePath",
    "Grid",
    "GridPoint",
    "LogSd",
    "NonNegative",
    "Parameter",
    "Positive",
    "Share",
    "Spec",
    "Values",
    "Whole",
    "check_labels",
    "each",
    "for_each",
    "leaves",
    "refuse_alternatives",
    "relative_to",
    "to_data",
]
