"""The few kinds of step in a trace, each without the nodes that nothing needs.

The *state* is the cells that a later step reads. A step whose nodes and state fit a case that an
earlier step has made takes that case, even if it needs less. So the last years make none of their
own, and another number of years gives the same cases.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from gpumse.compute.tracing.calls import Call
from gpumse.compute.tracing.graph import Cells, Kind, Node, Pattern, Step


class Placed(NamedTuple):
    """A node, with the cells that it reads and makes and the place of its integers."""

    node: Node
    operands: list[Cells]
    results: list[range]
    integers: range


@dataclass(frozen=True, eq=False)
class Slice:
    """The nodes of a pattern that some of its cells need, or that write in memory."""

    nodes: list[Placed]
    wanted: frozenset[int]
    cells: frozenset[int]
    """All that are read or wanted. Imports are negative."""

    @cached_property
    def imports(self) -> list[int]:
        """Their positions among the step's."""
        return sorted(~cell for cell in self.cells if cell < 0)

    @cached_property
    def integers(self) -> list[int]:
        """Their positions among the step's."""
        return [position for placed in self.nodes for position in placed.integers]


@dataclass(frozen=True, eq=False)
class StepCase:
    """What some steps do: their nodes, and how they change the state."""

    work: Slice
    kinds: tuple[Kind, ...]
    """Of each cell of the state that it is given."""
    sources: dict[int, int]
    """The position in that state of each import."""
    kept: list[int]
    """The positions that go on into the next state. The `made` cells follow them."""
    made: list[int]
    next_kinds: tuple[Kind, ...]


def find_cases(steps: Sequence[Step]) -> list[StepCase]:
    """Return the case of each step."""
    slices, last_use = _slices(steps)
    known: defaultdict[tuple[Pattern, tuple[Kind, ...]], list[StepCase]] = defaultdict(list)
    state: list[int] = []
    kinds: tuple[Kind, ...] = ()
    cases = []
    for number, (step, work) in enumerate(zip(steps, slices, strict=True)):
        kept = [at for at, cell in enumerate(state) if last_use.get(cell, 0) > number]
        alike = known[step.pattern, kinds]
        case = next((case for case in alike if _fits(case, step, work, state, kept)), None)
        if case is None:
            case = _new_case(step, work, state, kinds, kept)
            alike.append(case)
        state = [state[at] for at in case.kept] + [step.first_cell + cell for cell in case.made]
        kinds = case.next_kinds
        cases.append(case)
    return cases


def _fits(case: StepCase, step: Step, work: Slice, state: list[int], kept: list[int]) -> bool:
    return (
        work.wanted <= case.work.wanted
        and all(state[at] == step.imports[source] for source, at in case.sources.items())
        and set(kept).issubset(case.kept)
    )


def _new_case(
    step: Step, work: Slice, state: list[int], kinds: tuple[Kind, ...], kept: list[int]
) -> StepCase:
    positions = {cell: at for at, cell in enumerate(state)}
    sources = {source: positions[step.imports[source]] for source in work.imports}
    made = {
        cell: kind
        for placed in work.nodes
        for (kind, _), cells in zip(placed.node.results, placed.results, strict=True)
        for cell in cells
        if cell in work.wanted
    }
    return StepCase(
        work, kinds, sources, kept, list(made), (*(kinds[at] for at in kept), *made.values())
    )


def _slices(steps: Sequence[Step]) -> tuple[list[Slice], dict[int, int]]:
    """Return what each step must do, and the last step that reads each cell of the state."""
    known: dict[tuple[Pattern, frozenset[int]], Slice] = {}
    slices = []
    last_use: dict[int, int] = {}
    live: set[int] = set()
    for number, step in reversed(list(enumerate(steps))):
        own = {cell for cell in live if cell >= step.first_cell}
        key = step.pattern, frozenset(cell - step.first_cell for cell in own)
        if key not in known:
            known[key] = _slice(*key)
        slices.append(known[key])
        live -= own
        for source in known[key].imports:
            live.add(step.imports[source])
            last_use.setdefault(step.imports[source], number)
    return slices[::-1], last_use


def _slice(pattern: Pattern, wanted: frozenset[int]) -> Slice:
    needed = set(wanted)
    nodes = []
    for placed in reversed(list(_placed(pattern))):
        if _writes(placed.node) or not needed.isdisjoint(itertools.chain(*placed.results)):
            nodes.append(placed)
            for cells in placed.operands:
                needed.update(cells.ravel().tolist())
    return Slice(nodes[::-1], wanted, frozenset(needed))


def _writes(node: Node) -> bool:
    operation = node.operation
    return bool(operation.kernel.histories) if isinstance(operation, Call) else not node.results


def _placed(pattern: Pattern) -> Iterator[Placed]:
    read = 0
    made = 0
    integers = 0
    for node in pattern.nodes:
        operands = []
        for _, shape in node.operands:
            size = math.prod(shape)
            operands.append(pattern.cells[read : read + size].reshape(shape))
            read += size
        results = []
        for _, shape in node.results:
            results.append(range(made, made + math.prod(shape)))
            made = results[-1].stop
        yield Placed(node, operands, results, range(integers, integers + node.integers))
        integers += node.integers
