"""The catch equation as a function of labelled arrays."""

from typing import Any

import xarray as xr

from gpumse.compute import BackendName, Broadcast, Precision, get_backend
from gpumse.errors import InputError
from gpumse.population.catch_equation import FISHING_YEAR
from gpumse.variables import VARIABLES


def solve_catch(
    numbers: Any,
    tac: Any,
    *,
    natural_mortality: Any,
    selectivity: Any = 1.0,
    weight: Any = 1.0,
    max_effort: Any = 3.0,
    backend: BackendName = "auto",
    precision: Precision = 64,
) -> xr.Dataset:
    """The effort at which Baranov's equation takes a TAC, where F = selectivity x effort.

    The catch is summed over `age`, along which a plain list lies. Every other dimension
    broadcasts by label. Returns `effort`, `catch` and `status` (0 solved, 1 at `max_effort`,
    2 closed, 3 not converged), on the GPU if an input was there.

    >>> result = solve_catch(1000, 236.08, natural_mortality=0.2)
    >>> round(float(result.effort), 4)
    0.3
    """
    engine = get_backend(backend, precision)
    at_age = {
        "numbers": numbers,
        "natural_mortality": natural_mortality,
        "selectivity": selectivity,
        "weight": weight,
    }
    inputs = {name: (value, ("age",)) for name, value in at_age.items()}
    lanes = Broadcast(engine, {**inputs, "tac": (tac, ()), "max_effort": (max_effort, ())})
    arrays = {name: lanes[name] for name in (*at_age, "tac", "max_effort")}
    for name, array in arrays.items():
        if not (engine.xp.isfinite(array) & (array >= 0)).all():
            raise InputError("must be finite and not negative", (name,))
    rate = arrays["selectivity"] * arrays["weight"]
    unused = engine.full((len(rate), 1), 0)
    effort, catch, _, _, status, _ = engine.launch(
        FISHING_YEAR,
        numbers=arrays["numbers"],
        target=arrays["tac"],
        max_effort=arrays["max_effort"],
        selectivity=arrays["selectivity"],
        season_mortality=arrays["natural_mortality"],
        **dict.fromkeys(["target_yield", "other_yield"], rate),
        **dict.fromkeys(["off_season_survival", "spawner_weight", "spawning_selectivity"], unused),
        by_tac=True,
        two_yields=False,
        fished_first=False,
        PLUS=1,
    )
    return xr.Dataset(
        {
            "effort": lanes.label(effort),
            "catch": lanes.label(catch),
            "status": lanes.label(status).assign_attrs(VARIABLES["fishing_status"].attributes()),
        }
    )
