"""Rules that cut F when the SSB is low: the general hockey stick, and the ICES advice rule."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import Annotated, ClassVar, Literal, NamedTuple

from gpumse.compute import Array, Lanes, lowered
from gpumse.errors import InputError
from gpumse.management.rules.base import Rule, by_fleet_if_given
from gpumse.management.rules.controls import Controls
from gpumse.management.rules.outlook import Outlook, WhichSsb
from gpumse.management.stages import Advice, Context
from gpumse.parameters import NonNegative, Parameter, Share, Values
from gpumse.population.biology import Scale
from gpumse.population.constant_tac import constant_tac
from gpumse.population.dynamics import Target

ShareOfTarget = Callable[[Array], Array]
"""The share of the target F to take at an SSB. It never falls as the SSB rises."""

_HALVINGS = 20


class Slope(NamedTuple):
    f_target: Array
    share_at: ShareOfTarget
    whole: Array
    """A share below this is a cut."""
    regained_ssb: Array | None = None
    """An SSB below which the catch is cut further, so that the next year regains it."""


class SlopingRule(Rule):
    """A harvest control rule that lowers F when the SSB is below a trigger."""

    f_target: Annotated[Parameter, Values(over=("fleet",), least=0)]
    """The F at and above the trigger, per year. It may differ by fleet."""
    trigger: NonNegative
    """The SSB below which F is lowered (MSY Btrigger), in the stock's mass unit."""
    scale: Scale = "fbar"
    """What the F is: "fbar", "apical" (the largest at any age) or "multiplier" (the effort)."""
    control: Controls = "catch"
    """How the F is put into effect: as the TAC of "catch" or "landings" that a short-term
    forecast gives for it, or directly, as "effort". A table gives each fleet its own."""
    ssb: WhichSsb = "advice_year"
    """The SSB that is judged: the forecast at spawning time in the "advice_year", or the
    estimate of the last "data_year". With fishing before spawning, the F is the one that agrees
    with the SSB that it leaves, to 1e-6 of the target."""

    @property
    def ssb_trigger(self) -> Parameter:
        return self.trigger

    @property
    def fleet_controls(self) -> Mapping[str, str] | None:
        return self.control if isinstance(self.control, dict) else None

    @abstractmethod
    def share(self, lanes: Lanes) -> ShareOfTarget: ...

    def init(self, context: Context) -> Slope:
        lanes = context.lanes
        f_target = lanes.take(self.f_target, *by_fleet_if_given(self.f_target))
        return Slope(f_target, self.share(lanes), lowered(lanes.backend.full(1, 1)))

    def step(self, slope: Slope, outlook: Outlook) -> tuple[Slope, Advice]:
        by_fleet = slope.f_target.ndim == 2
        full = outlook.biology.effort_at(slope.f_target, self.scale, by_fleet)
        share, ssb = self._share_and_ssb(outlook, full, slope.share_at)
        if slope.regained_ssb is not None:
            share = _cut_to_regain(slope.regained_ssb, outlook, full, share, ssb)
        target = outlook.at_effort(full * share, self.control)
        return slope, Advice(target, on_slope=share < slope.whole, ssb=ssb)

    def _share_and_ssb(
        self, outlook: Outlook, full: Array, share_at: ShareOfTarget
    ) -> tuple[Array, Array]:
        if self.ssb == "data_year":
            return share_at(outlook.ssb), outlook.ssb
        biology, effort = Target("effort", full).pattern(outlook.biology)
        xp = outlook.xp
        numbers = outlook.population.numbers
        ssb = biology.ssb(numbers, effort)
        if not biology.conventions.fished_before_spawning:
            return share_at(ssb), ssb
        # The F sets the SSB that sets the F: find the greatest share that allows itself.
        low = xp.zeros_like(ssb)
        for halving in range(1, _HALVINGS + 1):
            trial = low + 0.5**halving
            low = xp.where(share_at(biology.ssb(numbers, effort * trial)) >= trial, trial, low)
        # The share at the full F always does, and is exact in a lane that spawns before fishing.
        low = xp.maximum(low, share_at(ssb))
        return low, biology.ssb(numbers, effort * low)


