"""The curves from which stochastic reference points are read."""

from collections.abc import Iterator
from functools import partial

import xarray as xr
from matplotlib.figure import Figure as Drawing

from gpumse.reporting import words
from gpumse.reporting.page import Figure
from gpumse.reporting.plots.style import BLUE, GREEN, INK, ORANGE, RED, legend_below, panels
from gpumse.reporting.stochastic_points import models, point_names
from gpumse.tuning.stochastic_points import accepted_risk

_RULES = {"constant": (BLUE, "constant F"), "trigger": (ORANGE, "with the trigger")}


def curve_figures(results: xr.Dataset) -> Iterator[Figure]:
    caption = (
        f"Fmsy is the peak of the blue landings curve, unless {point_names(results)['fp05']}, "
        f"where the risk passes {words.percent(accepted_risk(results))}, comes first."
    )
    for labels in models(results):
        title = "Long-term landings, SSB and risk" + (
            f" for {words.point(labels)}" if labels else ""
        )
        yield Figure(title, partial(_curves, results.sel(labels)), caption, "curves")


def _curves(model: xr.Dataset) -> Drawing:
    accepted = accepted_risk(model)
    fp = point_names(model)["fp05"]
    mass = model["msy"].attrs["units"]
    drawing, (landings, ssb, risk) = panels(3, height=3.2, sharex=True)
    for rule in model["rule"].values:
        curves = model.sel(rule=rule)
        (colour, name) = _RULES[rule]
        f = curves["f_target"]
        landings.plot(f, curves["median_landings_kept"], color=colour, label=name)
        ssb.plot(f, curves["median_ssb_kept"], color=colour)
        ssb.plot(f, curves["low_ssb_kept"], color=colour, ls=":")
        risk.plot(f, curves["prob_below_kept"], color=colour)
    fmsy, lower, upper, fp05 = (
        float(model[n]) for n in ("fmsy", "fmsy_lower", "fmsy_upper", "fp05")
    )
    titles = (
        f"Median landings ({mass})",
        f"SSB: median and {words.percent(accepted)} ({mass})",
        "Share of years below Blim",
    )
    for axis, title in zip((landings, ssb, risk), titles, strict=True):
        axis.axvspan(lower, upper, color=GREEN, alpha=0.12, lw=0, label="Fmsy range")
        axis.axvline(fmsy, color=GREEN, label=f"Fmsy {words.number(fmsy)}")
        axis.axvline(fp05, color=RED, ls="--", label=f"{fp} {words.number(fp05)}")
        axis.set(xlabel="F target (per year)", ylabel=title, ylim=(0, None))
    risk.axhline(accepted, color=INK, ls="--", lw=1)
    legend_below(drawing, landings)
    return drawing
