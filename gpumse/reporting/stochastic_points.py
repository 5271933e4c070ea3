"""Stochastic reference points in words and as a table."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from gpumse.ensemble.statistics.columns import with_errors
from gpumse.reporting import words
from gpumse.reporting.grids import combinations
from gpumse.reporting.page import Conclusions
from gpumse.reporting.tables import to_frame
from gpumse.tuning.stochastic_points import POINTS, accepted_risk

_CAPPED = ("fmsy", "fmsy_lower", "fmsy_upper", "fp05")
_MAX_MODELS = 6


def point_names(results: xr.Dataset) -> dict[str, str]:
    """Return what each point is called. At a risk of 0.1, `fp05` is Fp.10."""
    risk = np.format_float_positional(accepted_risk(results), min_digits=2)
    return {
        "fmsy": "Fmsy",
        "fmsy_lower": "Fmsy lower",
        "fmsy_upper": "Fmsy upper",
        "fp05": f"Fp{risk.removeprefix('0')}",
        "fmsy_uncapped": "Fmsy, uncapped",
        "fmsy_upper_uncapped": "Fmsy upper, uncapped",
    }


def models(results: xr.Dataset) -> Iterator[dict[str, Any]]:
    """The labels of the first few operating models."""
    return itertools.islice(combinations(results, results["fmsy"].dims), _MAX_MODELS)


def points_frame(results: xr.Dataset) -> Any:
    return to_frame(results, with_errors(POINTS), list(map(str, results["fmsy"].dims)))


def point_findings(results: xr.Dataset) -> Conclusions:
    sentences = []
    cautions = []
    names = point_names(results)
    fp = names["fp05"]
    for labels in models(results):
        point = {name: float(results[name].sel(labels)) for name in (*POINTS, "fmsy_se", "fp05_se")}
        point |= {name: words.rough(point[name]) for name in ("fmsy_se", "fp05_se")}
        text = {name: words.number(value) for name, value in point.items()}
        where = f"{words.point(labels)}: " if labels else ""
        sentences.append(
            where
            + "Fmsy is {fmsy} (s.e. {fmsy_se}), with a range of {fmsy_lower} to {fmsy_upper}; "
            "{fp} is {fp05} (s.e. {fp05_se}).".format(fp=fp, **text)
        )
        if point["fp05"] < point["fmsy_uncapped"]:
            sentences.append(f"{where}{fp} caps Fmsy, which would be {text['fmsy_uncapped']}.")
        elif np.isnan(point["fmsy_uncapped"]) and point["fmsy"] == point["fp05"]:
            sentences.append(f"{where}{fp} caps Fmsy, as the yield still rises at the highest F.")
        elif point["fp05"] < point["fmsy_upper_uncapped"]:
            sentences.append(
                f"{where}{fp} caps the range, which would end at {text['fmsy_upper_uncapped']}."
            )
        if point["fp05"] == 0:
            accepted = words.percent(accepted_risk(results))
            cautions.append(f"{where}The risk is above {accepted} even without fishing.")
        if missing := [names[name] for name in _CAPPED if np.isnan(point[name])]:
            cautions.append(f"{where}Not found: {', '.join(missing)}; raise equilibrium.highest_f.")
    if (left := results["fmsy"].size - _MAX_MODELS) > 0:
        sentences.append(f"summary.csv has these and {left:,} more.")
    if results["prob_failed"].max() > 0:
        cautions.append("Some solves failed; the table named curves says how many.")
    return Conclusions(sentences, cautions)
