"""A model's equations, written out from its options: one for each residual of a year."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import count
from typing import NamedTuple

from gpumse.assessment.inputs import CATCH, Layout, Series
from gpumse.assessment.state_space.options import Chosen
from gpumse.assessment.state_space.tables import (
    ALWAYS_ZERO,
    NEVER,
    UNSEEN_AT_FIRST,
    Link,
    Structure,
    TermForm,
    Weight,
)
from gpumse.errors import InputError, brief

_MEASURES = {
    "ssb": (TermForm.SPAWNING, Weight.OF_SPAWNERS),
    "catch": (TermForm.CAUGHT, Weight.OF_CATCH),
    "exploited_biomass": (TermForm.EXPLOITED, Weight.OF_CATCH),
    "biomass": (TermForm.ALIVE, Weight.OF_STOCK),
    "numbers": (TermForm.ALIVE, Weight.UNWEIGHTED),
    "fbar": (TermForm.FISHING, Weight.OF_MEAN),
}
_FAMILIES = {
    "catchability_keys": "logFpar",
    "power_keys": "logQpow",
    "f_sd_keys": "logSdLogFsta",
    "process_sd_keys": "logSdLogN",
    "sd_keys": "logSdLogObs",
    "correlation_keys": "transfIRARdist",
    "catch_scaling": "logScale",
}
_MAY_BE_NONE = ("catchability_keys", "power_keys", "catch_scaling", "f_states")


class Unknown(NamedTuple):
    """A parameter, by SAM's name for its family and its number in that."""

    family: str
    number: int


class Sum(NamedTuple):
    """The log of a sum over some ages, as it enters a prediction."""

    ages: Sequence[int]
    form: TermForm = TermForm.ALIVE
    timing: float = 0
    weight: Weight = Weight.UNWEIGHTED
    link: Link = Link.ADDED
    shape: Unknown | None = None


@dataclass(frozen=True)
class Equation:
    """One residual: where its value comes from, what predicts it, and how it varies."""

    source: int
    sums: tuple[Sum, ...]
    sd: Unknown | None = None
    shift: Unknown | None = None
    shift_sign: int = 1
    shifts: Mapping[range, Unknown] = field(default_factory=dict)
    """By years, in place of `shift`."""
    extra_sds: Mapping[range, Unknown] = field(default_factory=dict)
    is_fixed: bool = False
    is_ahead: bool = False
    correlated_by: tuple[Unknown, ...] = ()
    """The parameters that join it to the equations before it in its block."""
    fleet: str | None = None
    age: int = 0


class Block(NamedTuple):
    """Equations whose errors are correlated."""

    equations: Sequence[Equation]
    structure: Structure = Structure.INDEPENDENT


