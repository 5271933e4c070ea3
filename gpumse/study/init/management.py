"""The rules, statistics and goal that `gpumse init` proposes."""

import math

from gpumse.population.reference_points import reference_points
from gpumse.population.stock import Stock
from gpumse.study.init.operating_models import LEADING_MODEL
from gpumse.study.init.proposal import Proposal

YEARS = 20
"""How many years the study simulates."""
STEPS_TO_FMSY = 6
_STEPS = 10
_MAX_TRIGGER_RATIO = 3


def choose_timing(proposal: Proposal) -> None:
    """Propose when advice is given."""
    why = "ICES's cycle: advice given in one year rests on the year before, and sets the next TAC."
    proposal.add("procedure.data_lag", 1, why)
    proposal.add("procedure.advice_lag", 1)


def choose_goal(proposal: Proposal, stock: Stock, has_regimes: bool) -> None:
    """Propose the grid of rules, their statistics, and what is sought among them."""
    proposal.add("procedure.rule.kind", "advice_rule", "F = f_target x min(1, SSB / trigger).")
    step = f_step(stock)
    highest = float(f"{_STEPS * step:.6g}")
    why = "No fishing, at 0, is the least risk there is."
    proposal.add("procedure.rule.f_target", {"from": 0, "to": highest, "by": step}, why)
    ratios = {"from": 1, "to": 2, "by": 0.25, "dimension": "trigger_ratio"}
    proposal.add("procedure.rule.trigger", {"point": "btrigger", "times": ratios})
    proposal.add("procedure.rule.limit", {"point": "blim"})
    proposal.add("statistics.limit", {"point": "blim"})
    names = ["prob3", "prob1", "median_landings", "median_ssb", "catch_variability", "catch_iav"]
    proposal.add("statistics.names", names)
    spans = {"short": (0, 4), "medium": (5, 9), "long": (10, YEARS - 1)}
    windows = {name: [stock.first_year + end for end in ends] for name, ends in spans.items()}
    proposal.add("statistics.windows", windows)
    why = (
        "The grid above is searched, refined and widened, and the winner must then pass its "
        "confirmations. To evaluate the grid alone, remove the tuning sections and the line with "
        "kind at the top, and give a number of replicates."
    )
    proposal.add("tuning.maximise", "median_landings", why)
    proposal.add("tuning.window", "long")
    if has_regimes:
        why = "The yield is that of the recent regime; the risk must hold on both."
        proposal.add("tuning.models", LEADING_MODEL, why)
    proposal.add("tuning.subject_to", [{"statistic": "prob3", "window": "long", "at_most": 0.05}])
    widest = {"f_target": [0, 2 * highest], "trigger_ratio": [1, _MAX_TRIGGER_RATIO]}
    proposal.add("tuning.widest", widest, "The trigger is never below btrigger.")


def f_step(stock: Stock) -> float:
    """A round sixth of Fmsy, kept near F30%SPR because a flat yield curve puts Fmsy anywhere."""
    points = reference_points(stock, backend="numpy")["fbar"]
    spr, msy = (float(points.sel(point=name).fillna(0.5).median()) for name in ("spr", "msy"))
    step = min(max(msy, spr), 2 * spr) / STEPS_TO_FMSY
    decade = 10.0 ** math.floor(math.log10(step))
    rounded = min((1, 2, 2.5, 4, 5, 10), key=lambda digit: abs(math.log(digit * decade / step)))
    return float(f"{rounded * decade:.3g}")
