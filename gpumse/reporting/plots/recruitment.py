"""Figures of recruitment: the fitted curve, and the simulated against the past."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Drawing

from gpumse.assessment.stock_recruit import FORMS
from gpumse.evaluation.recruitment import RECRUITMENT
from gpumse.evaluation.strategies import Evaluation
from gpumse.reporting import words
from gpumse.reporting.page import Figure
from gpumse.reporting.plots.style import BLUE, GREY, INK, ORANGE, legend_below, panels, year_axis

_CURVE_NAMES = {
    "hockey_stick": "hockey stick",
    "beverton_holt": "Beverton-Holt",
    "ricker": "Ricker",
    "shepherd": "Shepherd",
}


def fit_figure(fit: xr.Dataset, where: str = "") -> Figure:
    """Draw one case of a `stock_recruit_fit`."""
    caption = (
        f"Recruits are set against the SSB at a lag of {int(fit['lag'])}; the residuals have an SD "
        f"of {float(fit['sigma']):.2f} and a correlation of {float(fit['rho']):.2f} from year to "
        "year."
    )
    return Figure(f"Stock and recruitment{where}", partial(_fit, fit), caption, "stock_recruit")


def _fit(fit: xr.Dataset) -> Drawing:
    used = fit.dropna("recruit_year", subset=["residuals"])
    unused = fit.drop_sel(recruit_year=used["recruit_year"]).dropna(
        "recruit_year", subset=["parents"]
    )
    drawing, (scatter, series) = panels(2, height=3.3)
    names = [_CURVE_NAMES.get(name, name) for name in FORMS if FORMS[name] & int(fit["form"])]
    scatter.plot(fit["curve_ssb"], fit["curve_recruits"], color=BLUE, label=", ".join(names))
    scatter.plot(used["parents"], used["recruits"], "o", color=INK, ms=3.5, label="fitted years")
    if unused.sizes["recruit_year"]:
        pairs = unused["parents"], unused["recruits"]
        scatter.plot(*pairs, "o", color=GREY, mfc="none", ms=3.5, label="left out")
    _stock_recruit_axes(scatter, fit["parents"], fit["recruits"])
    series.bar(used["recruit_year"], used["residuals"], color=BLUE)
    series.set_ylabel(words.axis_label(fit["residuals"]))
    year_axis(series)
    legend_below(drawing, scatter)
    return drawing


def simulated_recruitment(evaluation: Evaluation) -> Iterator[Figure]:
    if (check := RECRUITMENT.read(evaluation.results)) is None:
        return
    caption = (
        "The blue line should follow the black; the orange may part from both where the strategy "
        "takes the SSB beyond its past range."
    )
    draw = partial(_against_the_past, evaluation, check)
    yield Figure("Simulated against past recruitment", draw, caption, "recruitment")


def _against_the_past(evaluation: Evaluation, check: xr.Dataset) -> Drawing:
    point = check.attrs["at"][0]
    ssb, recruits = (
        evaluation.results[f"{n}_sample"].sel(point).values for n in ("ssb", "recruits")
    )
    drawing, (scatter, shares) = panels(2, height=3.3)
    lag = evaluation.case(point).stock.recruit_lag
    years = ssb.shape[1]
    parents = ssb[:, : max(years - lag, 0)].ravel()
    young = recruits[:, lag:].ravel()
    scatter.plot(parents, young, ".", color=ORANGE, alpha=0.6, ms=4)
    scatter.plot(check["ssb"], check["seen"], "o", color=INK, ms=3.5)
    _stock_recruit_axes(scatter, check["ssb"], check["seen"])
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
    return drawing


def _stock_recruit_axes(axis: Axes, ssb: xr.DataArray, recruits: xr.DataArray) -> None:
    axis.set(xlabel=f"SSB ({ssb.attrs['units']})", ylabel=f"Recruits ({recruits.attrs['units']})")
    axis.set(xlim=(0, None), ylim=(0, None))
