"""A management procedure: observe, estimate, decide, implement."""

from typing import Annotated, Literal

from pydantic import Field

from gpumse.errors import InputError
from gpumse.management.estimators.full_assessment import Assessing
from gpumse.management.estimators.short_cut import TrueNumbers
from gpumse.management.implementation.error import AsAdvised
from gpumse.management.implementation.tac_limits import Banking, TacCap
from gpumse.management.observation.perfect import PerfectObserver
from gpumse.management.rules.base import ConstantCatch, ConstantF, Rule
from gpumse.management.stages import Estimator, Implementation, Observer
from gpumse.parameters import Count, Spec, Whole
from gpumse.parameters.idle import IdleKeys

Lag = Annotated[Whole, Field(le=100)]


class Procedure(Spec):
    """A management procedure: stages that can each be swapped, and their timing.

    A decision in year y uses data up to year y - `data_lag`, and applies from year y +
    `advice_lag` for `advice_period` years. ICES's yearly cycle has both lags at 1.

    >>> from gpumse import MultiannualTac, NoisyNumbers
    >>> rule = MultiannualTac(period=5, target_ssb=30_000)
    >>> Procedure(estimator=NoisyNumbers(cv=0.3), rule=rule).period
    5
    """

    observer: Observer = PerfectObserver()
    """What is seen of the true stock. By default all of it is, as a short cut needs; a full
    assessment needs sampled data."""
    estimator: Estimator = TrueNumbers()
    """How the stock is estimated; by default without error."""
    rule: Rule
    """The harvest control rule."""
    cap: TacCap | None = None
    """Bounds on the change of any rule's TAC; by default none."""
    banking: Banking | None = None
    """Banking and borrowing between years, after the cap; by default none."""
    implementation: Implementation = AsAdvised()
    """How advice becomes what the fishery aims at; by default as advised."""
    data_lag: Lag | None = None
    """Years from the last data to the decision; by default 0, or for a full assessment 1. With
    0, the manager has the numbers of 1 January."""
    advice_lag: Lag = 0
    """Years from the decision to the first year of its advice."""
    advice_period: Count | None = None
    """Years for which the TAC, or for an F the effort, stands; by default 1, or the rule's own
    period."""
    intermediate_year: Literal["advice", "status_quo"] = "advice"
    """What a forecast assumes before the advice year: the "advice" in force, or the "status_quo"
    F of the last data year."""
    first_year: Annotated[int, Field(strict=True)] | None = None
    """The year of the first decision; by default the stock's first year."""
    interim: Rule | None = None
    """The fishing until advice applies: a `constant_catch` (the first TAC) or a `constant_f` by
    effort, without implementation error. By default it is the effort of the year before the
    simulation. Values labelled by year need cover only those years."""

    @property
    def period(self) -> int:
        """The years from one decision to the next."""
        return self.rule.own_period or self.advice_period or 1

    @property
    def years_of_data_lag(self) -> int:
        """The `data_lag`, or by default the least that the estimator allows."""
        return self.estimator.least_data_lag if self.data_lag is None else self.data_lag

    def check(self) -> None:
        if self.advice_period not in (None, self.period):
            raise InputError(f"differs from the rule's own, {self.period}", ("advice_period",))
        if self.years_of_data_lag < (least := self.estimator.least_data_lag):
            raise InputError(f"must be at least {least} for this estimator", ("data_lag",))
        if not isinstance(self.interim, ConstantF | ConstantCatch | None):
            raise InputError("must be of the kind constant_f or constant_catch", ("interim",))
        if isinstance(self.interim, ConstantF) and self.interim.control != "effort":
            message = 'must be "effort", as nothing is forecast yet; give a TAC by constant_catch'
            raise InputError(message, ("interim", "control"))
        if not issubclass(self.observer.makes, self.estimator.needs):
            fitting = [
                kind
                for kind, observer in Observer.kinds.items()
                if issubclass(observer, Observer)
                and issubclass(observer.makes, self.estimator.needs)
            ]
            message = f"the estimator needs an observer of the kind {' or '.join(fitting)}"
            raise InputError(message, ("observer",))

    def idle_keys(self) -> IdleKeys:
        if isinstance(self.estimator, Assessing) and self.estimator.recruits != "observed":
            cure = 'set the estimator\'s recruits = "observed"'
            yield ("observer", "recruit_cv"), f"as the recruits are not observed; {cure}"
        if self.cap and self.cap.ssb == "advice_year" and self.cap.least_ssb(self.rule) is None:
            yield ("cap", "ssb"), "as no SSB lifts the cap; give while_ssb_above"
        if self.rule.user_code() or self.estimator.user_code():
            return  # it may read anything
        is_empirical = self.rule.index_years > 0
        if not is_empirical:
            yield ("estimator", "survey"), "as the rule reads no index; choose index_rule"
        if self.advice_lag == 0 and self.years_of_data_lag <= 1:
            reason = "as no year lies between the estimate and the advice; set advice_lag"
            yield ("intermediate_year",), reason
        # An interim TAC is also the last TAC, which stands if a fit fails.
        looks_back = is_empirical or self.cap or isinstance(self.estimator, Assessing)
        if self.advice_lag == 0 and self.first_year is None and not looks_back:
            yield ("interim",), "as advice applies from the start; set advice_lag or first_year"
