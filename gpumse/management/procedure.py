"""A management procedure: observe, estimate, decide, implement."""

import itertools
from typing import Annotated, Literal

from pydantic import Field

from gpumse.errors import InputError, suggest
from gpumse.management.assumptions import Assumptions
from gpumse.management.estimators.full_assessment import Assessing
from gpumse.management.estimators.no_assessment import NoAssessment
from gpumse.management.estimators.short_cut import TrueNumbers
from gpumse.management.implementation.error import AsAdvised
from gpumse.management.implementation.tac_limits import Banking, TacCap
from gpumse.management.observation.from_fit import RealHistory
from gpumse.management.observation.misreporting import Misreporting
from gpumse.management.observation.perfect import PerfectObserver
from gpumse.management.observation.recruit_index import RecruitIndex
from gpumse.management.rules.base import ConstantCatch, ConstantF, Rule
from gpumse.management.rules.index import IndexRule
from gpumse.management.stages import Estimator, Implementation, Observer
from gpumse.parameters import Count, Spec, Whole
from gpumse.parameters.idle import IdleKeys
from gpumse.population.stock import CalendarYear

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
    assumes: Assumptions | None = None
    """The biology and recruitment that the manager assumes, with any estimator; by default the
    stock's own."""
    misreporting: Misreporting | None = None
    """How the reported catch differs from the true, for any estimator; by default it does not."""
    recruit_index: RecruitIndex | None = None
    """An index of the recruits after the last data year, for forecasts; by default none."""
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
    advice_years: Annotated[tuple[CalendarYear, ...], Field(min_length=1)] | None = None
    """The years from which new advice applies, in place of `first_year` and `advice_period`. Each
    is decided `advice_lag` years before, and stands until the next. By default they are regular."""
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
        """The years from one decision to the next, unless `advice_years` names them."""
        return self.rule.own_period or self.advice_period or 1

    @property
    def first_decision(self) -> int | None:
        """The year of the first decision, unless that is left to be the stock's first."""
        return self.advice_years[0] - self.advice_lag if self.advice_years else self.first_year

    def periods(self, years: range) -> dict[int, int]:
        """Return each of some years that has a decision, with the years for which that stands."""
        if self.advice_years is None:
            first = years.start if self.first_year is None else self.first_year
            return dict.fromkeys(range(first, years.stop, self.period), self.period)
        decisions = [year - self.advice_lag for year in self.advice_years]
        bounds = [*(year for year in decisions if year in years), years.stop]
        return {year: following - year for year, following in itertools.pairwise(bounds)}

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
        self._check_advice_years()
        self._check_surveys()

    def _check_advice_years(self) -> None:
        if self.advice_years is None:
            return
        key = ("advice_years",)
        if any(later <= year for year, later in itertools.pairwise(self.advice_years)):
            raise InputError(f"must be rising years, but is {list(self.advice_years)}", key)
        for name in ("first_year", "advice_period"):
            if getattr(self, name) is not None:
                raise InputError(f"cannot be combined with {name}; keep one of them", key)
        if (self.rule.own_period or 1) > 1:
            raise InputError("cannot be combined with a rule's own period; keep one of them", key)

    def _check_surveys(self) -> None:
        surveys = getattr(self.observer, "surveys", {})
        is_whole = not isinstance(self.observer, RealHistory)  # which has yet to get its fleets
        for name in self.rule.survey_names:
            if is_whole and name not in surveys:
                cure = suggest(name, surveys) if surveys else "add it to the observer's surveys"
                raise InputError(f"is no survey; {cure}", ("rule", "surveys", name))
        for name, survey in surveys.items() if isinstance(self.observer, PerfectObserver) else ():
            if survey.lag + self.years_of_data_lag < 0:
                message = "would be of next year; set data_lag = 1"
                raise InputError(message, ("observer", "surveys", name, "lag"))
        is_on_estimates = isinstance(self.rule, IndexRule) and not self.rule.surveys
        if is_on_estimates and isinstance(self.estimator, NoAssessment):
            raise InputError("is required without an assessment; name some", ("rule", "surveys"))

    def idle_keys(self) -> IdleKeys:
        yield from self._idle_assumptions()
        if isinstance(self.estimator, Assessing) and self.estimator.recruits != "observed":
            cure = 'set the estimator\'s recruits = "observed"'
            yield ("observer", "recruit_cv"), f"as the recruits are not observed; {cure}"
        if self.recruit_index:
            reason = "as the recruit_index takes its place; drop that"
            yield ("observer", "recruit_cv"), reason
            if isinstance(self.estimator, Assessing) and self.years_of_data_lag == 1:
                yield from ((("estimator", name), reason) for name in ("recruits", "recruit_years"))
        if self.cap and self.cap.ssb == "advice_year" and self.cap.least_ssb(self.rule) is None:
            yield ("cap", "ssb"), "as no SSB lifts the cap; give while_ssb_above"
        if self.rule.user_code() or self.estimator.user_code():
            return  # it may read anything
        is_empirical = self.rule.index_years > 0
        if not is_empirical:
            yield ("estimator", "survey"), "as the rule reads no index; choose index_rule"
        elif self.rule.survey_names:
            yield ("estimator", "survey"), "as the rule reads the observer's; drop its surveys"
        yield from self._idle_surveys()
        yield from self._idle_recruits()
        yield from self._idle_without_an_assessment()
        if self.advice_lag == 0 and self.years_of_data_lag <= 1:
            reason = "as no year lies between the estimate and the advice; set advice_lag"
            yield ("intermediate_year",), reason
        # An interim TAC is also the last TAC, which stands if a fit fails.
        looks_back = is_empirical or self.cap or isinstance(self.estimator, Assessing)
        if self.advice_lag == 0 and self.first_decision is None and not looks_back:
            yield ("interim",), "as advice applies from the start; set advice_lag or first_year"
        if self.years_of_data_lag == 0 and not looks_back:
            yield ("misreporting",), "as the numbers are known without any catch; set data_lag = 1"

    @property
    def _has_real_data(self) -> bool:
        return isinstance(self.observer, RealHistory) or bool(getattr(self.observer, "past", None))

    def _idle_surveys(self) -> IdleKeys:
        """Those of a real past are spared, since a fit brings all of them."""
        if isinstance(self.estimator, Assessing) or self._has_real_data:
            return
        reason = "as nothing reads it; name it in the rule's surveys"
        for name in getattr(self.observer, "surveys", {}):
            if name not in self.rule.survey_names:
                yield ("observer", "surveys", name), reason

    def _idle_assumptions(self) -> IdleKeys:
        if self.assumes is None:
            return
        if not self._has_real_data:
            yield ("assumes", "real_years"), "without real data; give the observer a past"
        if self.assumes.natural_mortality:
            reason = "as assumes.natural_mortality takes its place; drop that"
            yield ("observer", "natural_mortality"), reason

    def _idle_recruits(self) -> IdleKeys:
        """Name the keys that bear only on year classes which no forecast reaches."""
        reach = self.years_of_data_lag + self.advice_lag + self.rule.years_past_advice
        reason = "as no forecast reaches the recruits of that year; set data_lag or advice_lag"
        if isinstance(self.estimator, NoAssessment):
            reach, reason = 0, "as nothing is forecast; choose another estimator"
        if reach == 0:
            keys = [("recruit_index",), ("assumes", "curve"), ("assumes", "recruitment_factor")]
            yield from ((key, reason) for key in keys)
        elif reach == 1:
            yield ("recruit_index", "years_ahead"), reason
            if isinstance(self.estimator, Assessing) and self.estimator.recruits != "curve":
                reason = (
                    'as the assessment gives the only recruits that count; set recruits = "curve"'
                )
                yield from ((("assumes", name), reason) for name in ("curve", "recruitment_factor"))

    def _idle_without_an_assessment(self) -> IdleKeys:
        if not isinstance(self.estimator, NoAssessment):
            return
        reason = "as nothing is estimated; choose another estimator"
        yield ("intermediate_year",), reason
        for name in ("natural_mortality", "maturity"):
            yield ("assumes", name), reason
            yield ("assumes", f"{name}_factor"), reason
        from_a_fit = () if self._has_real_data else ("natural_mortality", "catch_numbers_weight")
        for name in ("commercial_indices", "window", "recruit_cv", *from_a_fit):
            yield ("observer", name), reason
