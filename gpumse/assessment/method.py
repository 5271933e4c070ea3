"""What an assessment method must do, and what it declares about itself."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Literal

from gpumse.assessment.inputs import Fit, Inputs, Layout, Series
from gpumse.assessment.prepare import Prepared
from gpumse.compute import Array, Backend
from gpumse.data.labels import has_gaps, place
from gpumse.errors import InputError, section
from gpumse.parameters import Axes, Choice, Parameter
from gpumse.variables import Status, Variable


@dataclass(frozen=True)
class Accepts:
    """The data that a method can use, beyond a full table of catches at age."""

    index: bool = False
    """Whether it is tuned to indices at age. Only then can it serve in a closed loop."""
    biomass_index: bool = False
    """Whether it is tuned to indices without ages. If not, a warning names each of them."""
    gaps: bool = False
    """Whether catches may be missing, and reach it as NaN. If not, such data are refused."""
    zero_catches: bool = False
    """Whether it can cross a year without catches. If not, a closed loop gives it small ones."""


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

    def check_against(self, prepared: Prepared) -> None:
        """Raise `InputError` unless the method and its settings suit a data set."""
        catch = prepared.data.table("catch_numbers")
        if not self.accepts.gaps and has_gaps(catch):
            cure = "fill it in, or choose other years and ages"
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

    @property
    def fits_logs(self) -> bool:
        """Whether its `residuals` and `index_sd` are those of log indices."""
        return True


def plus_groups(methods: Iterable[Method]) -> str:
    """Name what the last age holds, for the attribute from which `condition` learns it."""
    return " or ".join(dict.fromkeys(method.plus_group for method in methods))
