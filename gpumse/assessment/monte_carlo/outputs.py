"""The variables and the probabilities of a Monte Carlo assessment."""

from gpumse.ensemble import Statistic
from gpumse.ensemble.statistics.general import Probability, StatusShare
from gpumse.variables import VARIABLES, Variable

_FORECAST = ("option", "forecast_year")

PERTURBED = {
    "natural_mortality": Variable(("year", "age"), "rate", "M"),
    "catch_numbers": VARIABLES["catch_numbers"],
    "index": Variable(("fleet", "index_year", "age"), "", "Index"),
}
WEIGHTED = {"weighted_fbar": Variable(("year",), "rate", "Fbar, weighted by numbers")}
PREDICTED = {
    "last_ssb": Variable((), "mass", "SSB in the last year"),
    "last_fbar": Variable((), "rate", "Fbar in the last year"),
    "next_ssb": Variable((), "mass", "SSB in the year after"),
    "recent_ssb": Variable((), "mass", "Mean SSB of recent years"),
    "limit": Variable((), "mass", "SSB limit"),
    "geometric_mean_recruits": Variable((), "count", "Geometric mean recruits"),
    "ricker_log_a": Variable((), "", "Ricker intercept, ln a"),
    "ricker_log_a_corrected": Variable((), "", "Ricker intercept plus half the variance"),
    "ricker_b": Variable((), "", "Ricker b"),
    "ricker_variance": Variable((), "", "Variance of the Ricker residuals"),
    "curve_a": Variable((), "", "The predictions' curve, a"),
    "curve_b": Variable((), "", "The predictions' curve, b"),
    "curve_c": Variable((), "", "The predictions' curve, c"),
    "curve_variance": Variable((), "", "Variance of that curve's residuals"),
    "status_quo_f": Variable(("age",), "rate", "Status quo F"),
    "yield_per_recruit": Variable((), "weight", "Landings per recruit at status quo"),
    "spr_ratio": Variable((), "", "SSB per recruit at status quo, over unfished"),
    "fmax_factor": Variable((), "", "F factor at Fmax"),
    "f01_factor": Variable((), "", "F factor at F0.1"),
    "spr_factor": Variable((), "", "F factor at the SPR target"),
    "fmax_gain": Variable((), "", "Gain in landings at Fmax"),
    "f01_gain": Variable((), "", "Gain in landings at F0.1"),
    "spr_gain": Variable((), "", "Gain in landings at the SPR target"),
    "tac_factor": Variable(("tac",), "", "F factor that lands the TAC"),
    "tac_fbar": Variable(("tac",), "rate", "Fbar that lands the TAC"),
    "tac_ssb": Variable(("tac",), "mass", "SSB in the year after the TAC"),
    "forecast_ssb": Variable(_FORECAST, "mass", "Predicted SSB"),
    "forecast_recruits": Variable(_FORECAST, "count", "Predicted recruits"),
    "forecast_landings": Variable(_FORECAST, "mass", "Predicted landings"),
    "forecast_catch": Variable(_FORECAST, "mass", "Predicted catch"),
    "forecast_fbar": Variable(_FORECAST, "rate", "Predicted Fbar"),
    "forecast_factor": Variable(_FORECAST, "", "Predicted F factor"),
    "mean_landings": Variable(("option",), "mass", "Mean predicted landings"),
    "years_below_recent_ssb": Variable(("option",), "", "Years with SSB below its recent mean"),
}
YARDSTICKS = {
    "last_ssb_limit": Variable((), "mass", "SSB limit for the last year"),
    "curve_on_bound": Variable((), "", "1 if the predictions' curve is on a bound of its fit"),
    "landings_over_tac": Variable(("tac", "forecast_year"), "", "Status quo landings over the TAC"),
    "ssb_over_recent": Variable(_FORECAST, "", "Predicted SSB over its recent mean"),
}
"""What only a chance needs."""
QUANTITIES = ("ssb", "biomass", "recruits", "fbar", "weighted_fbar", "survivors", *PREDICTED)
"""What is saved by default, and tabulated."""
DETERMINISTIC = "deterministic_"
"""Begins the name of a variable of the run without any noise."""
DERIVED = (
    *(f"exact_{name}" for name in ("quantiles", "quantity", "measure")),
    *(f"exact_{name}" for name in ("histograms", "bin", "bin_measure")),
    *(f"featured_{name}" for name in ("point", "profiles", "share", *PERTURBED)),
    *(f"featured_{name}" for name in ("ssb", "recruits", "curve", "step")),
)
"""The variables and dimensions that describe the saved replicates."""

OF_THE_FIT: dict[str, Statistic] = {"failed_share": StatusShare(of="status", status="unsolved")}
OF_THE_PREDICTIONS: dict[str, Statistic] = {
    "prob_above_fmax": Probability(of="fmax_factor", limit=1),
    "prob_above_f01": Probability(of="f01_factor", limit=1),
    "prob_above_fspr": Probability(of="spr_factor", limit=1),
    "prob_last_ssb_below": Probability(of="last_ssb", limit=1, relative_to="last_ssb_limit"),
    "negative_ricker_b_share": Probability(of="ricker_b", limit=0),
    "curve_on_bound_share": Probability(of="curve_on_bound", limit=0, side="above"),
    "prob_above_status_quo_f": Probability(of="tac_factor", limit=1, side="above"),
    "prob_tac_ssb_below": Probability(of="tac_ssb", limit=1, relative_to="limit"),
    "prob_forecast_ssb_below": Probability(of="forecast_ssb", limit=1, relative_to="limit"),
    "prob_forecast_ssb_below_recent": Probability(of="ssb_over_recent", limit=1),
    "prob_forecast_above_status_quo_f": Probability(of="forecast_factor", limit=1, side="above"),
    "prob_landings_below_tac": Probability(of="landings_over_tac", limit=1),
}