class Equations:
    """Writes the blocks of a model. An age is known here by its position."""

    def __init__(self, chosen: Chosen, layout: Layout, plus_group: bool, fbar: range) -> None:
        self._chosen = chosen
        self._layout = layout
        self._plus_group = plus_group
        self._fbar = fbar
        self._ages = range(len(layout.ages))
        self._unused = {
            name: count(max(chosen.every(name), default=-1) + 1)
            for name in ("catchability_keys", "sd_keys", "correlation_keys")
        }
        self._unstructured = count()
        self.f_states = self._f_states()
        """The F state of each age, from 0; or -1."""
        self._fished = [age for age in self._ages if self.f_states[age] >= 0]

    def blocks(self, unseen: Sequence[int]) -> Iterator[Block]:
        """Return the steps of N and of F, then the observations."""
        recruits, *survivors = self._numbers()
        is_step = recruits.source == ALWAYS_ZERO and len(recruits.sums) == 1 and not recruits.shifts
        yield Block([recruits if is_step else Equation(NEVER, (Sum([0]),))])
        yield from (Block([equation]) for equation in survivors)
        yield from self._f_steps()
        yield from self._catches()
        for position, fleet in enumerate(self._layout.fleets):
            own = [(n, one) for n, one in enumerate(self._layout.series) if one.fleet == position]
            if len({one.has_ages for _, one in own}) > 1:
                message = f"{fleet} has an index at age and one without; make them two fleets"
                raise InputError(message, ("biomass_index",))
            series = {one.age: (number, one) for number, one in own}
            yield from self._survey(fleet, series) if series else ()
        # Under the flat prior such a year class could dwindle to nothing, and have no mode.
        for age in unseen:
            steady = Sum([age - 1], timing=1), Sum([age], link=Link.SUBTRACTED)
            yield Block([Equation(UNSEEN_AT_FIRST - age, steady, is_fixed=True)])
        if not is_step:  # it then involves one year's state alone, as an observation does
            yield Block([recruits])

    def _keys(
        self, name: str, fleet: str | None, ages: Sequence[int], usual: Sequence[int]
    ) -> list[int]:
        """Return an option's number at some ages. `usual` numbers them from 0 by default."""
        given = self._chosen.get(name, fleet)
        if given is None:
            own = self._unused.get(name, count())
            numbers = [next(own) for _ in range(max(usual, default=-1) + 1)]
            return [numbers[key] if key >= 0 else -1 for key in usual]
        return self._picked(given, name, fleet, ages)

    def _picked(
        self, given: Sequence[int], name: str, fleet: str | None, ages: Sequence[int]
    ) -> list[int]:
        width = len(self._ages) - (name == "correlation_keys")
        if len(given) != width and (fleet is None or len(given) != len(ages)):
            own = f", or {len(ages)} for its own" if fleet and len(ages) < width else ""
            message = f"has {len(given)} values, but needs {width} for the stock's ages{own}"
            raise self._chosen.fault(message, name, fleet)
        return [given[age] for age in ages] if len(given) == width else list(given)

    def _unknowns(
        self, name: str, fleet: str | None, ages: Sequence[int], usual: Sequence[int]
    ) -> list[Unknown | None]:
        keys = self._keys(name, fleet, ages, usual)
        lacking = [age for age, key, use in zip(ages, keys, usual, strict=True) if key < 0 <= use]
        if lacking and name not in _MAY_BE_NONE:
            labels = brief(self._layout.ages[age] for age in lacking)
            where = "after" if name == "correlation_keys" else "at"
            raise self._chosen.fault(f"needs a parameter {where} age {labels}", name, fleet)
        return [Unknown(_FAMILIES[name], key) if key >= 0 else None for key in keys]

    def _f_states(self) -> list[int]:
        caught = [age for age in self._ages if age not in self._layout.uncaught]
        usual = dict(zip(caught, _last_two_shared(len(caught)), strict=True))
        keys = self._keys("f_states", None, self._ages, [usual.get(age, -1) for age in self._ages])
        states = sorted(set(keys) - {-1})
        if blind := [
            age for age in self._ages if keys[age] not in (-1, *map(keys.__getitem__, caught))
        ]:
            labels = brief(self._layout.ages[age] for age in blind)
            message = f"gives age {labels} an F of its own, but it has no catch; make that -1"
            raise self._chosen.fault(message, "f_states")
        if not states:
            raise self._chosen.fault("no age has both a catch and an F", "f_states")
        return [states.index(key) if key >= 0 else -1 for key in keys]

    def _numbers(self) -> list[Equation]:
        usual = [min(age, 1) for age in self._ages]
        sds = self._unknowns("process_sd_keys", None, self._ages, usual)
        equations = [replace(self._recruits(), sd=sds[0])]
        for age in self._ages[1:]:
            before = [age - 1, age] if self._plus_group and age == self._ages[-1] else [age - 1]
            equations.append(Equation(ALWAYS_ZERO, (Sum(before, timing=1),), sds[age], age=age))
        return equations

    def _recruits(self) -> Equation:
        model = self._chosen.get("recruitment") or "random_walk"
        own = Sum([0], link=Link.SUBTRACTED)
        if model == "random_walk":
            return Equation(ALWAYS_ZERO, (Sum([0]),))
        if model == "levels":
            ends = [-(10**6), *sorted(set(self._chosen.get("recruitment_breaks") or ())), 10**6]
            periods = [range(ends[i] + 1, ends[i + 1] + 1) for i in range(len(ends) - 1)]
            levels = {years: Unknown("rec_pars", i) for i, years in enumerate(periods)}
            return Equation(ALWAYS_ZERO, (own,), shifts=levels)
        if (lag := self._layout.ages[0]) > 1:
            message = f"a curve needs a first age of 0 or 1, but that is {lag}; choose another"
            raise self._chosen.fault(message, "recruitment")
        link = Link.RICKER if model == "ricker" else Link.BEVERTON_HOLT
        curve = Sum(
            self._ages, TermForm.SPAWNING, 0, Weight.OF_SPAWNERS, link, Unknown("rec_pars", 1)
        )
        return Equation(
            ALWAYS_ZERO, (curve,) if lag else (curve, own), shift=Unknown("rec_pars", 0)
        )

    def _f_steps(self) -> Iterator[Block]:
        ages = [self.f_states.index(state) for state in range(max(self.f_states) + 1)]
        sds = self._unknowns("f_sd_keys", None, ages, [0] * len(ages))
        steps = [
            Equation(ALWAYS_ZERO, (Sum([age], TermForm.FISHING),), sd)
            for age, sd in zip(ages, sds, strict=True)
        ]
        correlation = self._chosen.get("f_correlation") or "ar"
        if correlation == "independent" or len(steps) == 1:
            yield from (Block([step]) for step in steps)
            return
        steps[1] = replace(steps[1], correlated_by=(Unknown("itrans_rho", 0),))
        yield Block(
            steps, Structure.EQUAL_STEPS if correlation == "equal" else Structure.DECAYING_STEPS
        )

    def _catches(self) -> Iterator[Block]:
        scaling = {
            range(year, year + 1): self._picked(keys, "catch_scaling", None, self._ages)
            for year, keys in (self._chosen.get("catch_scaling") or {}).items()
        }
        equations = []
        for age in self._ages:
            shifts = {y: Unknown("logScale", k[age]) for y, k in scaling.items() if k[age] >= 0}
            caught = Equation(age, (Sum([age], TermForm.CAUGHT),), shift_sign=-1, shifts=shifts)
            equations.append(caught if age in self._fished else Equation(NEVER, (Sum([age]),)))
        ages = range(self._fished[0], self._fished[-1] + 1)
        yield from (Block([equation]) for equation in equations[: ages.start])
        yield from self._with_errors(CATCH, ages, equations[ages.start : ages.stop])
        yield from (Block([equation]) for equation in equations[ages.stop :])

    def _survey(self, fleet: str, series: Mapping[int, tuple[int, Series]]) -> Iterator[Block]:
        ages = range(min(series), max(series) + 1)
        last = series[ages[-1]][1]
        timing = (last.start + last.end) / 2
        shifts = self._unknowns("catchability_keys", fleet, ages, _last_two_shared(len(ages)))
        powers = self._unknowns("power_keys", fleet, ages, [-1] * len(ages))
        equations = []
        for age, shift, power in zip(ages, shifts, powers, strict=True):
            if age not in series:
                equations.append(Equation(NEVER, (Sum([age]),)))
                continue
            is_plus = age == ages[-1] and last.has_ages and self._ends_in_plus_group(fleet, last)
            counted = Sum(self._ages[age:] if is_plus else [age], timing=timing, shape=power)
            sums = (counted,) if last.has_ages else self._biomass(fleet, timing, power)
            number, own = series[age]
            source = len(self._ages) + number
            equations.append(Equation(source, sums, shift=shift, is_ahead=own.is_ahead))
        yield from self._with_errors(fleet, ages, equations)

    def _ends_in_plus_group(self, fleet: str, last: Series) -> bool:
        given = self._chosen.get("plus_groups", fleet)
        if last.age < self._ages[-1]:
            return bool(last.is_plus_group if given is None else given)
        if given not in (None, self._plus_group):
            message = "the last age is the stock's, so it must be a plus group if that is one"
            raise self._chosen.fault(message, "plus_groups", fleet)
        return False  # there is no older age to add

    def _biomass(self, fleet: str, timing: float, power: Unknown | None) -> tuple[Sum, ...]:
        measure = self._chosen.get("biomass_measures", fleet) or "ssb"
        if measure not in _MEASURES:
            raise self._chosen.fault(
                "it must say what the index follows", "biomass_measures", fleet
            )
        if power and measure not in ("ssb", "exploited_biomass"):
            message = f'an index of "{measure}" can have no power; make it -1'
            raise self._chosen.fault(message, "power_keys", fleet)
        form, weight = _MEASURES[measure]
        ages: Sequence[int] = (
            self._ages if form in (TermForm.ALIVE, TermForm.SPAWNING) else self._fished
        )
        if measure == "fbar":
            ages = self._fbar or self._fished
            if not set(ages) <= set(self._fished):
                raise self._chosen.fault("every age of Fbar needs an F", "biomass_measures", fleet)
        if measure != "exploited_biomass":
            return (Sum(ages, form, timing, weight, shape=power),)
        whole = Sum(ages, TermForm.FISHING, link=Link.SUBTRACTED, shape=power)
        return Sum(ages, form, 0.5, weight, shape=power), whole

    def _with_errors(self, fleet: str, ages: range, given: list[Equation]) -> Iterator[Block]:
        """Return a fleet's equations with their SDs, in one block if they are correlated."""
        usual = [-1 if equation.source == NEVER else 0 for equation in given]
        sds = self._unknowns("sd_keys", fleet, ages, usual)
        is_fixed = bool(self._chosen.get("weights_are_variances", fleet))
        extra = self._extra_sds(fleet, ages)
        equations = [
            replace(one, sd=sd, extra_sds=extra[age], is_fixed=is_fixed, fleet=fleet, age=age)
            if one.source != NEVER
            else one
            for age, one, sd in zip(ages, given, sds, strict=True)
        ]
        correlation = self._chosen.get("correlation", fleet) or "independent"
        if correlation == "independent" or len(ages) == 1:
            yield from (Block([equation]) for equation in equations)
            return
        if correlation == "ar":
            gaps = self._unknowns("correlation_keys", fleet, ages[:-1], [0] * (len(ages) - 1))
            joints: list[tuple[Unknown, ...]] = [(), *((gap,) for gap in gaps if gap)]
        else:
            joints = [
                tuple(Unknown("sigmaObsParUS", next(self._unstructured)) for _ in range(row))
                for row in range(len(ages))
            ]
        yield Block(
            [replace(one, correlated_by=by) for one, by in zip(equations, joints, strict=True)],
            Structure.AUTOREGRESSIVE if correlation == "ar" else Structure.UNSTRUCTURED,
        )

    def _extra_sds(self, fleet: str, ages: range) -> dict[int, dict[range, Unknown]]:
        extra: dict[int, dict[range, Unknown]] = {age: {} for age in ages}
        for name, year, label, key in self._chosen.get("extra_sd") or ():
            age = 0 if label == -1 else label - self._layout.ages[0]  # SAM's age of a biomass
            if name == fleet and age not in ages:
                raise self._chosen.fault(f"{fleet} has no age {label}", "extra_sd")
            if name == fleet:
                extra[age][range(year, year + 1)] = Unknown("logXtraSd", key)
        return extra


def _last_two_shared(ages: int) -> list[int]:
    return [min(age, max(ages - 2, 0)) for age in range(ages)]
