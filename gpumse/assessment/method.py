"""What an assessment method must do, and what it declares about itself."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from typing import Any, ClassVar, Literal

import xarray as xr

from gpumse.assessment.inputs import Accepts, Fit, Inputs, Layout, Series
from gpumse.assessment.prepare import Prepared
from gpumse.compute import Array, Backend
from gpumse.data.labels import has_gaps, place
from gpumse.errors import InputError, section
from gpumse.parameters import Axes, Choice, Parameter
from gpumse.variables import Status, Variable


class Method(Choice):
    """A way to estimate a stock's numbers and F at age from its data.

    A new method is a subclass with a `kind` and a `fit`. It overrides whichever of the other
    members do not suit it; no code outside asks for its class.
    """

    accepts: ClassVar[Accepts] = Accepts()
    """The data that it can use."""
    returns: ClassVar[Mapping[str, Variable]] = {}
    """Its results beyond the stock and the status, each named as a field of its `Fit`."""
    starts_warm: ClassVar[bool] = True
    """Whether a closed loop starts each fit from the last year's, unless the user says."""
    leaves_one_out: ClassVar[bool] = False
    """Whether a study fits it without each fleet in turn, unless the user says."""
    partial_settings: ClassVar[tuple[str, ...]] = ()
    """The settings that may name only some of the data's years, ages or fleets."""
    failures: ClassVar[Mapping[Status, str]] = {
        Status.CAPPED: "check the data, and the start",
        Status.CLOSED: "the data cannot fix the stock",
        Status.NOT_CONVERGED: "check the data, and the start",
    }
    """What the user is told of each way in which a fit can fail."""

    plus_group: Literal["accumulating", "lifetime", "none"] = "accumulating"
    """What the last age holds. By default it is a plus group that gathers all older fish;
    "lifetime" books its whole future catch at once, C = N F / Z; "none" makes it a true age."""

    def fit(
        self, backend: Backend, inputs: Inputs, start: Fit | None = None, *, residuals: bool = False
    ) -> Fit:
        """Assess every lane. Return `Fit.residuals` only if asked, since they are large.

        `start` is the method's state: its own earlier fit of the same lanes and ages, on any years.
        """
        raise InputError(f"choose a method: {', '.join(Method.kinds)}")

    def refit(
        self, backend: Backend, inputs: Inputs, start: Fit | None, real: Inputs | None = None
    ) -> Fit:
        """Assess every lane in a year of a closed loop, without waiting for the device.

        `real` holds any years of real data, in as few lanes as they differ in.
        """
        return self.fit(backend, inputs, start)

    def draws(
        self,
        backend: Backend,
        inputs: Inputs,
        normals: Callable[[range, int], Array],
        replicates: int,
    ) -> xr.Dataset | None:
        """Return draws from the uncertainty of a fit to one lane, if it states any.

        `normals` gives so many standard normals for each of some replicates. The draws have
        `numbers`, `fishing_mortality`, `survivors` and `process_sd`; the factors of a
        `SamplingDraws` by fleet; and the fit's `negative_log_likelihood`.
        """
        return None

    @property
    def own_fbar_ages(self) -> tuple[int, int] | None:
        """The Fbar ages that its settings name, if any."""
        return None

    def axes(self, prepared: Prepared) -> Axes:
        """Return the labels along any dimensions of its `returns` that the data lack."""
        return {}

    def fit_values(self, years: int, ages: int, series: int) -> int:
        """Return roughly how many numbers a lane needs during a fit, beyond its data's few."""
        return 0

    def fit_seconds(self, years: int, ages: int, is_in_loop: bool) -> float:
        """Return roughly what one lane's fit takes on a CPU core, beyond a pass over its data."""
        return 0

    def passed_over(self, attributes: Mapping[Any, Any]) -> list[str]:
        """Return phrases about whatever a data set's attributes state that it does not follow."""
        return []

    def notes(self, results: xr.Dataset) -> list[str]:
        """Return phrases about whatever is doubtful in its results."""
        return []

    def check_against(self, prepared: Prepared) -> None:
        """Raise `InputError` unless the method and its settings suit a data set."""
        catch = prepared.table("catch_numbers")
        if not self.accepts.gaps and has_gaps(catch):
            cure = "fill it in, choose other years and ages, or use the state-space model"
            raise InputError(f"is missing in {place(catch.isnull())}; {cure}", ("catch_numbers",))
        self.check_labels(prepared.layout, prepared.years)

    def check_labels(self, layout: Layout, years: range) -> None:
        """Raise `InputError`, with the setting's name, unless each lines up with the data."""
        axes: Axes = {"age": layout.ages, "fleet": layout.fleets, "year": years}
        for name, value in self:
            for dim in set(value.dims) & set(axes) if isinstance(value, Parameter) else ():
                if not (name in self.partial_settings and value.labels(dim)):
                    with section(name):
                        value.positions(dim, axes[dim])

    def cautions(self, prepared: Prepared) -> list[str]:
        """Return phrases about data that the method leaves unused, and settings that miss them."""
        return [
            f"the biomass index of {name} is not used: tuning needs an index at age"
            for name in (() if self.accepts.biomass_index else prepared.biomass_fleets)
        ]

    def with_closures(self, inputs: Inputs, closed: Array) -> Inputs:
        """Return a closed loop's inputs as the method needs them where the fishery was closed.

        Where `closed`, by (year, age, lane), the inputs hold the catch of a small sentinel fishery.
        """
        if not self.accepts.zero_catches:
            return inputs
        return replace(inputs, catch_numbers=inputs.catch_numbers * ~closed)

    def survey_timing(self, series: Series) -> tuple[float, float]:
        """Return the shares of the year over which the method takes a series to be measured."""
        return series.start, series.end

    def biomass_measure(self, layout: Layout, fleet: str) -> str:
        """Return what it takes an index without ages to follow, as a `Survey` names that."""
        return "ssb"

    def plus_group_fleets(self, layout: Layout) -> set[str]:
        """Return the fleets whose last age it takes to hold all older fish."""
        return set()

    def variance_weight_fleets(self, layout: Layout) -> set[str]:
        """Return the fleets, with any "catch", whose weights it takes for their variances."""
        return set()

    @property
    def fits_logs(self) -> bool:
        """Whether its `residuals` and `index_sd` are those of log indices."""
        return True


def plus_groups(methods: Iterable[Method]) -> str:
    """Name what the last age holds, for the attribute from which `condition` learns it."""
    return " or ".join(dict.fromkeys(method.plus_group for method in methods))
