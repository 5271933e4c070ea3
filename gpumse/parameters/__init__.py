"""Labelled inputs: parameters, alternatives, the frozen values that hold them, and their grid."""

from gpumse.parameters.alternatives import Each as Each
from gpumse.parameters.alternatives import each as each
from gpumse.parameters.alternatives import for_each as for_each
from gpumse.parameters.grid import Grid as Grid
from gpumse.parameters.grid import GridPoint as GridPoint
from gpumse.parameters.parameter import MAX_LOG_SD as MAX_LOG_SD
from gpumse.parameters.parameter import MODEL_DIMENSIONS as MODEL_DIMENSIONS
from gpumse.parameters.parameter import Axes as Axes
from gpumse.parameters.parameter import LogSd as LogSd
from gpumse.parameters.parameter import NonNegative as NonNegative
from gpumse.parameters.parameter import Parameter as Parameter
from gpumse.parameters.parameter import Positive as Positive
from gpumse.parameters.parameter import Share as Share
from gpumse.parameters.parameter import Values as Values
from gpumse.parameters.spec import Choice as Choice
from gpumse.parameters.spec import Count as Count
from gpumse.parameters.spec import FilePath as FilePath
from gpumse.parameters.spec import Spec as Spec
from gpumse.parameters.spec import Whole as Whole
from gpumse.parameters.spec import relative_to as relative_to
from gpumse.parameters.tree import check_labels as check_labels
from gpumse.parameters.tree import leaves as leaves
from gpumse.parameters.tree import refuse_alternatives as refuse_alternatives
from gpumse.parameters.tree import to_data as to_data
