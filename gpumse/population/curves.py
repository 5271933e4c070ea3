"""Stock-recruit curves. S is the SSB, and the curve is recruitment without its noise."""

from dataclasses import dataclass
from enum import IntFlag
from typing import Annotated, Any, ClassVar

import numpy as np

from gpumse.compute import Array, Lanes
from gpumse.errors import InputError
from gpumse.parameters import Choice, NonNegative, Parameter, Positive, Values
from gpumse.population.noise import Noise, ResampledResiduals

_ZERO = Parameter(0)


class Form(IntFlag):
    """Mirrors kernels/population/curves.h."""

    CONSTANT = 1
    BEVERTON_HOLT = 2
    RICKER = 4
    HOCKEY_STICK = 8
    SHEPHERD = 16


@dataclass(frozen=True)
class CurveLanes:
    """A curve in every lane. `rows` are its form, a, b and c; `forms` are all that occur."""

    rows: Array
    forms: Form

    @property
    def can_fall(self) -> bool:
        return bool(self.forms & (Form.RICKER | Form.SHEPHERD))

    def recruits(self, xp: Any, ssb: Array) -> Array:
        _, a, b, c = self.rows
        # A floor that changes no result, and keeps the logarithm finite.
        tiny = float(np.finfo(self.rows.dtype).tiny)
        formulas = {
            Form.CONSTANT: lambda: a,
            Form.BEVERTON_HOLT: lambda: a * (ssb / xp.maximum(b + ssb, tiny)),
            Form.RICKER: lambda: a * ssb * xp.exp(-b * ssb),
            Form.HOCKEY_STICK: lambda: a * xp.minimum(ssb / b, 1),
            Form.SHEPHERD: lambda: a * ssb / (1 + xp.exp(c * xp.log(xp.maximum(ssb / b, tiny)))),
        }
        return self._by_form(xp, formulas)

    def equilibrium(self, ssb_per_recruit: Array) -> Array:
        """Return the recruits that replace themselves, on the host. Complex steps pass through."""
        _, a, b, c = self.rows
        p = ssb_per_recruit
        formulas = {
            Form.CONSTANT: lambda: a,
            Form.BEVERTON_HOLT: lambda: a - b / p,
            Form.RICKER: lambda: np.log(a * p) / (b * p),
            Form.HOCKEY_STICK: lambda: np.where(a * p.real >= b, a, 0),
            Form.SHEPHERD: lambda: np.where(
                a * p.real > 1, b * np.exp(np.log(a * p - 1) / c) / p, 0
            ),
        }
        recruits = self._by_form(np, formulas)
        return np.where(recruits.real > 0, recruits, 0)

    def replacement(self, xp: Any) -> Array:
        """Return the SSB per recruit below which the stock collapses."""
        _, a, b, _ = self.rows
        formulas = {
            Form.CONSTANT: lambda: xp.zeros_like(a),
            Form.BEVERTON_HOLT: lambda: b / a,
            Form.RICKER: lambda: 1 / a,
            Form.HOCKEY_STICK: lambda: b / a,
            Form.SHEPHERD: lambda: 1 / a,
        }
        return self._by_form(xp, formulas)

    def _by_form(self, xp: Any, formulas: dict[Form, Any]) -> Array:
        first, *others = self.forms
        # In a mixture, a lane's parameters may make no sense in another lane's formula.
        with np.errstate(all="ignore" if others else None):
            result = formulas[first]()
            for form in others:
                result = xp.where(self.rows[0] == int(form), formulas[form](), result)
        return result


class Curve(Choice):
    """Recruits R at an SSB of S, without their noise."""

    form_of_kind: ClassVar[Form]

    @property
    def forms(self) -> Form:
        return self.form_of_kind

    def coefficients(self) -> tuple[Parameter, ...]:
        """Return the form, a, b and c."""
        named = dict(self)
        return Parameter(int(self.form_of_kind)), *(named.get(name, _ZERO) for name in "abc")

    def scatter(self) -> Noise | None:
        """Return noise that is part of the curve itself."""
        return None

    def in_lanes(self, lanes: Lanes) -> CurveLanes:
        rows = np.broadcast_arrays(*map(lanes.on_host, self.coefficients()))
        return CurveLanes(lanes.backend.asarray(np.stack(rows)), self.forms)