def _ramp(lanes: Lanes, start: Array, end: Array) -> ShareOfTarget:
    """0 below the start and 1 from the end, which may be the same."""
    xp = lanes.xp
    width = xp.where(end > start, end - start, 1)
    return lambda ssb: xp.minimum(xp.maximum((ssb - start) / width, ssb >= end), 1)


class HockeyStickRule(SlopingRule):
    """A rule whose F falls in a line from the trigger to a limit."""

    kind: ClassVar[str] = "hockey_stick"
    limit: NonNegative = Parameter(0)
    """The SSB at which F reaches its floor, in the stock's mass unit; at most the trigger."""
    floor: Share = Parameter(0)
    """The share of `f_target` that is left at and below the limit."""
    falls: Literal["f", "catch"] = "f"
    """Whether "f" falls in a line, or the "catch", F x SSB, as in the US 40-10 rule, whose
    trigger and limit are 40% and 10% of the unfished SSB."""

    def check(self) -> None:
        if (self.limit.array > self.trigger.array).any():
            raise InputError("must not be above the trigger, at any point of a grid", ("limit",))

    def share(self, lanes: Lanes) -> ShareOfTarget:
        xp = lanes.xp
        trigger = lanes.take(self.trigger)
        floor = lanes.take(self.floor)
        ramp = _ramp(lanes, lanes.take(self.limit), trigger)

        def share_at(ssb: Array) -> Array:
            share = ramp(ssb)
            if self.falls == "catch":
                sloping = (share > 0) & (share < 1)
                share = xp.where(sloping, share * trigger / xp.where(sloping, ssb, 1), share)
            return xp.where(share < 1, floor + (1 - floor) * share, 1)

        return share_at


class AdviceRule(SlopingRule):
    """The ICES advice rule: F = `f_target` x min(1, SSB / `trigger`)."""

    kind: ClassVar[str] = "advice_rule"
    limit: NonNegative | None = None
    """Blim, in the stock's mass unit; by default none. It is required unless the slope is kept."""
    below_limit: Literal["slope", "close", "quarter", "floor", "rebuild"] = "slope"
    """What happens below the limit: keep the "slope"; "close" the fishery; take a "quarter" of
    the target; keep the slope with a "floor" at a quarter; or "rebuild", which cuts the catch
    until the next year's forecast SSB regains the limit, and closes if none does."""

    @property
    def years_past_advice(self) -> int:
        return int(self.below_limit == "rebuild")

    def check(self) -> None:
        if self.below_limit != "slope" and self.limit is None:
            raise InputError(f'is required with below_limit = "{self.below_limit}"', ("limit",))

    def share(self, lanes: Lanes) -> ShareOfTarget:
        xp = lanes.xp
        slope = _ramp(lanes, lanes.backend.full(1, 0), lanes.take(self.trigger))
        if self.limit is None or self.below_limit in ("slope", "rebuild"):
            return slope
        limit = lowered(lanes.take(self.limit))
        least, most = {"close": (0, 0), "quarter": (0.25, 0.25), "floor": (0.25, 1)}[
            self.below_limit
        ]

        def share_at(ssb: Array) -> Array:
            share = slope(ssb)
            return xp.where(ssb < limit, xp.minimum(xp.maximum(share, least), most), share)

        return share_at

    def init(self, context: Context) -> Slope:
        slope = super().init(context)
        if self.limit is None or self.below_limit != "rebuild":
            return slope
        return slope._replace(regained_ssb=context.lanes.take(self.limit))


def _cut_to_regain(limit: Array, outlook: Outlook, full: Array, share: Array, ssb: Array) -> Array:
    """Lower the share of the `full` effort wherever the SSB would otherwise stay below a limit."""
    xp = outlook.xp
    dynamics = outlook.context.dynamics
    biology, effort = Target("effort", full).pattern(outlook.biology)
    catch, _ = constant_tac(dynamics, outlook.population, biology, limit, 1, "catch")
    allowed = dynamics.fish(outlook.population, biology, Target("catch", catch)).effort
    too_much = (ssb < lowered(limit)) & (allowed < effort * share)
    return xp.where(too_much, allowed / xp.where(too_much, effort, 1), share)
