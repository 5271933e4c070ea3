"""The observer that samples catches and surveys: its errors, and the real past."""

from typing import Annotated, ClassVar, Literal

from pydantic import Field, StrictBool

from gpumse.errors import InputError
from gpumse.management.archive import Archive, Records
from gpumse.management.stages import Observation, Observe, Observer, Setting
from gpumse.management.surveys import AtAge, PastAtAge, Survey, past_years
from gpumse.parameters import Count, NonNegative, Parameter, Spec, Values
from gpumse.population.model import OperatingModel

LEAST_YEARS = 3


class Past(Spec):
    """The real data of the years before the simulation. What is left out is the stock's own."""

    catch_numbers: PastAtAge
    natural_mortality: PastAtAge | None = None
    stock_weight: PastAtAge | None = None
    maturity: PastAtAge | None = None

    @property
    def years(self) -> range:
        return past_years(self.catch_numbers, "catch_numbers")

    def check(self) -> None:
        for name, values in self:
            if values is not None and past_years(values, name) != self.years:
                raise InputError("needs the same years as catch_numbers", (name,))


class CatchAtAge(Observer):
    """Each fleet's catch at age and effort, the weights at age, the recruits, and any `surveys`.

    Catches, weights and recruits are the truth times 1 + cv e, with a normal e, and at least a
    twentieth of it. Effort has a lognormal error of mean 1. A year's catches and indices are drawn
    once and kept; weights are drawn for each assessment, or with `weight_errors="once"` for each
    replicate. With `commercial_indices`, each fleet's catch per effort is an index; by default it
    is if there are no surveys. The history starts with any real `past`, and grows, or slides over
    a `window` of years. In the simulated years the manager assumes `natural_mortality`, by default
    the stock's.

    >>> CatchAtAge(catch_cv=0.2, effort_cv=0.15, window=10).is_exact
    False
    """

    kind: ClassVar[str] = "catch_at_age"
    makes: ClassVar[type[Observation]] = Records

    catch_cv: Annotated[Parameter, Values(over=("age", "fleet"), least=0)] = Parameter(0)
    effort_cv: Annotated[Parameter, Values(over=("fleet",), least=0)] = Parameter(0)
    weight_cv: AtAge = Parameter(0)
    weight_errors: Literal["yearly", "once"] = "yearly"
    recruit_cv: NonNegative = Parameter(0)
    commercial_indices: StrictBool | None = None
    surveys: dict[str, Survey] = {}  # noqa: RUF012 (pydantic copies it)
    window: Annotated[Count, Field(ge=LEAST_YEARS)] | None = None
    past: Past | None = None
    natural_mortality: AtAge | None = None

    @property
    def uses_fleets(self) -> bool:
        return not self.surveys if self.commercial_indices is None else self.commercial_indices

    @property
    def is_exact(self) -> bool:
        errors = [self.catch_cv, self.effort_cv, self.weight_cv, self.recruit_cv]
        errors += [survey.sigma for survey in self.surveys.values()]
        assumed = self.past or self.natural_mortality
        return assumed is None and not any(error.values.any() for error in errors)

    def start(self, setting: Setting, model: OperatingModel) -> Observe:
        try:
            return Archive(self, setting, model).observe
        except InputError as error:
            raise error.under("procedure", "observer") from None

    def working_values(self, years: int, ages: int, fleets: int) -> int:
        years += len(self.past.years) if self.past else 0
        indices = len(self.surveys) + fleets * self.uses_fleets
        return years * ages * (6 + indices)
