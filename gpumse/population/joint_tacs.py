"""Several fleets on one stock, each with its own effort or TAC."""

from typing import Any, Literal

import numpy as np

from gpumse.compute import Array, Kernel, Reals, Statuses, total
from gpumse.population.biology import PLUS_GROUPS, Biology, Quantity
from gpumse.population.catch_equation import MIN_MORTALITY, season_survival
from gpumse.variables import Status

_OUT_OF_REACH = 1e30


def fleet_efforts(
    numbers: Array,
    biology: Biology,
    kind: Literal["effort"] | Quantity,
    targets: Array,
    on_effort: frozenset[int] = frozenset(),
) -> tuple[Array, ...]:
    """Return the (fleet, lane) efforts that meet the fleets' targets, and a status per lane.

    Among TACs, the targets of the fleets `on_effort` are efforts. No fleet's effort passes that at
    which all fleets together would reach max_f. A target that is not a number closes its fleet,
    and is counted as a failure.
    """
    xp = biology.backend.xp
    cap = biology.max_effort
    wanted = xp.where(targets > 0, targets, 0)
    if kind == "effort":
        efforts = xp.minimum(wanted, cap)
        status = xp.where((wanted > 0).any(axis=0), (wanted > cap).any(axis=0), int(Status.CLOSED))
    elif on_effort:
        efforts, status = _beside_efforts(numbers, biology, kind, wanted, on_effort)
    else:
        efforts, status = _solve(numbers, biology, kind, wanted, xp.tile(cap, (len(wanted), 1)))
    status = xp.where(xp.isnan(targets).any(axis=0), int(Status.NOT_CONVERGED), status)
    return efforts, status.astype(np.int8)


def _beside_efforts(
    numbers: Array, biology: Biology, kind: Quantity, wanted: Array, on_effort: frozenset[int]
) -> tuple[Array, Array]:
    """A fleet on an effort is solved for as one that has that as its cap, and no TAC in reach."""
    xp = biology.backend.xp
    cap = biology.max_effort
    is_fixed = biology.backend.asarray([[row in on_effort] for row in range(len(wanted))]) > 0
    tacs = xp.where(is_fixed & (wanted > 0), _OUT_OF_REACH, wanted)
    caps = xp.where(is_fixed, xp.minimum(wanted, cap), cap)
    efforts, status = _solve(numbers, biology, kind, tacs, caps)
    is_capped = xp.where(is_fixed, wanted > cap, efforts >= cap).any(axis=0)
    is_met = (status == int(Status.CAPPED)) & ~is_capped
    return efforts, xp.where(is_met, int(Status.SOLVED), status)


def _solve(
    numbers: Array, biology: Biology, kind: Quantity, tacs: Array, caps: Array
) -> tuple[Array, ...]:
    return biology.backend.launch(
        JOINT_TACS,
        numbers=numbers,
        tacs=tacs,
        max_efforts=caps,
        selectivity=biology.fleet_selectivity,
        season_mortality=biology.season_mortality,
        target_yield=biology.fleet_yields[kind],
        PLUS=PLUS_GROUPS.index(biology.conventions.plus_group),
    )


def _joint_tacs(
    numbers: Array,
    tacs: Array,
    max_efforts: Array,
    selectivity: Array,
    season_mortality: Array,
    target_yield: Array,
    plus: int,
) -> tuple[Array, Array]:
    limits = np.finfo(numbers.dtype)
    biomass = numbers * target_yield
    stop = 1e-8 if limits.bits == 64 else 3e-4
    efforts = np.zeros_like(tacs)
    done = np.zeros(tacs.shape[-1], bool)
    for _ in range(60):
        z = season_mortality + total(selectivity * efforts[:, None])
        surviving, mean_survival = season_survival(np, z, PLUS_GROUPS[plus])
        falling = (mean_survival - surviving) / (z + MIN_MORTALITY)
        per_effort = total((biomass * mean_survival).swapaxes(0, 1))
        crowding = (biomass * efforts[:, None] * falling)[:, None] * selectivity
        jacobian = np.eye(len(tacs))[..., None] * per_effort - total(np.moveaxis(crowding, 2, 0))
        miss = tacs - per_effort * efforts
        short_at_cap = (miss > 0) & (efforts >= max_efforts)
        done |= (short_at_cap | (np.abs(miss) <= 4 * limits.eps * tacs)).all(axis=0)
        pinned = (tacs <= 0) | (tacs > per_effort * max_efforts) | short_at_cap
        limit = np.where(tacs > 0, max_efforts, 0)
        moved = _newton_step(jacobian, miss, pinned, efforts, limit)
        small = (np.abs(moved - efforts) <= stop * efforts).all(axis=0)
        efforts = np.where(done, efforts, moved).astype(tacs.dtype)
        done |= small
        if done.all():
            break
    cases = [~done, ~(tacs > 0).any(axis=0), (efforts >= max_efforts).any(axis=0)]
    return efforts, np.select(cases, [Status.NOT_CONVERGED, Status.CLOSED, Status.CAPPED])


def _newton_step(
    jacobian: Array, miss: Array, pinned: Array, efforts: Array, limit: Array
) -> Array:
    """Return the next efforts, pinning each fleet that passes its limit and solving the rest."""
    room = limit - efforts
    identity = np.eye(len(miss))[..., None]
    for _ in range(len(miss) + 1):
        matrix = np.moveaxis(np.where(pinned[:, None], identity, jacobian), -1, 0)
        inverse = np.linalg.pinv(np.nan_to_num(matrix / np.abs(matrix).max(axis=2, keepdims=True)))
        scaled = np.where(pinned, room, miss) / np.abs(matrix).max(axis=2).T
        step = total(inverse.T * scaled[:, None])
        share = np.where(~pinned & (step > room), room / step, 1)
        pinned = pinned | ((share < 1) & (share == share.min(axis=0)))
    return np.where(pinned, limit, np.clip(efforts + step, 0, limit))


def _example(rng: np.random.Generator, lanes: int, ages: int = 7) -> dict[str, Any]:
    selectivity = rng.uniform(0.05, 0.5, (2, ages, lanes))
    return {
        "numbers": rng.uniform(100, 1000, (ages, lanes)),
        "tacs": rng.uniform(-20, 220, (2, lanes)).clip(0) * ages,
        "max_efforts": np.full((2, 1), 2.0),
        "selectivity": selectivity,
        "season_mortality": rng.uniform(0.1, 0.4, (ages, 1)),
        "target_yield": selectivity * rng.uniform(0.5, 2, (2, ages, 1)),
        "PLUS": 1,
    }


JOINT_TACS = Kernel(
    "joint_tacs",
    "population/joint_tacs.h",
    inputs={
        "numbers": Reals("AGES"),
        "tacs": Reals("FLEETS"),
        "max_efforts": Reals("FLEETS"),
        "selectivity": Reals("FLEETS", "AGES"),
        "season_mortality": Reals("AGES"),
        "target_yield": Reals("FLEETS", "AGES"),
    },
    integers=("PLUS",),
    outputs={"efforts": Reals("FLEETS"), "status": Statuses()},
    twin=_joint_tacs,
    example=_example,
)
