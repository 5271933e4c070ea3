"""Each catch option beside the SSB that it leaves."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import xarray as xr
from matplotlib.figure import Figure as Drawing

from gpumse.reporting import words
from gpumse.reporting.catch_options import forecasts
from gpumse.reporting.page import Figure
from gpumse.reporting.plots.style import BLUE, GREY, INK, RED, legend_below, panels
from gpumse.variables import Status

_MAX_MODELS = 4
_MAX_OPTIONS = 60
_MAX_LETTERS = 40


def option_figures(results: xr.Dataset) -> Iterator[Figure]:
    """Yield a figure for each of the first grid points, with the options in order of catch."""
    for place, one in forecasts(results.isel(option=slice(_MAX_OPTIONS)), _MAX_MODELS):
        caption = "The more that is caught, the less is left to spawn."
        if "ssb_after_low" in one:
            caption = "Each dot is a median, and its line spans the middle 90% of replicates."
        title = f"Catch and SSB{f' for {place}' if place else ''}"
        yield Figure(title, partial(_draw, one), caption, "options")


def _draw(one: xr.Dataset) -> Drawing:
    year = one.attrs["advice_year"]
    mass = one["catch"].attrs["units"]
    one = one.sortby(one["catch"].compute(), ascending=False)
    rows = np.arange(one.sizes["option"])
    is_reached = one["status"].values == Status.SOLVED
    drawing, (catch, ssb) = panels(2, height=1.3 + 0.22 * len(rows), sharey=True)
    for chosen, colour, label in ((is_reached, BLUE, ""), (~is_reached, GREY, "not reached")):
        if not chosen.any():
            continue
        part = one.isel(option=chosen)
        catch.barh(rows[chosen], part["catch"], color=colour)
        ssb.plot(part["ssb_after"], rows[chosen], "o", color=colour, label=label)
        if "ssb_after_low" in part:
            ssb.hlines(rows[chosen], part["ssb_after_low"], part["ssb_after_high"], colour)
    catch.axvline(float(one["last_tac"]), color=INK, ls=":", label="last TAC")
    ssb.axvline(float(one["status_quo_ssb"]), color=INK, ls="--", label=f"SSB in {year}")
    if "ssb_limit" in one:
        ssb.axvline(float(one["ssb_limit"]), color=RED, label="limit")
    catch.set_yticks(rows, [words.dimension(name)[:_MAX_LETTERS] for name in one["option"].values])
    catch.set(xlabel=f"Catch in {year} ({mass})", xlim=(0, None))
    ssb.set(xlabel=f"SSB in {year + 1} ({mass})", xlim=(0, None))
    legend_below(drawing, catch, ssb)
    return drawing
