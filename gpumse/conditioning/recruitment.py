"""Recruitment fitted to an assessed past."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import xarray as xr
from xarray import ufuncs

from gpumse.assessment.stock_recruit import fit_recruitment, fitted_recruits, pair
from gpumse.compute import BackendName
from gpumse.conditioning.options import Conditioning, RecruitmentOptions
from gpumse.conditioning.past import AssessedPast
from gpumse.errors import InputError, brief, section
from gpumse.population.curves import (
    BevertonHolt,
    Constant,
    Curve,
    Form,
    HockeyStick,
    Mixture,
    Ricker,
    Shepherd,
)
from gpumse.population.noise import Lognormal, Noise, ResampledResiduals, log_mean
from gpumse.population.recruitment import Recruitment
from gpumse.variables import Status

_MAX_RHO = 0.99
ENOUGH_PAIRS = 10


@dataclass(frozen=True)
class Sampling:
    """The size, seed and backend of a bootstrap. A source with replicates has its own count."""

    replicates: int = 1000
    seed: int = 1
    backend: BackendName = "auto"


@dataclass(frozen=True)
class FittedRecruitment:
    """A stock-recruit fit to an assessed past.

    `parents` and `recruits` are the fitted pairs, by the year in which the recruits entered.
    """

    options: RecruitmentOptions
    past: AssessedPast
    parents: xr.DataArray
    recruits: xr.DataArray
    fit: xr.Dataset

    @classmethod
    def of(cls, past: AssessedPast, conditioning: Conditioning, sampling: Sampling) -> Self:
        """Fit the conditioning's curves to the pairs of its years."""
        options = conditioning.recruitment
        try:
            years = _fitted_years(past, options, conditioning.replaced_recruits)
            parents, recruits = pair(past.ssb, past.recruits.sel(year=years), past.lag)
            count = (parents + recruits).sizes.get("replicate", sampling.replicates)
            fit = fit_recruitment(
                parents,
                recruits,
                options.curve,
                breakpoint=options.fixed_breakpoint and options.fixed_breakpoint.array,
                bootstrap=count if options.bootstrap else None,
                seed=sampling.seed,
                backend=sampling.backend,
            )
        except InputError as error:
            if error.key in (("ssb",), ("recruits",)):
                error = InputError(f"{error.key[0]} {error.message} by years or excluded_years")
            raise error.under("recruitment") from None
        return cls(options, past, parents, recruits, fit.drop_attrs())

    def expected(self, past: AssessedPast, year: int) -> xr.DataArray:
        """The curve's recruits in one year of a past."""
        parents = past.ssb.sel(year=[year - past.lag])
        return fitted_recruits(self.fit, parents.assign_coords(year=[year]))

    def recruitment(self) -> Recruitment:
        """The fitted curve and noise, as a stock takes them."""
        options = self.options
        with section("recruitment"):
            noise, mean = self._noise()
            return Recruitment(
                curve=self._curve(self.fit["a"] * (mean if options.centre == "mean" else 1)),
                noise=noise,
                lag=self.past.lag,
                multiplier=options.multiplier,
                multiplier_years=options.multiplier_years,
            )

    def cautions(self) -> list[str]:
        """Sentences on what the pairs leave in doubt."""
        return [*self._shape_cautions(), *self._noise_cautions()]

    def _noise_cautions(self) -> list[str]:
        options = self.options
        pairs = self.recruits.sizes["year"]
        is_given = options.residuals == "lognormal" and options.sigma and options.rho
        if pairs >= ENOUGH_PAIRS or options.residuals == "none" or is_given:
            return []
        sigma, rho = (float(self.fit[name].median()) for name in ("sigma", "rho"))
        return [
            f"Only {pairs} years set the noise of recruitment (SD {sigma:.2f}, correlation "
            f"{rho:.2f}), so risks may be far too low; give sigma and rho, or fit more years."
        ]

    def _shape_cautions(self) -> list[str]:
        """Cautions for fits in which the pairs do not fix the curve's shape."""
        fit = self.fit
        at_bound = fit["status"] == Status.CAPPED
        middle = ufuncs.exp(ufuncs.log(self.parents).mean("year"))
        rising = (fit["form"] == Form.RICKER) | (fit["b"] > middle)
        is_shepherd = fit["form"] == Form.SHEPHERD
        cases = {
            "Shepherd's b or c is on a bound, so the pairs do not fix the curve's shape": at_bound
            & is_shepherd,
            "recruitment rises in proportion to SSB over all that was seen, so yields at larger "
            "stocks are guesswork": at_bound & rising & ~is_shepherd,
            "recruitment does not fall even at the lowest SSB seen, so the data do not say where "
            "it would": at_bound & ~rising & ~is_shepherd,
        }
        return [
            f"In {'the stock-recruit fit' if found.all() else f'{share:.0%} of stock-recruit fits'}"
            f", {meaning}."
            for meaning, found in cases.items()
            if (share := float(found.mean())) >= 0.05
        ]

    def _curve(self, a: xr.DataArray) -> Curve:
        form = self.fit["form"]
        b = self.fit["b"]
        c = self.fit.get("c", 1)
        if len(forms := np.unique(form).tolist()) > 1:
            return Mixture(form=form, a=a, b=b, c=c)
        if forms[0] == Form.SHEPHERD:
            return Shepherd(a=a, b=b, c=c)
        if forms[0] == Form.CONSTANT:
            return Constant(recruits=a)
        curves = {curve.form_of_kind: curve for curve in (BevertonHolt, Ricker, HockeyStick)}
        return curves[forms[0]](a=a, b=b)

    def _noise(self) -> tuple[Noise | None, xr.DataArray]:
        """The noise, and the mean of recruitment over its median."""
        options = self.options
        if options.residuals == "resampled":
            residuals = self.residuals(slice(None))
            # About a resample's curve their mean is not 0, and would undo the bootstrap.
            residuals = residuals - residuals.mean("year")
            mean = ufuncs.exp(residuals).mean("year")
            residuals = residuals - (ufuncs.log(mean) if options.centre == "mean" else 0)
            return ResampledResiduals(residuals=residuals, block=options.block), mean
        sigma = options.sigma.array if options.sigma else self.fit["sigma"]
        mean = ufuncs.exp(log_mean(sigma, options.clip and options.clip.array))
        mean = mean.mean("year") if "year" in mean.dims else mean
        if options.residuals == "none":
            return None, mean
        up_to_date = self.recruits["year"][-1] == self.past.years[-1]
        noise = Lognormal(
            sigma=sigma,
            rho=options.rho or self.fit["rho"].clip(-_MAX_RHO, _MAX_RHO),
            centre=options.centre,
            clip=options.clip,
            previous=self.residuals(-1).drop_vars("year") if up_to_date else None,
        )
        return noise, mean

    def residuals(self, years: slice | int) -> xr.DataArray:
        """Log recruits over the curve, at some positions among the fitted years."""
        expected = fitted_recruits(self.fit, self.parents.isel(year=years))
        residuals: xr.DataArray = ufuncs.log(self.recruits.isel(year=years) / expected)
        return residuals


def _fitted_years(past: AssessedPast, options: RecruitmentOptions, replaced: int) -> list[int]:
    if unknown := sorted(set(options.excluded_years) - set(past.years)):
        message = f"{brief(unknown)} is not among the assessed years, {brief(past.years)}"
        raise InputError(message, ("excluded_years",))
    known = set(past.recruits["year"].values.tolist()) - set(options.excluded_years)
    return [
        year
        for year in past.chosen_years(options.years, "years")
        if year in known and year <= past.years[-1] - replaced
    ]
