"""Project a mixed fishery without noise or lag, and print each stock's TAC, catch, Fbar and SSB.

    python validation/north_sea_mixed.py FOLDER --behaviour min --quota-by catch --years 10 \
        --capacity 5 --targets HAD=0.17,POK=0.32,WIT=0.15,PLE-NS=0.15,PLE-EC=0.25

FOLDER holds an FLStock as NAME.RData for each stock, and the fleets in fleets_2020.export.csv, as
ICES's working groups WGNSSK and WGMIXFISH publish them in the R package mixfishtools. Each stock
goes on with the biology and F at age of its last year of catches, and with recruits at the
geometric mean of its last ten years. Each TAC is the catch at the stock's target Fbar.
"""

import argparse
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import gpumse as gm

FLEET_TABLE = "fleets_2020.export.csv"


def read_stock(path: Path, **recruitment: Any) -> gm.Stock:
    """Return the stock that starts from the survivors of a file's last year of catches."""
    data = gm.read_data(path)
    last = data["catch_numbers"].dropna("year", how="all")["year"][-1]
    conditioning = gm.Conditioning(
        biology_years=1,
        selectivity_years=1,
        discards=False,
        recruitment={"curve": "constant", "years": 10, "residuals": "none"} | recruitment,
    )
    return gm.condition(data.sel(year=slice(last)), conditioning)


def project(
    folder: Path,
    targets: Mapping[str, float],
    behaviour: str,
    quota_by: Any,
    years: int,
    capacity: float,
    **options: Any,
) -> pd.DataFrame:
    """Return a row for each year and stock."""
    fleets = gm.read_fleets(folder / FLEET_TABLE, list(targets), quota_by=quota_by)
    fishery = gm.MixedFishery(
        stocks={name: read_stock(folder / f"{name}.RData") for name in targets},
        fleets={name: fleet.replace(capacity=capacity) for name, fleet in fleets.items()},
        behaviour=behaviour,
    )
    procedures = {
        name: gm.Procedure(rule=gm.ConstantF(f=f, control="catch")) for name, f in targets.items()
    }
    columns = ["tac", "catch", "fbar", "ssb"]
    results = gm.simulate(
        fishery, procedures, years=years, replicates=1, save=[*columns, "need"], **options
    ).squeeze("replicate", drop=True)
    least = (results["need"] == results["need"].min("stock")).sum("fleet")
    table = results[columns].assign(fleets_choked=least if behaviour == "min" else least * np.nan)
    rows = table.to_dataframe(["year", "stock"]).reset_index()
    rows = rows.assign(behaviour=behaviour, quota_by=quota_by)
    return rows[["behaviour", "quota_by", "stock", "year", *columns, "fleets_choked"]]


def _targets(text: str) -> dict[str, float]:
    pairs = (item.split("=") for item in text.split(","))
    return {name.strip(): float(f) for name, f in pairs}


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path)
    parser.add_argument("--behaviour", default="min", help="min, max, value, status_quo or a stock")
    parser.add_argument("--quota-by", choices=["catch", "landings"], default="catch")
    parser.add_argument("--years", type=int, default=10)
    parser.add_argument("--capacity", type=float, default=5, help="over the base year's effort")
    parser.add_argument("--targets", type=_targets, required=True, help="STOCK=FBAR,...")
    try:
        rows = project(**vars(parser.parse_args(arguments)))
    except gm.GpumseError as error:
        parser.exit(2, f"Error: {error}\n")
    rows.to_csv(sys.stdout, index=False, float_format="%.12g", lineterminator="\n")


if __name__ == "__main__":
    main()
