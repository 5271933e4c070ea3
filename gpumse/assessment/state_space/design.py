"""A model's equations as the tables that its kernel reads, with its parameters in SAM's order."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gpumse.assessment.inputs import Layout
from gpumse.assessment.state_space.equations import Block, Equation, Equations, Unknown
from gpumse.assessment.state_space.options import Chosen, ModelOptions
from gpumse.assessment.state_space.tables import (
    NEVER,
    Adjustment,
    AgeTerm,
    Correlation,
    Link,
    Pool,
    Reach,
    Residual,
    Structure,
    Use,
    Weight,
)
from gpumse.errors import InputError

MAX_AGES = 30
MAX_PARAMETERS = 300


class Family(NamedTuple):
    """What a kind of parameter starts from, and its bounds."""

    initial: float
    usual: tuple[float, float] = (-100, 100)
    """Beyond these the likelihood is nearly flat, so a search is softly held within them."""
    widest: tuple[float, float] = (-100, 100)
    """Beyond these, rounding would swamp the gradient."""
    is_shift: bool = False


_LOG_SD = (-4, 2), (-6.5, 5)
FAMILIES = {
    "logFpar": Family(0, is_shift=True),
    "logQpow": Family(0, (-3, 2), (-9, 5), is_shift=True),
    "logSdLogFsta": Family(-0.7, *_LOG_SD),
    "logSdLogN": Family(-0.35, *_LOG_SD),
    "logSdLogObs": Family(-0.35, *_LOG_SD),
    "transfIRARdist": Family(0.05, (-5, 3), (-10, 9)),
    # No correlation may be the ridge between two optima, of which the positive is the likelier.
    "sigmaObsParUS": Family(0.5, (-10, 10), (-10, 10)),
    "rec_pars": Family(0, is_shift=True),
    "itrans_rho": Family(0.5, (-3, 3), (-5, 5)),
    "logScale": Family(0, is_shift=True),
    "logXtraSd": Family(0, (-4, 4), (-6, 9)),
}


class Design:
    """One model of one data set, for any run of years."""

    def __init__(self, blocks: Sequence[Block], f_states: Sequence[int]) -> None:
        self.equations = [equation for block in blocks for equation in block.equations]
        self.ages = len(f_states)
        self.f_states = f_states
        self.states = self.ages + max(f_states) + 1
        found = {unknown for equation in self.equations for unknown in _unknowns(equation)}
        self.unknowns = sorted(
            found, key=lambda one: (list(FAMILIES).index(one.family), one.number)
        )
        self.families = [FAMILIES[unknown.family] for unknown in self.unknowns]
        self._places = {unknown: place for place, unknown in enumerate(self.unknowns)}
        self.residuals: list[Residual] = []
        self.pools: list[Pool] = []
        self.terms: list[AgeTerm] = []
        self.timing: list[float] = []
        self.correlations: list[Correlation] = []
        self.cell_count = 0
        for block in blocks:
            self._add_block(block)
            if len(self.residuals) == self.states:  # the steps have room for any correlation
                self.cell_count = self.ages + (self.states - self.ages) ** 2

    @property
    def names(self) -> list[str]:
        """Those of the parameters, as in SAM's table of them."""
        return [f"{unknown.family}_{unknown.number}" for unknown in self.unknowns]

    @property
    def recruits_row(self) -> int:
        """The residual of the recruits: the first step, unless that needs no earlier year."""
        return 0 if self.equations[0].source != NEVER else len(self.equations) - 1

    @functools.cached_property
    def of_f(self) -> NDArray[np.float64]:
        """By (age, state), 1 where the state is that age's log F."""
        by_f_state = np.equal.outer(self.f_states, range(self.states - self.ages))
        return np.hstack([np.zeros((self.ages, self.ages)), by_f_state])

    def unseen_ages(self, is_observed: NDArray[np.bool_]) -> tuple[int, ...]:
        """Return the first year's ages whose fish are not observed before they merge or leave."""
        is_seen = (is_observed[0] & np.greater_equal(self.f_states, 0)) | is_observed[1]
        last = self.ages - 1
        has_plus_group = len(self.equations[last].sums[0].ages) > 1
        apart = is_seen[:, :last] if has_plus_group else is_seen
        cohorts = {age: np.diagonal(apart, age) for age in range(1, last)} | {
            last: is_seen[:1, last]
        }
        return tuple(age for age, cohort in cohorts.items() if not cohort.any())

    def place(self, unknown: Unknown | None) -> int:
        """Return a parameter's position, or -1 for none."""
        return -1 if unknown is None else self._places[unknown]

    @functools.cached_property
    def uses(self) -> Use:
        """The kinds of term that must be compiled."""
        structures = {residual.structure for residual in self.residuals}
        is_used = {
            Use.CURVE: any(pool.link >= Link.RICKER for pool in self.pools),
            Use.POWER: any(pool.link < Link.RICKER and pool.shape >= 0 for pool in self.pools),
            Use.BIOMASS: any(term.weight != Weight.UNWEIGHTED for term in self.terms),
            Use.AR_ERRORS: Structure.AUTOREGRESSIVE in structures,
            Use.US_ERRORS: Structure.UNSTRUCTURED in structures,
        }
        return Use(sum(use for use in is_used if is_used[use]))

    @functools.cached_property
    def tables(self) -> dict[str, NDArray[np.int32]]:
        """The kernel's tables that hold in every year, by its names for them."""
        return {
            "residuals": _table(self.residuals, Residual),
            "pools": _table(self.pools, Pool),
            "terms": _table(self.terms, AgeTerm),
            "correlations": _table(self.correlations, Correlation),
            "reaches": _table(self._reaches(), Reach),
        }

    def adjustments(self, years: range) -> NDArray[np.int32]:
        """Return the `Adjustment` of each year and residual."""
        table = np.full((len(years), len(self.equations), len(Adjustment._fields)), -1, np.int32)
        for row, equation in enumerate(self.equations):
            table[:, row, 0] = self.place(equation.shift)
            for column, by_years in enumerate((equation.shifts, equation.extra_sds)):
                for span, unknown in by_years.items():
                    first, stop = (max(year - years.start, 0) for year in (span.start, span.stop))
                    table[first:stop, row, column] = self.place(unknown)
        return table

    def _add_block(self, block: Block) -> None:
        first = len(self.residuals)
        size = len(block.equations)
        for equation in block.equations:
            first_term = len(self.terms)
            self._add_pools(equation)
            residual = Residual(
                source=equation.source,
                first=first,
                size=size,
                cell=self.cell_count,
                first_term=first_term,
                end_term=len(self.terms),
                sd=self.place(equation.sd),
                shift_sign=equation.shift_sign,
                structure=block.structure,
                key=self.place(next(iter(equation.correlated_by), None)),
                is_fixed=equation.is_fixed,
                is_ahead=equation.is_ahead,
            )
            self.residuals.append(residual)
            self.cell_count += size
        joints = dict.fromkeys(one for row in block.equations for one in row.correlated_by)
        self.correlations += [Correlation(first, self.place(joint)) for joint in joints]

    def _add_pools(self, equation: Equation) -> None:
        for part in equation.sums:
            first = len(self.terms)
            for age in part.ages:
                state = age if self.f_states[age] < 0 else self.ages + self.f_states[age]
                self.terms.append(AgeTerm(age, state, part.form, part.weight))
                self.timing.append(part.timing)
            shape = self.place(part.shape)
            self.pools.append(Pool(len(self.residuals), first, len(self.terms), part.link, shape))

    def _reaches(self) -> list[Reach]:
        ends = defaultdict[Unknown, list[int]](list)
        levels = set()
        for equation, residual in zip(self.equations, self.residuals, strict=True):
            for unknown in _unknowns(equation):
                ends[unknown] += [residual.first, residual.first + residual.size]
            if equation.shift_sign > 0:
                levels |= {equation.shift, *equation.shifts.values()}
        return [
            Reach(min(ends[unknown]), max(ends[unknown]), family.is_shift, unknown in levels)
            for unknown, family in zip(self.unknowns, self.families, strict=True)
        ]


