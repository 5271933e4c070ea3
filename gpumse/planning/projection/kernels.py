"""The kernels that project a plan forwards, and carry the slopes of its loss backwards."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gpumse.compute import Indices, Kernel, Reals, Scalar
from gpumse.compute.kernel import Argument, Sizes
from gpumse.planning.projection import twins
from gpumse.planning.projection.twins import PlanBiology, PredatorLink, StockShape
from gpumse.population.equilibrium import example_curve

_BY_STOCK = Reals("stocks", "years")
_BY_PATTERN = Reals("stocks", "patterns", "years")

_TABLES: dict[str, Argument] = {
    "directed_f": Reals("fisheries", "years"),
    # The F from a unit of directed F, in one period or in one for each year.
    "bycatch": Reals("share_periods", "stocks", "patterns", "fisheries"),
    "fixed_f": _BY_PATTERN,
    "start": Reals("cells"),
    # There is one period, or one for each year.
    "biology_rows": Reals("periods", "cells", len(PlanBiology._fields)),
    # Selectivity, and selectivity times the weight and the value of a fish.
    "selection": Reals("periods", "cells", "patterns", 3),
    "stock_parameters": Reals("stocks", "parameter_count"),
    "deviation": _BY_STOCK,
    # Recruits that are given, and the parents' SSB where they spawned before the first year.
    "known": Reals("stocks", "years", 2),
    "predation": Reals("predation_rows", "cells", len(PredatorLink._fields)),
    # The power of its stock's biomass that a pattern's F follows, and the biomass that gives 1.
    "abundance": Reals("stocks", "patterns", 2),
    "layout": Indices("stocks", len(StockShape._fields)),
    # Within this share of its breakpoint, a hockey stick's corner is rounded off.
    "rounding": Scalar(),
}
_INTEGERS = ("predator_links", "follows_abundance")
_PATHS = {
    "revenue": _BY_STOCK,
    "ssb": _BY_STOCK,
    "biomass": _BY_STOCK,
    "late_biomass": _BY_STOCK,
    "late_spawners": _BY_STOCK,
    "total_f": _BY_PATTERN,
    "final_numbers": Reals("cells"),
}
_SLOPES = {f"by_{name}": path for name, path in ({"catch": _BY_STOCK} | _PATHS).items()}
_SCRATCH: dict[str, Callable[[Sizes], int]] = {
    "numbers": lambda sizes: (sizes["years"] + 1) * sizes["cells"],
    "spawned": lambda sizes: sizes["stocks"] * sizes["years"],
    "pressures": lambda sizes: sizes["years"] * sizes["predator_links"] + 1,
    "rates": lambda sizes: 2 * sizes["cells"] + sizes["patterns"],
}


def _example(rng: np.random.Generator, lanes: int, ages: int = 4) -> dict[str, Any]:
    """Return a stock of every kind, with two patterns, three fisheries and two predations."""
    years = 5
    cells = 3 * ages + 1
    layout = [
        StockShape(0, ages - 1, kind=1, lag=2, classes=0, fished_first=1),
        StockShape(ages, 2 * ages - 1, kind=0, lag=0, classes=0, fished_first=1, unborn=1),
        StockShape(2 * ages, 3 * ages - 1, kind=2, lag=1, classes=2, fished_first=1),
        StockShape(3 * ages, 3 * ages, kind=3, lag=1, classes=0, fished_first=0),
    ]
    biology_rows = rng.uniform(0.3, 0.9, (years, cells, len(PlanBiology._fields), 1))
    biology = PlanBiology(*np.moveaxis(biology_rows, 2, 0))
    biology.spawner_weight[:, ages] = 0
    biology.f_before_spawning[:, -1] = 0
    biology.m_before_spawning[:, -1] = 0
    biology.weight[:, -1] = 1
    stock_parameters = np.zeros((4, 10, lanes))
    stock_parameters[:3, twins.CURVE] = [example_curve(rng, lanes)["curve"] for _ in range(3)]
    stock_parameters[3, twins.CURVE] = np.array([[1, 0.6, 2000, 0]]).T
    stock_parameters[:, twins.SEASON] = np.array([[0.2, 0.5]]).T
    stock_parameters[:, twins.CLASSES] = np.array([[0, 300, 100, 700]]).T
    deviation = rng.uniform(0.5, 2, (4, years, lanes))
    deviation[3] = 0
    predation = rng.uniform(0, 1e-4, (2, cells, len(PredatorLink._fields), 1))
    links = PredatorLink(*np.moveaxis(predation, 2, 0))
    links.mortality[:, -1] = links.on_recruits[:, -1] = 0
    links.predators[...] = 0
    links.predators[0, :ages] = links.predators[1, -1] = 1
    return {
        "directed_f": rng.uniform(0, 0.2, (3, years, lanes)),
        "bycatch": rng.uniform(0, 1, (years, 4, 2, 3, 1)),
        "fixed_f": rng.uniform(0, 0.1, (4, 2, years, 1)),
        "start": rng.uniform(200, 1000, (cells, lanes)),
        "biology_rows": biology_rows,
        "selection": rng.uniform(0.2, 1, (years, cells, 2, 3, 1)),
        "stock_parameters": stock_parameters,
        "deviation": deviation,
        "known": rng.uniform(10, 500, (4, years, 2, 1)),
        "predation": predation,
        "abundance": rng.uniform([[-0.5], [500.0]], [[1.0], [2000.0]], (4, 2, 2, lanes)),
        "layout": np.array(layout),
        "predator_links": 2,
        "follows_abundance": 1,
        "rounding": 0.5,
    }


def _adjoint_example(rng: np.random.Generator, lanes: int, ages: int = 4) -> dict[str, Any]:
    sizes = {"stocks": 4, "patterns": 2, "years": 5, "cells": 3 * ages + 1}
    slopes = {name: rng.normal(size=(*path.shape(sizes), lanes)) for name, path in _SLOPES.items()}
    return _example(rng, lanes, ages) | slopes


SWEEP = Kernel(
    "plan_sweep",
    "planning/projection.h",
    inputs=_TABLES,
    integers=_INTEGERS,
    outputs={"catch_weight": _BY_STOCK, **_PATHS, "recruits": _BY_STOCK},
    scratch=_SCRATCH,
    vectors=2,
    twin=twins.sweep,
    example=_example,
)

ADJOINT = Kernel(
    "plan_adjoint",
    "planning/projection_adjoint.h",
    inputs={**_TABLES, **_SLOPES},
    integers=_INTEGERS,
    outputs={"by_directed_f": _TABLES["directed_f"]},
    scratch={
        **_SCRATCH,
        "by_numbers": lambda sizes: 2 * sizes["cells"],
        "by_spawned": _SCRATCH["spawned"],
        "by_pressures": _SCRATCH["pressures"],
        "by_rates": lambda sizes: 3 * sizes["cells"] + sizes["fisheries"],
    },
    vectors=2,
    twin=twins.adjoint,
    example=_adjoint_example,
)
