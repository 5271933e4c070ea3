"""The parts of a simulation's report, in order. Each source yields nothing if it has no place."""

from collections.abc import Iterator
from functools import partial

from gpumse.evaluation.curves import EQUILIBRIUM
from gpumse.evaluation.strategies import Evaluation
from gpumse.reporting import words
from gpumse.reporting.biology import biology_table
from gpumse.reporting.page import Figure, Part, Table
from gpumse.reporting.plots.kobe import kobe
from gpumse.reporting.plots.perception import perceived_against_true
from gpumse.reporting.plots.recruitment import simulated_recruitment
from gpumse.reporting.plots.shared import yield_curves
from gpumse.reporting.plots.strategies import statistics_over_the_grid, trade_off
from gpumse.reporting.plots.trajectories import fans, one_replicate, risk_by_year
from gpumse.reporting.plots.transition import along_the_blend, transitions
from gpumse.reporting.tables import SE_CAPTION, summary_frame
from gpumse.reporting.two_way import two_way_tables
from gpumse.reporting.variability import error_tables


def _equilibrium(evaluation: Evaluation) -> Iterator[Part]:
    if (curve := EQUILIBRIUM.read(evaluation.results)) is None:
        return
    if limit := evaluation.limit(curve.attrs["at"][0]):
        curve["ssb"] = evaluation.described(curve["ssb"] / limit, "SSB / limit")
    peak = curve.isel(f=int(curve["catch"].values.argmax()))
    catch, fbar = (words.number(float(peak[name])) for name in ("catch", "fbar"))
    label = f"greatest catch, {catch} {curve['catch'].attrs['units']} at Fbar {fbar}"
    pairs = [("fbar", "catch"), ("ssb", "catch"), ("ssb", "fbar")]
    draw = partial(yield_curves, curve, pairs, peak.expand_dims(point=[label]))
    caption = "Without any noise, each constant F settles at the catch and the SSB on these curves."
    yield Figure("Equilibrium", draw, caption, "equilibrium")


def simulation_parts(evaluation: Evaluation) -> Iterator[Part]:
    yield from two_way_tables(evaluation)
    sources = [transitions, along_the_blend, statistics_over_the_grid, trade_off]
    if evaluation.results.sizes["year"] > 1:
        sources += [fans, risk_by_year, kobe, one_replicate, perceived_against_true]
    else:
        sources += [kobe]
    for source in (*sources, simulated_recruitment, _equilibrium):
        yield from source(evaluation)
    yield from error_tables(evaluation.results)
    point = evaluation.featured[0]
    models = {dim: point[dim] for dim in evaluation.models}
    yield biology_table({"stock": evaluation.case(point).stock}, models)
    frame = summary_frame(evaluation.results)
    yield Table("Every strategy", frame, SE_CAPTION, evaluation.grid, name="summary")