@functools.lru_cache(maxsize=32)
def design_of(
    options: ModelOptions,
    layout: Layout,
    plus_group: bool,
    fbar: range,
    unseen: tuple[int, ...] = (),
) -> Design:
    """Return the model that some options give a data set, or raise `InputError`.

    `fbar` may be empty until it is known. `unseen` are the ages of the first year's year classes
    that are never observed apart.
    """
    if not 2 <= len(layout.ages) <= MAX_AGES:
        message = f"the state-space model takes 2 to {MAX_AGES} ages, but there are"
        raise InputError(f"{message} {len(layout.ages)}; choose another plus group")
    if not layout.series:
        message = "the state-space model needs an index, since catches alone cannot size a stock"
        raise InputError(f"{message}; add a survey")
    equations = Equations(Chosen(options, layout), layout, plus_group, fbar)
    design = Design(list(equations.blocks(unseen)), equations.f_states)
    if len(design.unknowns) > MAX_PARAMETERS:
        message = f"the model has {len(design.unknowns)} parameters, and at most {MAX_PARAMETERS}"
        raise InputError(f"{message} are fitted; let more ages share one")
    return design


def _unknowns(equation: Equation) -> list[Unknown]:
    named = [equation.sd, equation.shift, *equation.correlated_by]
    named += [*equation.shifts.values(), *equation.extra_sds.values()]
    return list(filter(None, [*named, *(part.shape for part in equation.sums)]))


def _table(rows: Sequence[tuple[int, ...]], kind: Any) -> NDArray[np.int32]:
    return np.array(rows, np.int32).reshape(-1, len(kind._fields))
