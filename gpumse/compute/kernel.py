"""How a kernel is declared.

A kernel is a C++ function of the same name in `kernels/`, and a NumPy twin. Both take the declared
inputs and integers by name. The C++ function also takes its outputs and scratch, and may take any
dimension's size, by name.

A dimension or integer in UPPER CASE is an `int` template parameter of the C++ function. One in
lower case is passed at run time, so it can grow without a recompile.

An array reaches the function as a view of its lane's rows. One with no dimensions may instead be
taken as a value: `Real` for an input, and `Real&` for an output.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Literal, TypeAlias

import numpy as np

Array: TypeAlias = Any
"""A NumPy or a CuPy array."""

Sizes = Mapping[str, int]

TILE = 8
"""So many SIMD vectors keep a CPU busy through a chain of dependent steps."""


class Argument:
    """An array argument, by the names or sizes of its dimensions."""

    dtype: ClassVar[type[np.generic] | None] = None  # None: the working precision
    ctype: ClassVar[str] = "real"
    has_lanes: ClassVar[bool] = True

    def __init__(self, *dims: str | int) -> None:
        self.dims = dims

    def shape(self, sizes: Sizes) -> tuple[int, ...]:
        return tuple([sizes.get(dim, dim) for dim in self.dims]) if self.dims else ()  # type: ignore[arg-type]


class Reals(Argument):
    """Shape (*dims, lane), in the working precision. An input may have one lane for all."""


class YearlyReals(Reals):
    """An output of `Reals` whose size goes by the years. A fused kernel keeps it in memory."""


class Words(Argument):
    """Shape (*dims, lane), of 32-bit words."""

    dtype = np.uint32
    ctype = "unsigned"


class Statuses(Argument):
    """Shape (*dims, lane), of `Status` codes."""

    dtype = np.int8
    ctype = "signed char"


class Indices(Argument):
    """An input of shape `dims` that all lanes share, such as the age of each series."""

    dtype = np.int32
    ctype = "int"
    has_lanes = False


class Counters(Argument):
    """An output of shape `dims`, from zero, to which all lanes add."""

    dtype = np.uint32
    ctype = "unsigned"
    has_lanes = False


class Scalar(Argument):
    """An input that is a plain number, cast to the working precision."""

    has_lanes = False


@dataclass(frozen=True, eq=False)
class Kernel:
    """A kernel's signature, its two implementations, and a case on which they must agree."""

    name: str
    """The name of the C++ function, without its namespace."""
    header: str
    """The file that holds the function: a path within `kernels/`, or an absolute one."""
    inputs: Mapping[str, Argument]
    """The arrays and plain numbers that it reads, by name."""
    outputs: Mapping[str, Argument]
    """The arrays that it writes, by name, in the order in which a launch returns them."""
    twin: Callable[..., tuple[Array, ...]]
    """Returns the outputs in their declared order. Its inputs come broadcast to every lane."""
    example: Callable[[np.random.Generator, int], dict[str, Any]]
    """Typical arguments for so many lanes, real ones in float64."""
    integers: tuple[str, ...] = ()
    """The names of its whole-number arguments, other than the sizes of its inputs."""
    scratch: Mapping[str, Callable[[Sizes], int]] = field(default_factory=dict)
    """Rows of working space per lane, from the sizes and integers."""
    vectors: Literal[1, 2] = 1
    """SIMD vectors in flight on a CPU: one, or two for a long chain of dependent steps."""
    tile: int = 1
    """How many vectors it takes at once on a CPU. If several, each view comes as a `Tile`."""
    tolerance: tuple[float, float] = (1e-12, 2e-5)
    """How far an example's output may be from the twin's, as a share of its largest value, in
    float64 and float32."""

    @cached_property
    def arguments(self) -> frozenset[str]:
        """The names that a launch takes."""
        return frozenset((*self.inputs, *self.integers))

    @cached_property
    def scalars(self) -> tuple[str, ...]:
        """The inputs that are plain numbers."""
        return tuple(name for name, given in self.inputs.items() if isinstance(given, Scalar))

    @cached_property
    def histories(self) -> tuple[str, ...]:
        """The outputs that are declared as a `YearlyReals`."""
        return tuple(name for name, given in self.outputs.items() if isinstance(given, YearlyReals))

    @cached_property
    def given_dims(self) -> tuple[str, ...]:
        """The integers that are also dimensions of inputs."""
        dims = {dim for declared in self.inputs.values() for dim in declared.dims}
        return tuple(name for name in self.integers if name in dims)
