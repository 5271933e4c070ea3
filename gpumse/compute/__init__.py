"""Backends, the checked launcher, and addressed random numbers."""

from gpumse.compute.backend import Backend as Backend
from gpumse.compute.backend import Interrupted as Interrupted
from gpumse.compute.backend import on_device as on_device
from gpumse.compute.broadcast import Broadcast as Broadcast
from gpumse.compute.choose import BackendName as BackendName
from gpumse.compute.choose import Precision as Precision
from gpumse.compute.choose import get_backend as get_backend
from gpumse.compute.kernel import TILE as TILE
from gpumse.compute.kernel import Array as Array
from gpumse.compute.kernel import Counters as Counters
from gpumse.compute.kernel import Indices as Indices
from gpumse.compute.kernel import Kernel as Kernel
from gpumse.compute.kernel import Reals as Reals
from gpumse.compute.kernel import Scalar as Scalar
from gpumse.compute.kernel import Statuses as Statuses
from gpumse.compute.kernel import Words as Words
from gpumse.compute.kernel import YearlyReals as YearlyReals
from gpumse.compute.lanes import Lanes as Lanes
from gpumse.compute.lanes import YearTable as YearTable
from gpumse.compute.margins import lowered as lowered
from gpumse.compute.margins import raised as raised
from gpumse.compute.memory import free_memory as free_memory
from gpumse.compute.sums import total as total
from gpumse.compute.sums import weighted_sum as weighted_sum
