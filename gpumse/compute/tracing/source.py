"""The whole source text of a fused kernel, the same for a CPU's compiler and for NVRTC."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gpumse.compute.kernel import TILE
from gpumse.compute.source import call, pasted
from gpumse.compute.tracing.calls import Call, Route
from gpumse.compute.tracing.cases import Case, Placed
from gpumse.compute.tracing.statements import STATE, Statements

ENTRY = "launch_fused"
_PARAMETERS: dict[Route, str] = {
    "cells": "Rows",
    "memory": "Tile<In>",
    "number": "real",
    "indices": "const int*",
    "replicates": "Tile<WordsIn>",
    "scratch": "Tile<Scratch>",
    "size": "Size",
}


class Source(NamedTuple):
    text: str
    numbers: dict[Case, int]
    """That by which a step asks for each case. Cases with the same statements share one."""
    tile: int


def write_source(cases: Sequence[Case], precision: int) -> Source:
    """Write the kernel that runs some cases in any order."""
    cases = list(dict.fromkeys(cases))
    outputs: dict[Call, set[str]] = {}
    for case in cases:
        for placed in case.work.nodes:
            if isinstance(operation := placed.node.operation, Call):
                used = _used_outputs(operation, placed, case)
                outputs.setdefault(_shared(operation), set()).update(used)
    names = {one: f"{one.kernel.name}_{number}" for number, one in enumerate(outputs)}

    def callee(one: Call) -> tuple[str, set[str]]:
        return names[_shared(one)], outputs[_shared(one)]

    bodies: dict[tuple[str, int], int] = {}
    numbers = {}
    for case in cases:
        body = Statements(case, callee).text(), len(case.work.integers)
        numbers[case] = bodies.setdefault(body, len(bodies))
    # An assessment's history fills the cache, so it goes one vector at a time.
    tile = 1 if any(one.kernel.histories for one in outputs) else TILE
    needed = ["core/fused.h", *sorted({one.kernel.header for one in outputs})]
    headers = pasted(needed, precision, 1, tile)
    parts = [
        f'#define FUSED\n{headers}\n#line 1 "fused kernel"\nnamespace gpumse {{',
        *(_function(names[one], one, used, headers) for one, used in outputs.items()),
        _state(cases),
        *(
            f"STEP_FN void step_{number}(State& state, Frame frame, const Size* n) {{\n{text}\n}}"
            for (text, _), number in bodies.items()
        ),
        _run([integers for _, integers in bodies]),
        "}\n",
    ]
    return Source("\n\n".join(parts), numbers, tile)


def _used_outputs(one: Call, placed: Placed, case: Case) -> Iterator[str]:
    local = (name for name, route in one.routes if route == "cells" and name in one.kernel.outputs)
    for name, cells in zip(local, placed.results, strict=True):
        if not case.work.cells.isdisjoint(cells):
            yield name


def _shared(one: Call) -> Call:
    """Return a call without the differences that its function need not know of."""
    rows: Route = "memory" if one.kernel.histories else "cells"
    routes = (
        (name, rows if route in ("cells", "constant") and name in one.kernel.inputs else route)
        for name, route in one.routes
    )
    return one._replace(routes=tuple(routes))


def _function(name: str, one: Call, used: set[str], headers: str) -> str:
    """Write a kernel's function for a tile. What no step reads is local, and so is not computed."""
    kernel = one.kernel
    sizes = dict(one.fixed)
    views = {key: str(size) for key, size in sizes.items()}
    parameters = []
    lines = []
    for key, route in one.routes:
        view = key
        if key not in kernel.outputs:
            parameters.append(f"{_PARAMETERS[route]} {key}")
            view = f"Tile<In>({key})" if route == "cells" else key
        elif route == "memory":
            parameters.append(f"Tile<Out> {key}")
        elif key in used:
            parameters.append(f"Results {key}")
            view = f"Tile<Out>({key})"
        elif kernel.histories:  # whose sizes are not compiled in
            view = "Tile<Out>{Out((real*)&unread, 0), 0}"
            lines[:] = ["Real unread;"]
        else:
            lines.append(f"Real {key}[TILE][{math.prod(kernel.outputs[key].shape(sizes))}];")
            view = f"Tile<Out>(results_in({key}))"
        is_by_lane = route not in ("number", "indices", "size")
        views[key] = view + "[v]" * (is_by_lane and kernel.tile == 1)
    statements = call(kernel, sizes, views, headers)
    if kernel.tile == 1:
        statements = ["FOR_TILE(v) {", *(f"    {line}" for line in statements), "}"]
    head = f"{'APART_FN' if kernel.histories else 'STEP_FN'} void {name}({', '.join(parameters)}) {{"
    return "\n".join([head, *(f"    {line}" for line in (*lines, *statements)), "}"])


def _state(cases: Sequence[Case]) -> str:
    counts = [Counter(case.next_kinds) for case in cases]
    fields = (
        f"    {kind} {name.removeprefix('state.')}[TILE][{max(1, *(n[kind] for n in counts))}];"
        for kind, name in STATE.items()
    )
    return "\n".join(["struct State {", *fields, "};"])


def _run(integers: Sequence[int]) -> str:
    """Write the loop over a program: each step's case and then its integers, until a case of -1."""
    return "\n".join(
        [
            "FN void run(const Frame& frame, const Size* n) {",
            "    State state;",
            "    while (*n >= 0) switch (*n++) {",
            *(
                f"        case {number}: step_{number}(state, frame, n), n += {count}; break;"
                for number, count in enumerate(integers)
            ),
            "    }\n}",
        ]
    )
