"""The parts of a simulation's report, in order. Each source yields nothing if it has no place."""

from collections.abc import Callable, Iterator

from gpumse.report.evaluation import Evaluation
from gpumse.report.page import Part, Table
from gpumse.report.plots.blends import along_the_blend
from gpumse.report.plots.equilibrium import equilibrium_figure
from gpumse.report.plots.kobe import kobe
from gpumse.report.plots.perception import perceived_against_true
from gpumse.report.plots.recruitment import simulated_recruitment
from gpumse.report.plots.strategies import statistics_over_the_grid, trade_off
from gpumse.report.plots.trajectories import fans, one_replicate, risk_by_year
from gpumse.report.plots.transitions import transitions
from gpumse.report.tables import summary_frame


def _equilibrium(evaluation: Evaluation) -> Iterator[Part]:
    point = evaluation.featured[0]
    yield equilibrium_figure(evaluation.case(point).stock, evaluation.limit(point))


def _summary(evaluation: Evaluation) -> Iterator[Part]:
    caption = "Each NAME_se is the Monte Carlo standard error of the column before it."
    yield Table("Every strategy", summary_frame(evaluation.results), caption, evaluation.grid)


SOURCES: tuple[Callable[[Evaluation], Iterator[Part]], ...] = (
    transitions,
    along_the_blend,
    statistics_over_the_grid,
    trade_off,
    fans,
    risk_by_year,
    kobe,
    one_replicate,
    perceived_against_true,
    simulated_recruitment,
    _equilibrium,
    _summary,
)
_THROUGH_TIME = (fans, risk_by_year, one_replicate, perceived_against_true)


def simulation_parts(evaluation: Evaluation) -> Iterator[Part]:
    is_one_year = evaluation.results.sizes["year"] == 1
    for source in SOURCES:
        if not (is_one_year and source in _THROUGH_TIME):
            yield from source(evaluation)
