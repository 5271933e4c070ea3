"""Figures of recruitment: the fitted curve, and the simulated against the past."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpumse.assessment.stock_recruit import FORMS, fitted_recruits
from gpumse.conditioning.stock import Conditioned
from gpumse.evaluation.recruitment import RECRUITMENT, typical
from gpumse.evaluation.strategies import Evaluation
from gpumse.population.stock import Stock
from gpumse.report import words
from gpumse.report.page import Figure
from gpumse.report.plots.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    legend_below,
    panels,
    year_axis,
)

_CURVE_NAMES = {
    "hockey_stick": "hockey stick",
    "beverton_holt": "Beverton-Holt",
    "ricker": "Ricker",
}


def stock_recruit_figure(model: Conditioned) -> Figure:
    """For a model without a grid. Where it has replicates, all is their median."""
    fitted = model.recruitment
    past = model.recruitment.past
    parents = typical(past.ssb).assign_coords(year=past.ssb["year"] + past.lag)
    parents, recruits = xr.align(parents, typical(past.recruits))
    used = recruits["year"].isin(fitted.recruits["year"]).values
    drawing, (scatter, series) = panels(2, height=3.3)
    ssb = xr.DataArray(np.linspace(0, 1.05 * float(parents.max()), 300), dims="ssb")
    names = [
        _CURVE_NAMES.get(name, name) for name in FORMS if (fitted.fit["form"] == FORMS[name]).any()
    ]
    scatter.plot(ssb, typical(fitted_recruits(fitted.fit, ssb)), color=BLUE, label=", ".join(names))
    scatter.plot(parents[used], recruits[used], "o", color=INK, ms=3.5, label="fitted years")
    if not used.all():
        look = {"color": GREY, "mfc": "none", "ms": 3.5}
        scatter.plot(parents[~used], recruits[~used], "o", label="left out", **look)  # type: ignore[arg-type]
    _stock_recruit_axes(scatter, model.stock)
    residuals = typical(fitted.residuals(slice(None)))
    series.bar(residuals["year"], residuals, color=BLUE)
    series.set_ylabel("Log recruits over the curve")
    year_axis(series)
    legend_below(drawing, scatter)
    sigma, rho = (float(fitted.fit[name].median()) for name in ("sigma", "rho"))
    caption = (
        f"Recruits are set against the SSB at a lag of {past.lag}; the residuals have an SD of "
        f"{sigma:.2f} and a correlation of {rho:.2f} from year to year."
    )
    return Figure("Stock and recruitment", drawing, caption)


def simulated_recruitment(evaluation: Evaluation) -> Iterator[Figure]:
    if (check := RECRUITMENT.read(evaluation.results)) is None:
        return
    point = check.attrs["at"][0]
    stock = evaluation.case(point).stock
    ssb, recruits = (
        evaluation.results[f"{n}_sample"].sel(point).values for n in ("ssb", "recruits")
    )
    drawing, (scatter, shares) = panels(2, height=3.3)
    lag = stock.recruit_lag
    years = ssb.shape[1]
    parents = ssb[:, : max(years - lag, 0)].ravel()
    young = recruits[:, lag:].ravel()
    scatter.plot(parents, young, ".", color=ORANGE, alpha=0.6, ms=4)
    scatter.plot(check["ssb"], check["seen"], "o", color=INK, ms=3.5)
    _stock_recruit_axes(scatter, stock)
    for values, colour, label in (
        (check["seen"].values, INK, "the past"),
        (check["modelled"].values, BLUE, "the model at the past's SSBs"),
        (recruits, ORANGE, "simulated: a few replicates"),
    ):
        shares.ecdf(values[np.isfinite(values)], color=colour, label=label)
    top = max(float(check["seen"].max()), np.quantile(check["modelled"].values, 0.99))
    shares.set(xlabel=scatter.get_ylabel(), ylabel="Share of years with fewer", xlim=(0, 1.1 * top))
    scatter.set_title(words.point(point))
    legend_below(drawing, shares)
    caption = (
        "The blue line should follow the black; the orange may part from both where the strategy "
        "takes the SSB beyond its past range."
    )
    yield Figure("Simulated against past recruitment", drawing, caption)


def _stock_recruit_axes(axis: Axes, stock: Stock) -> None:
    axis.set(xlabel=f"SSB ({stock.mass_unit})", ylabel=f"Recruits ({stock.count_unit})")
    axis.set(xlim=(0, None), ylim=(0, None))
