"""Freeze the outputs of the examples, so that a change in any of them shows.

    python -m validation.examples.freeze [EXAMPLE ...]

Run it only for a change of results that is meant, and say what changed in CHANGELOG.md.
Each example runs as it stands, with its own seed. Its `summary.csv` is kept whole; every variable
of its store and every column of its tables is kept as a fingerprint.
"""

import contextlib
import io
import sys
import tempfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import NDArray

from gpumse.cli import main
from gpumse.resources import EXAMPLES

FROZEN = Path(__file__).with_name("frozen")
NAMES = sorted(study.stem for study in EXAMPLES.glob("*.toml"))


def run_example(name: str, out: Path, *flags: str) -> None:
    """Run an example through the command, report and all, on the `native` backend."""
    study = EXAMPLES / f"{name}.toml"
    with contextlib.redirect_stdout(io.StringIO()):
        try:
            main(["run", str(study), "--out", str(out), "--backend", "native", *flags])
        except SystemExit as stopped:
            if stopped.code:
                raise


def fingerprints(out: Path) -> pd.DataFrame:
    """Return a row for each array in a folder of results."""
    rows = {name: {"shape": shape} | fingerprint(values) for name, shape, values in _arrays(out)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("name").sort_index()


def fingerprint(values: NDArray[Any]) -> dict[str, Any]:
    """Reduce an array to a few figures that change if a value does, or if two change places.

    `exact` is a checksum of all text, and of where the values that are not finite lie.
    `size` is the mean absolute value, and `mixed` the mean under weights that vary with position.
    """
    values = values.ravel()
    if values.dtype.kind not in "biuf":
        return {"exact": zlib.crc32("\n".join(map(str, values)).encode()), "size": 0, "mixed": 0}
    values = values.astype(np.float64)
    kinds = np.nan_to_num(np.where(np.isfinite(values), 0, values), nan=1, posinf=2, neginf=3)
    finite = np.where(kinds == 0, values, 0)
    weights = np.cos(np.arange(len(values)))
    return {
        "exact": zlib.crc32(kinds.astype(np.uint8)),
        "size": np.abs(finite).mean(),
        "mixed": (finite * weights).mean(),
    }


def _arrays(out: Path) -> Iterator[tuple[str, str, NDArray[Any]]]:
    with xr.open_zarr(out / "results.zarr", chunks=None) as results:
        # A converged fit's gradient is only what rounding leaves.
        kept = results.drop_vars("largest_gradient", errors="ignore")
        for name, variable in kept.variables.items():
            shape = " x ".join(f"{dim} {size}" for dim, size in variable.sizes.items())
            yield f"results.zarr/{name}", shape, variable.values
    for path in out.glob("tables/*.csv"):
        for name, column in pd.read_csv(path).items():
            yield f"tables/{path.name}/{name}", f"row {len(column)}", column.to_numpy()


def freeze(name: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        out = Path(folder)
        run_example(name, out)
        fingerprints(out).to_csv(FROZEN / f"{name}.fingerprints.csv", float_format="%.12g")
        summary = pd.read_csv(out / "summary.csv")
        summary.to_csv(FROZEN / f"{name}.summary.csv", index=False, float_format="%.10g")


if __name__ == "__main__":
    for example in sys.argv[1:] or NAMES:
        freeze(example)
        print(f"froze {example}")
