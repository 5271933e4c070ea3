"""The `[report]` section."""

from gpumse.parameters import Spec


class ReportOptions(Spec):
    """What the report shows."""

    feature: tuple[dict[str, bool | int | float | str], ...] = ()
    """The grid points to draw in detail, as in `[{ period = 5, target_ratio = 10 }]`. A point may
    leave dimensions out. By default a simulation draws its best strategy and two others."""
