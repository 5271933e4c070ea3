"""The constant TAC that brings a forecast SSB to a target after some years."""

from itertools import takewhile
from typing import Any

import numpy as np

from gpumse.compute import TILE, Array, Kernel, Reals, Statuses, total
from gpumse.compute.joining import stack
from gpumse.population.biology import Biology, Quantity
from gpumse.population.catch_equation import (
    BIOLOGY_INPUTS,
    BIOLOGY_INTEGERS,
    Mortality,
    example_biology,
)
from gpumse.population.curves import CurveLanes, Form
from gpumse.population.dynamics import Dynamics, Population
from gpumse.population.equilibrium import example_curve
from gpumse.variables import Status

_SCAN_STEPS = 32


def constant_tac(
    dynamics: Dynamics,
    population: Population,
    biology: Biology,
    target_ssb: Array,
    horizon: int,
    quantity: Quantity,
) -> tuple[Array, ...]:
    """Return the TAC and its status: CLOSED if no fishing misses the target, CAPPED at the cap.

    The TAC is at most the first year's catch at the cap. Under a curve that falls, several TACs
    can meet the target; this is the least, unless two lie within 1/32 of that greatest TAC.
    """
    xp = biology.backend.xp
    past = population.past_ssb
    ahead = range(population.year + 1, population.year + 1 + horizon)
    known = takewhile(dynamics.known_recruits.__contains__, ahead)
    recruits = [population.numbers[0], *(dynamics.known_recruits[year] for year in known)]
    return biology.backend.launch(
        CONSTANT_TAC,
        numbers=population.numbers,
        past_ssb=past[0][None] if len(past) == 1 else xp.stack(past),
        target_ssb=target_ssb,
        max_effort=biology.max_effort,
        curve=dynamics.curve.rows,
        recruits=stack(xp, recruits) if recruits[1:] else recruits[0][None],
        horizon=horizon,
        scan_steps=_SCAN_STEPS if dynamics.curve.can_fall else 0,
        FORMS=int(dynamics.curve.forms),
        LAG=dynamics.lag,
        **biology.for_kernel(quantity),
    )


def _constant_tac(
    numbers: Array,
    past_ssb: Array,
    target_ssb: Array,
    max_effort: Array,
    curve: Array,
    recruits: Array,
    horizon: int,
    scan_steps: int,
    forms: int,
    lag: int,
    **biology: Any,
) -> tuple[Array, Array]:
    from gpumse.population.roots import first_root  # SciPy is slow to import

    everywhere = Mortality(**biology)

    def forecast(tac: Array, lanes: Array) -> tuple[Array, Array]:
        fishery = everywhere.only(lanes)
        stock_recruit = CurveLanes(curve[:, lanes], Form(forms))
        alive = numbers[:, lanes]
        spawned = list(past_ssb[:, lanes])
        worst = np.zeros(len(lanes), int)
        for year in range(1, horizon + 1):
            effort, status = fishery.solve(alive, tac.astype(alive.dtype), max_effort[lanes])
            worst = np.maximum(worst, status)
            spawned.append(fishery.ssb(alive, effort))
            alive = fishery.survivors(alive, effort)
            parents = spawned[-lag] if lag else fishery.ssb(alive, effort)
            is_known = year < len(recruits)
            alive[0] += recruits[year, lanes] if is_known else stock_recruit.recruits(np, parents)
        return fishery.ssb(alive, effort) - target_ssb[lanes], worst

    top = max_effort * total(
        numbers * everywhere.target_yield * everywhere.survival_under(max_effort)[1]
    )
    scan = top * np.linspace(0, 1, max(scan_steps, 1) + 1, dtype=top.dtype)[:, None]
    tac, status = first_root(lambda tac, lanes: forecast(tac, lanes)[0], scan)
    status = np.maximum(status, forecast(tac, np.arange(len(tac)))[1])
    return tac, np.where(tac > 0, status, Status.CLOSED)


def _example(rng: np.random.Generator, lanes: int, ages: int = 7) -> dict[str, Any]:
    shared = example_biology(rng, lanes, ages) | example_curve(rng, lanes)
    return shared | {
        "numbers": rng.uniform(100, 1000, (ages, lanes)),
        "past_ssb": rng.uniform(1000, 3000, (2, lanes)),
        "target_ssb": rng.uniform(30, 300, lanes) * ages,
        "max_effort": np.array([2.0]),
        "recruits": rng.uniform(100, 1000, (2, lanes)),
        "horizon": 3,
        "scan_steps": 8,
        "LAG": 2,
    }


CONSTANT_TAC = Kernel(
    "constant_tac",
    "population/constant_tac.h",
    inputs={
        "numbers": Reals("AGES"),
        "past_ssb": Reals("PAST"),
        "target_ssb": Reals(),
        "max_effort": Reals(),
        "curve": Reals(4),
        "recruits": Reals("KNOWN"),  # from this year, whose row is not read
        **BIOLOGY_INPUTS,
    },
    integers=("horizon", "scan_steps", "FORMS", "LAG", *BIOLOGY_INTEGERS),
    outputs={"tac": Reals(), "status": Statuses()},
    scratch={"efforts": lambda sizes: 2 * sizes["horizon"]},
    tile=TILE,
    twin=_constant_tac,
    example=_example,
)
