"""A launch of a kernel on symbolic arrays, which becomes a call of its C++ function."""

from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from gpumse.compute.kernel import Indices, Kernel, Scalar, Sizes
from gpumse.compute.tracing.constants import bits_of
from gpumse.compute.tracing.graph import Graph
from gpumse.compute.tracing.refusal import Untraceable
from gpumse.compute.tracing.series import Series, Stored
from gpumse.compute.tracing.symbolic import Symbolic
from gpumse.compute.tracing.traced import Traced

Route = Literal["cells", "constant", "memory", "number", "indices", "replicates", "scratch", "size"]
"""How an argument reaches the function."""
INTEGERS: dict[Route, int] = {"cells": 0, "replicates": 0, "memory": 2}
"""How many of a step's integers an argument takes, if not one."""


class Replicates(Traced):
    """Stands for the label of each lane's replicate."""

    def __init__(self, graph: Graph) -> None:
        super().__init__(graph, np.array(-1), np.dtype(np.uint32))


class Call(NamedTuple):
    """The operation of a node that calls a kernel's function."""

    kernel: Kernel
    fixed: tuple[tuple[str, int], ...]
    """The sizes and switches that are compiled in."""
    routes: tuple[tuple[str, Route], ...]
    """Those of all other arguments, in the order of the node's operands, results and integers."""


def record_call(
    graph: Graph, kernel: Kernel, inputs: Mapping[str, Any], sizes: Sizes, switches: set[str]
) -> tuple[Symbolic, ...]:
    """Record a launch, and return its outputs. `switches` are the integers that are truth values."""
    if not all(declared.has_lanes for declared in kernel.outputs.values()):
        raise Untraceable(f"the kernel {kernel.name}")
    routes: dict[str, Route] = {}
    operands = []
    integers: list[int] = []
    held = []  # so that no output takes over the memory of an argument
    for name, value in inputs.items():
        if isinstance(value, Replicates):
            routes[name] = "replicates"
        elif isinstance(value, Traced):
            routes[name] = "cells"
            operands.append(Traced.of(graph, value))
        elif isinstance(value, Series):
            routes[name] = "memory"
            held.append(value.stored())
            integers += held[-1].spacing()
        else:
            routes[name], place = _known(graph, kernel, name, value)
            integers.append(place)

    histories = {}
    results = []
    for name, declared in kernel.outputs.items():
        rows = declared.shape(sizes)
        if name in kernel.histories:
            routes[name] = "memory"
            histories[name] = Stored.new(graph, rows, graph.dtype, grows=True)
            integers += histories[name].region.first, 1
        else:
            routes[name] = "cells"
            results.append((graph.kind(graph.dtype), rows))
    scratch = [graph.memory.allocate(rows(sizes), grows=True) for rows in kernel.scratch.values()]
    routes |= dict.fromkeys(kernel.scratch, "scratch")
    integers += [region.first for region in scratch]

    fixed = _fixed(kernel, sizes, routes, switches)
    for name in sorted(sizes.keys() - fixed.keys()):
        routes[name] = "size"
        integers.append(sizes[name])
    call = Call(kernel, tuple(fixed.items()), tuple(routes.items()))
    cells = iter(graph.add(call, operands, tuple(results), integers))
    return tuple(
        histories[name]
        if name in histories
        else Traced(graph, next(cells), np.dtype(declared.dtype or graph.dtype))
        for name, declared in kernel.outputs.items()
    )


def _known(graph: Graph, kernel: Kernel, name: str, value: Any) -> tuple[Route, int]:
    declared = kernel.inputs[name]
    if isinstance(declared, Scalar):
        return "number", bits_of(value, graph.dtype)
    if isinstance(declared, Indices):
        return "indices", graph.constants.place_words(value)
    return "constant", graph.constants.place(value)


def _fixed(
    kernel: Kernel, sizes: Sizes, routes: Mapping[str, Route], switches: set[str]
) -> dict[str, int]:
    """Choose the sizes to compile in. A kernel with histories is too large to be built twice."""
    names = {name for name in sizes if name.isupper()}
    if not kernel.histories:
        arrays = {**kernel.inputs, **kernel.outputs}
        dims = {name: set(declared.dims) for name, declared in arrays.items()}
        growing = set().union(*(dims[name] for name in arrays if routes[name] == "memory"))
        names |= switches | (sizes.keys() & set().union(*dims.values()) - growing)
    return {name: sizes[name] for name in sorted(names)}