class Constant(Curve):
    """Constant recruitment, whatever the SSB."""

    kind: ClassVar[str] = "constant"
    form_of_kind: ClassVar[Form] = Form.CONSTANT
    recruits: NonNegative
    """Recruits a year, in the stock's count unit."""

    def coefficients(self) -> tuple[Parameter, ...]:
        return Parameter(int(Form.CONSTANT)), self.recruits, _ZERO, _ZERO


class Resampled(Curve):
    """Recruitment drawn each year from past years. Forecasts and equilibria use their mean."""

    kind: ClassVar[str] = "resampled"
    form_of_kind: ClassVar[Form] = Form.CONSTANT
    recruits: Annotated[Parameter, Values(over=("past_year",), above=0)]
    """The past recruits, in the stock's count unit."""

    def check(self) -> None:
        if "past_year" not in self.recruits.dims:
            raise InputError("must be a list of past recruitments", ("recruits",))

    def coefficients(self) -> tuple[Parameter, ...]:
        return Constant(recruits=self.recruits.array.mean("past_year")).coefficients()

    def scatter(self) -> Noise:
        past = self.recruits.array
        return ResampledResiduals(residuals=np.log(past / past.mean("past_year")))


class BevertonHolt(Curve):
    """The Beverton-Holt curve, R = a S / (b + S)."""

    kind: ClassVar[str] = "beverton_holt"
    form_of_kind: ClassVar[Form] = Form.BEVERTON_HOLT
    a: Positive
    """The recruits of a very large stock, in the stock's count unit."""
    b: NonNegative
    """The SSB that gives half of those, in the stock's mass unit."""


class Ricker(Curve):
    """The Ricker curve, R = a S exp(-b S)."""

    kind: ClassVar[str] = "ricker"
    form_of_kind: ClassVar[Form] = Form.RICKER
    a: Positive
    """Recruits per unit of SSB in a very small stock."""
    b: Positive
    """One over the SSB that gives the most recruits."""


class HockeyStick(Curve):
    """The hockey stick, or segmented regression, R = a min(1, S / b)."""

    kind: ClassVar[str] = "hockey_stick"
    form_of_kind: ClassVar[Form] = Form.HOCKEY_STICK
    a: Positive
    """The recruits on the plateau, in the stock's count unit."""
    b: Positive
    """The SSB at the breakpoint, in the stock's mass unit."""


class Shepherd(Curve):
    """The Shepherd curve, R = a S / (1 + (S / b)^c)."""

    kind: ClassVar[str] = "shepherd"
    form_of_kind: ClassVar[Form] = Form.SHEPHERD
    a: Positive
    """Recruits per unit of SSB in a very small stock."""
    b: Positive
    """The SSB at which that rate is halved, in the stock's mass unit."""
    c: Positive
    """The degree of compensation: 1 is Beverton-Holt, and above 1 the curve has a peak."""


class Mixture(Curve):
    """A curve whose form varies, usually by replicate, as a bootstrap over several curves gives."""

    kind: ClassVar[str] = "mixture"
    form: Positive
    """1 for constant, 2 for Beverton-Holt, 4 for Ricker, 8 for a hockey stick or 16 for
    Shepherd."""
    a: Positive
    """The `a` of that form, or a constant's recruits."""
    b: Annotated[Parameter, Values()]
    """The `b` of that form."""
    c: Positive = Parameter(1)
    """The `c` of a Shepherd curve."""

    def check(self) -> None:
        if not np.isin(self.form.values, list(Form)).all():
            raise InputError("must be 1, 2, 4, 8 or 16", ("form",))

    @property
    def forms(self) -> Form:
        return Form(int(np.unique(self.form.values).sum()))

    def coefficients(self) -> tuple[Parameter, ...]:
        return self.form, self.a, self.b, self.c
