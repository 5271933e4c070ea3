"""The equilibrium curves of a stock."""

import numpy as np
import xarray as xr
from matplotlib.ticker import FuncFormatter

from gpumse.ensemble import Run, run
from gpumse.parameters import each
from gpumse.parameters.idle import allowing_idle_keys
from gpumse.population.reference_points import EquilibriumCurve
from gpumse.population.stock import Stock
from gpumse.report import words
from gpumse.report.page import Figure
from gpumse.report.plots.style import BLUE, RED, legend_below, panels, thousands

_MAX_REPLICATES = 200


def equilibrium_figure(stock: Stock, limit: float | None = None) -> Figure:
    """For a stock without a grid. Where it has replicates, the curves are their medians."""
    curve = _curve(stock)
    ssb = curve["ssb"]
    if limit:
        ssb = (ssb / limit).assign_attrs(long_name="SSB / limit", units="")
    best = int(curve["catch"].values.argmax())
    peak = f"greatest catch, {words.number(float(curve['catch'][best]))} {stock.mass_unit}"
    peak += f" at Fbar {words.number(float(curve['fbar'][best]))}"
    drawing, axes = panels(3)
    pairs = [(curve["fbar"], curve["catch"]), (ssb, curve["catch"]), (ssb, curve["fbar"])]
    for axis, (x, y) in zip(axes, pairs, strict=True):
        axis.plot(x, y, color=BLUE)
        axis.plot(x[best], y[best], "o", color=RED, label=peak)
        axis.set(
            xlabel=words.axis_label(x), ylabel=words.axis_label(y), xlim=(0, None), ylim=(0, None)
        )
        axis.xaxis.set_major_formatter(FuncFormatter(thousands))
        axis.locator_params(axis="x", nbins=5)
    legend_below(drawing, axes[0])
    caption = "Without any noise, each constant F settles at the catch and the SSB on these curves."
    return Figure("Equilibrium", drawing, caption)


@allowing_idle_keys()
def _curve(stock: Stock) -> xr.Dataset:
    # A few hundred lanes need no compiler, and the machine that draws may have none.
    job = EquilibriumCurve(stock=stock, f=each("f", np.arange(301) / 200))
    replicates = min(len(job.grid().replicates or [0]), _MAX_REPLICATES)
    curve = run(job, Run(backend="numpy", replicates=replicates))
    if "replicate" in curve.dims:
        curve = curve.median("replicate", keep_attrs=True)
    # Past the collapse there is nothing to see.
    return curve.isel(f=slice(int((curve["ssb"] > 0).sum()) + 2))
