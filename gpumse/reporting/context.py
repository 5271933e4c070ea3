"""What a study file adds to the report of its results."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import xarray as xr

from gpumse.parameters import GridPoint
from gpumse.reporting import words
from gpumse.tuning.outcome import labels_along

ATTRIBUTE = "report"


@dataclass(frozen=True)
class ReportContext:
    """Plain values, which the results keep so that a report needs neither the file nor its data."""

    title: str = ""
    description: str = ""
    feature: Sequence[GridPoint] = ()
    """The grid points that the user wants drawn in detail."""
    sentences: Sequence[str] = ()
    """They follow the findings."""
    cautions: Sequence[str] = ()
    """On the data, the assessment and the conditioning, the weightiest first."""
    points: Mapping[str, list[Any]] | None = None
    """The columns of the table of named points."""
    fit: Mapping[str, Any] | None = None
    """The stock-recruit fit behind the first operating model, from `Dataset.to_dict`."""

    @classmethod
    def of(cls, results: xr.Dataset) -> Self:
        """Read what some results keep. Those made from Python keep none."""
        return cls(**json.loads(results.attrs.get(ATTRIBUTE, "{}")))

    def attributes(self) -> dict[str, str]:
        """Return it as the results keep it."""
        return {ATTRIBUTE: json.dumps(asdict(self))}

    def featured(self, results: xr.Dataset) -> list[GridPoint]:
        """Return the featured points that the results have."""
        return [labels for labels in self.feature if not _absent(labels, results)]

    def absent(self, results: xr.Dataset) -> list[str]:
        """Name each featured label that the results lack."""
        names = (name for labels in self.feature for name in _absent(labels, results))
        return list(dict.fromkeys(names))


def _absent(labels: GridPoint, results: xr.Dataset) -> list[str]:
    return [
        words.point({dim: label})
        for dim, label in labels.items()
        if dim not in results.attrs["grid"] or label not in labels_along(results, dim)
    ]
