"""One kernel that holds every header and runs a year of two stocks, and its separate launches."""

from pathlib import Path

import numpy as np

from gpumse.compute import Kernel, Reals, Words
from gpumse.compute.discovery import RAGGED_LANES, find_kernels, run
from gpumse.resources import KERNELS
from gpumse.variables import Status

# As two_stocks.h instantiates them: ages, plus group, curve, lag and years of past SSB.
SHAPES = {"cod": (7, 1, (4, 2, 3e-4, 0), 2, 2), "sprat": (4, 2, (2, 1000, 300, 0), 0, 1)}
HORIZON = 3


def two_stocks_kernel(folder):
    """The kernel of two_stocks.h, after every header but the two that lanes.h chooses between."""
    headers = [path for path in sorted(KERNELS.rglob("*.h")) if not path.match("lanes_*.h")]
    headers.append(Path(__file__).with_suffix(".h"))
    (folder / "all.h").write_text("".join(f'#include "{path}"\n' for path in headers))
    return Kernel(
        "two_stocks",
        str(folder / "all.h"),
        inputs={"replicate": Words(), "cod": Reals("cod_rows"), "sprat": Reals("sprat_rows")},
        integers=("horizon",),
        outputs={f"{name}_year": Reals(13 + 3 * shape[0]) for name, shape in SHAPES.items()},
        scratch={"efforts": lambda sizes: 2 * sizes["horizon"]},
        twin=None,
        example=example,
    )


def example_stock(name, lanes):
    ages, _, curve, _, past = SHAPES[name]
    rng = np.random.default_rng(ages)
    selectivity = rng.uniform(0.2, 1, (ages, lanes))
    fleet_selectivity = rng.uniform(0.2, 1, (2, ages, lanes))
    weight = np.linspace(0.5, 2, ages)[:, None] * np.ones(lanes)
    return {
        "numbers": rng.uniform(100, 1000, (ages, lanes)),
        "last_error": rng.normal(0, 0.3, (ages, lanes)),
        "selectivity": selectivity,
        "season_mortality": rng.uniform(0.1, 0.4, (ages, lanes)),
        "off_season_survival": rng.uniform(0.9, 1, (ages, lanes)),
        "target_yield": selectivity * weight,
        "spawner_weight": weight - 0.5,
        "spawning_selectivity": 0.3 * selectivity,
        "fleet_selectivity": fleet_selectivity,
        "fleet_yield": fleet_selectivity * weight,
        "curve": np.array(curve)[:, None] * np.ones(lanes),
        "past_ssb": rng.uniform(1000, 3000, (past, lanes)),
    }


def example(rng, lanes):
    stocks = {
        name: np.vstack([rows.reshape(-1, lanes) for rows in example_stock(name, lanes).values()])
        for name in SHAPES
    }
    return stocks | {"replicate": np.arange(lanes), "horizon": HORIZON}


def launched_year(backend, name, lanes):
    """The rows that `year` in two_stocks.h writes, from a launch of each solver."""
    ages, plus, curve, lag, _ = SHAPES[name]
    kernels = {kernel.name: kernel for kernel in find_kernels()}
    stock = example_stock(name, lanes)
    shared = stock | {"PLUS": plus, "FORMS": curve[0], "LAG": lag, "fished_first": 1}
    shared |= {"max_effort": [2], "max_efforts": [[2], [2]], "top": [2], "horizon": HORIZON}

    def launch(solver, **given):
        kernel = kernels[solver]
        known = shared | given
        return run(backend, kernel, {key: known[key] for key in (*kernel.inputs, *kernel.integers)})

    address = {"key_low": 1, "key_high": 2, "stream": ages, "year": 2030}
    normal = launch("draw", replicate=np.arange(lanes), count=ages, normal=1, **address)["values"]
    settings = {"rho": [0.5], "innovation": [0.25], "reach": [1], "shift": [0]}
    noise = launch("lognormal", normal=normal, last=stock["last_error"], **settings)
    fmsy = launch("equilibrium_search", level=[0], by_ssb=0, scan_steps=16)
    at_fmsy = launch("equilibrium", effort=fmsy["effort"])
    advice = launch(
        "constant_tac",
        numbers=noise["multiplier"] * stock["numbers"].astype(backend.dtype),
        target_ssb=at_fmsy["recruits"] * at_fmsy["ssb_per_recruit"],
        scan_steps=0,
    )
    fleets = launch(
        "joint_tacs",
        tacs=[0.25 * advice["tac"], 0.5 * advice["tac"]],
        selectivity=stock["fleet_selectivity"],
        target_yield=stock["fleet_yield"],
    )
    fished = launch(
        "fishing_year",
        target=advice["tac"],
        by_tac=1,
        catch_yield=stock["target_yield"],
        landings_yield=stock["fleet_yield"][0],
    )
    return np.vstack(
        [
            *(solve["status"] for solve in (fmsy, advice, fleets, fished)),
            fmsy["effort"],
            at_fmsy["yield_per_recruit"],
            advice["tac"],
            *(fished[key] for key in ("effort", "catch_weight", "landings", "ssb")),
            fleets["efforts"],
            noise["error"],
            at_fmsy["numbers_per_recruit"],
            fished["survivors"],
        ]
    )


def check_two_stocks_match_their_launches(backend, folder):
    fused = run(backend, two_stocks_kernel(folder), example(None, RAGGED_LANES))
    for name in SHAPES:
        expected = launched_year(backend, name, RAGGED_LANES)
        assert np.isfinite(expected).all()
        assert (expected[:4] == Status.SOLVED).all(axis=0).mean() > 0.5
        np.testing.assert_array_equal(fused[f"{name}_year"], expected, strict=True)
