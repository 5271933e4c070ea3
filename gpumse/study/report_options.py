"""The `[report]` section."""

import xarray as xr

from gpumse.parameters import GridPoint, Spec
from gpumse.report import words


class ReportOptions(Spec):
    """What the report shows."""

    feature: tuple[dict[str, bool | int | float | str], ...] = ()
    """The grid points to draw in detail, as in `[{ period = 5, target_ratio = 10 }]`. A point may
    leave dimensions out. By default a simulation draws its best strategy and two others."""

    def featured(self, results: xr.Dataset) -> list[GridPoint]:
        """Return the featured points that the results have."""
        return [labels for labels in self.feature if not _absent(labels, results)]

    def cautions(self, results: xr.Dataset) -> list[str]:
        """Name each featured point that a narrowed grid lacks. It is no reason to lose the run."""
        absent = (name for labels in self.feature for name in _absent(labels, results))
        return [
            f"report.feature names {name}, which is not in the grid."
            for name in dict.fromkeys(absent)
        ]


def _absent(labels: GridPoint, results: xr.Dataset) -> list[str]:
    return [
        words.point({dim: label})
        for dim, label in labels.items()
        if dim not in results.attrs["grid"] or label not in results.indexes[dim].tolist()
    ]
