"""A launch of a kernel on symbolic arrays, which becomes a call of its C++ function."""

import functools
from collections.abc import Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from gpumse.compute.kernel import Argument, Indices, Kernel, Scalar, Sizes
from gpumse.compute.source import split_sizes
from gpumse.compute.tracing.constants import bits_of
from gpumse.compute.tracing.graph import Graph
from gpumse.compute.tracing.refusal import Untraceable
from gpumse.compute.tracing.symbolic import Symbolic
from gpumse.compute.tracing.traced import Traced
from gpumse.compute.tracing.yearly import InMemory, Yearly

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
    graph: Graph, kernel: Kernel, inputs: Mapping[str, Any], sizes: Sizes, switches: tuple[str, ...]
) -> tuple[Symbolic, ...]:
    """Record a launch, and return its outputs. `switches` name its truth values."""
    routes: list[Route] = []
    operands = []
    integers: list[int] = []
    held = []  # so that no output takes over the memory of an argument
    for name, value in inputs.items():
        if isinstance(value, Replicates):
            routes.append("replicates")
        elif isinstance(value, Traced):
            routes.append("cells")
            operands.append(Traced.of(graph, value))
        elif isinstance(value, Yearly):
            routes.append("memory")
            held.append(value.stored())
            integers += held[-1].spacing()
        else:
            route, place = _known(graph, kernel.inputs[name], value)
            routes.append(route)
            integers.append(place)

    plan = _plan(kernel, tuple(routes), tuple(sizes), switches)
    histories = {}
    for name in kernel.histories:
        histories[name] = InMemory.new(graph, kernel.outputs[name].shape(sizes), graph.dtype, True)
        integers += histories[name].region.first, 1
    scratch = [graph.memory.allocate(rows(sizes), grows=True) for rows in kernel.scratch.values()]
    integers += [region.first for region in scratch]
    integers += [sizes[name] for name in plan.free]
    call = Call(kernel, tuple([(name, sizes[name]) for name in plan.fixed]), plan.routes)
    real = graph.kind(graph.dtype)
    forms = tuple([(real, declared.shape(sizes)) for declared in plan.results])
    cells = iter(graph.add(call, operands, forms, integers))
    return tuple(
        [
            histories[name]
            if name in histories
            else Traced(graph, next(cells), np.dtype(declared.dtype or graph.dtype))
            for name, declared in kernel.outputs.items()
        ]
    )


def _known(graph: Graph, declared: Argument, value: Any) -> tuple[Route, int]:
    if isinstance(declared, Scalar):
        return "number", bits_of(value, graph.dtype)
    if isinstance(declared, Indices):
        return "indices", graph.constants.place_words(value)
    return "constant", graph.constants.place(value)


class _Plan(NamedTuple):
    fixed: list[str]
    free: list[str]
    routes: tuple[tuple[str, Route], ...]
    results: list[Argument]


@functools.cache
def _plan(
    kernel: Kernel, given: tuple[Route, ...], sizes: tuple[str, ...], switches: tuple[str, ...]
) -> _Plan:
    """Choose the sizes to compile in, and the routes that follow those of the inputs."""
    if not all(declared.has_lanes for declared in kernel.outputs.values()):
        raise Untraceable(f"the kernel {kernel.name}")
    routes = dict(zip(kernel.inputs, given, strict=True))
    routes |= dict.fromkeys(kernel.histories, "memory")
    local = {name: kind for name, kind in kernel.outputs.items() if name not in kernel.histories}
    routes |= dict.fromkeys(local, "cells")
    routes |= dict.fromkeys(kernel.scratch, "scratch")
    fixed = set(split_sizes(sizes)[0])
    if not kernel.histories:  # one that has them is too large to be compiled twice
        arrays = {**kernel.inputs, **kernel.outputs}
        growing = {dim for name in arrays if routes[name] == "memory" for dim in arrays[name].dims}
        dims = {dim for declared in arrays.values() for dim in declared.dims} - growing
        fixed |= dims.union(switches).intersection(sizes)  # type: ignore[arg-type]
    free = sorted(set(sizes) - fixed)
    routes |= dict.fromkeys(free, "size")
    return _Plan(sorted(fixed), free, tuple(routes.items()), list(local.values()))
