"""Seeded studies that between them use every option, with rules and statistics made at random."""

import numpy as np
import xarray as xr

import gpumse as gm
from gpumse.ensemble.statistics.general import Change, Mean, Quantile, YearlyMean
from gpumse.management.implementation.error import ImplementationError
from gpumse.management.performance.catalogue import OF_ANY_STOCK
from gpumse.variables import VARIABLES

YEARS = 13
STRESSED = (7, 8, 13, 15, 30)
"""The seeds up to 30 whose studies have robustness tests, which are slower to compile."""
UNARY = [
    np.exp, np.log1p, np.expm1, np.tanh, np.sqrt, np.square, np.floor, np.ceil, np.rint, np.sign,
    np.negative, abs, lambda x: np.log(x + 1), lambda x: x**3, lambda x: x**-2, lambda x: 2**x,
    lambda x: x**1.7, lambda x: np.round(x, 1), lambda x: np.clip(x, 0.3, 1.1),
    lambda x: (x * 3).astype(int) % 2 + x, lambda x: np.where(np.isfinite(x), x, 1),
]  # fmt: skip
BINARY = [
    np.add, np.subtract, np.multiply, np.divide, np.minimum, np.maximum, np.fmin, np.fmax, np.power,
    lambda x, y: np.where((x > y) & ~(y < 0.5), x, y), lambda x, y: x * ((x <= y) | (y > 1)),
]  # fmt: skip
SEEN = [
    lambda outlook: outlook.ssb / 2000,
    lambda outlook: outlook.last_tac / 1000,
    lambda outlook: outlook.indices[0] / (outlook.indices[-1] + 1),
    lambda outlook: outlook.catch_at(0.2) / 500,
    lambda outlook: outlook.landings_at(np.minimum(outlook.ssb / 5000, 0.5)) / 500,
    lambda outlook: outlook.ssb_at(0.3) / 2000,
    lambda outlook: outlook.population.numbers.sum(axis=0) / 2000,
    lambda outlook: np.max(outlook.population.numbers[-2:], axis=0) / 500,
    lambda outlook: np.stack(outlook.indices[-3:]).std(axis=0) / 500,
    lambda outlook: outlook.ssb * 0 + (outlook.year > 5),
]
OVER_YEARS = [
    lambda x: x.sum(axis=0), lambda x: np.mean(x, axis=0), lambda x: x.std(axis=0, ddof=1),
    lambda x: x.max(axis=0), lambda x: np.min(x, axis=0), lambda x: x.argmin(axis=0),
    lambda x: (x > 1).any(axis=0), lambda x: np.all(x > 0.1, axis=0), lambda x: x[-1] - x[0],
    lambda x: np.count_nonzero(x < 1, axis=0), lambda x: (x < x[0]).mean(axis=0),
    lambda x: abs(np.diff(x, axis=0)).mean(axis=0), lambda x: (x[::2] / x.max(axis=0)).var(axis=0),
    lambda x: (x * 0.95 ** np.arange(len(x))[:, None]).sum(axis=0),
]  # fmt: skip


class Chooser:
    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.has_replicates = self.chance(0.25)

    def chance(self, probability=0.5):
        return bool(self.rng.random() < probability)

    def one(self, *options):
        return options[self.rng.integers(len(options))]

    def maybe(self, make, probability=0.5):
        return make() if self.chance(probability) else None

    def real(self, low, high):
        """A number; or now and then a grid of them, or one for each replicate."""
        if self.chance(0.1):
            return xr.DataArray(self.rng.uniform(low, high, 2), {self.one("a", "b"): [1, 2]})
        if self.has_replicates and self.chance(0.2):
            return xr.DataArray(self.rng.uniform(low, high, 37), dims="replicate")
        return float(self.rng.uniform(low, high))

    def at_age(self, values):
        """The values; or now and then others for each year, or for each past year."""
        values = xr.DataArray(np.asarray(values, float), dims="age")
        if self.chance(0.15):
            return values * xr.DataArray(self.rng.uniform(0.8, 1, 3), dims="past_year")
        if self.chance(0.15):
            years = {"year": range(1, YEARS + 1)}
            return values * xr.DataArray(self.rng.uniform(0.8, 1, YEARS), years)
        return values

    def noise(self):
        if self.chance(0.2):
            residuals = self.rng.normal(0, 0.2, 5).tolist()
            return gm.ResampledResiduals(residuals=residuals, block=self.one(1, 2))
        options = self.one({}, {"rho": self.real(0, 0.7)}, {"clip": 1.5, "centre": "median"})
        return gm.Lognormal(sigma=self.real(0.1, 0.4), **options)

    def expression(self, leaves, depth):
        """A function of one argument, put together from some leaves."""
        if not depth or self.chance(0.15):
            return self.one(*leaves)
        first = self.expression(leaves, depth - 1)
        if self.chance():
            unary = self.one(*UNARY)
            return lambda given: unary(np.clip(first(given), 0.01, 4))
        second = self.expression(leaves, depth - 1)
        binary = self.one(*BINARY)
        return lambda given: binary(abs(first(given)) + 0.1, np.clip(second(given), 0.1, 3))


def stock(choose, ages):
    rising = np.linspace(0.3, 1, ages)
    selectivity = choose.at_age(rising)
    if choose.chance(0.35):
        shares = xr.DataArray([rising * 0.6, 0.7 - rising * 0.5], dims=["fleet", "age"])
        selectivity = (selectivity * shares).assign_coords(fleet=["trawl", "net"])
    curve = choose.one(
        gm.Constant(recruits=choose.real(800, 1200)),
        gm.BevertonHolt(a=choose.real(900, 1200), b=200),
        gm.Ricker(a=3, b=choose.real(4e-4, 6e-4)),
        gm.HockeyStick(a=1000, b=choose.real(200, 400)),
        gm.Shepherd(a=4, b=400, c=choose.real(0.9, 1.3)),
        gm.Resampled(recruits=[700, 1000, 1500]),
    )
    fished_first = choose.chance(0.25)
    recruitment = gm.Recruitment(
        curve=curve,
        noise=choose.maybe(choose.noise, 0.9),
        lag=choose.one(1, 1, 2, 1 if fished_first else 0),
        given=choose.maybe(lambda: {"year": [3], "values": [500]}, 0.2),
    )
    plus_group = choose.one("accumulating", "accumulating", "lifetime", "none")
    numbers = (1000 * 0.6 ** np.arange(ages)).tolist()
    noise = choose.maybe(choose.noise)
    return gm.Stock(
        ages=range(1, ages + 1),
        natural_mortality=choose.at_age(0.5 - 0.3 * rising) * choose.real(0.9, 1.1),
        stock_weight=choose.at_age(3 * rising),
        maturity=np.minimum(np.arange(ages), 1),
        selectivity=selectivity,
        landed_share=choose.one(1, choose.real(0.7, 0.9)),
        f_before_spawning=0.3 * fished_first,
        m_before_spawning=choose.one(0, 0.3),
        season=(0, 1) if plus_group == "lifetime" else choose.one((0, 1), (0.2, 0.7)),
        plus_group=plus_group,
        recruitment=recruitment,
        survival_noise=choose.maybe(lambda: gm.Lognormal(sigma=0.05), 0.2),
        start=choose.one(
            gm.Equilibrium(f=choose.real(0.1, 0.2), noise=noise),
            gm.Numbers(numbers=numbers, noise=noise, recruits=choose.one("given", "drawn")),
        ),
        history=choose.maybe(lambda: {"ssb": {"year": [-1, 0], "values": [900, 1100]}}, 0.3),
    )


def own_rule(choose):
    share = choose.expression(SEEN, 3)
    sets = choose.one("catch", "landings", "fbar")

    @gm.rule(sets=sets)
    def random_rule(outlook, scale=1.0):
        with np.errstate(all="ignore"):
            return np.clip(share(outlook), 0.2, 2) * scale

    return random_rule(
        scale=choose.real(0.1, 0.2) * (1 if sets == "fbar" else 1500)
    ), sets != "fbar"


def rule(choose, fleets):
    """Return a rule, and whether it sets a TAC."""
    if choose.chance(0.3):
        return own_rule(choose)
    control = choose.one("catch", "landings", "effort")
    quantity = choose.one("catch", "landings")
    f = choose.real(0.1, 0.5)
    if len(fleets) > 1 and choose.chance():
        f = xr.DataArray([0.1, 0.2], {"fleet": fleets})
    sloping = {"f_target": f, "trigger": choose.real(1000, 2500), "control": control}
    sloping["ssb"] = choose.one("advice_year", "data_year")
    below = choose.one("slope", "close", "quarter", "floor", "rebuild")
    by_year = xr.DataArray(np.linspace(200, 400, YEARS), {"year": range(1, YEARS + 1)})
    chosen = choose.one(
        gm.ConstantF(f=f, control=control, scale=choose.one("fbar", "apical")),
        gm.ConstantCatch(tac=choose.one(by_year, f * 1000), quantity=quantity),
        gm.AdviceRule(**sloping, limit=900, below_limit=below),
        gm.HockeyStickRule(**sloping, limit=500, floor=0.1, falls=choose.one("f", "catch")),
        gm.Escapement(escapement=choose.real(800, 1500), f_cap=choose.one(None, 0.5)),
        gm.IndexRule(gain=choose.real(0.5, 1), trigger=choose.one(None, 1000), quantity=quantity),
        gm.MultiannualTac(period=choose.one(1, 3), target_ssb=choose.real(1000, 2000)),
        gm.Transition(reference=choose.one("fmax", "f0.1"), blend=choose.real(0, 1)),
    )
    return chosen, getattr(chosen, "control", "catch") != "effort"


def assessed(choose, stock):
    """Return the stages and timing of a procedure with a full assessment."""
    catchability = [0.1] * (len(stock.ages) - 1) + [0]
    survey = {"catchability": catchability, "sigma": 0.2, "lag": choose.one(0, 0, 1, -1)}
    survey |= choose.one({}, {"timing": (0.5, 0.5)}, {"power": 0.9, "correlation": 0.3})
    past = None
    if choose.chance(0.4):
        years = {"past_year": range(-5, 1)}
        real = xr.DataArray(
            choose.rng.uniform(30, 60, (6, len(stock.ages))), years, ["past_year", "age"]
        )
        past = {"catch_numbers": real}
        survey |= {"past": real / 2, "past_weight": choose.one(None, real / 40)}
    ageing = {"sample_size": 150, "sd": 0.4} if survey["lag"] == 0 else None
    survey |= {"ageing": ageing}
    observer = gm.CatchAtAge(
        catch_cv=choose.one(0, choose.real(0.05, 0.2)),
        effort_cv=0.1,
        weight_cv=choose.one(0, 0.1),
        commercial_indices=True,
        ageing=ageing,
        surveys={"autumn": survey} if past or choose.chance(0.7) else {},
        window=choose.one(None, 6),
        natural_mortality=choose.one(None, None, 0.25),
        past=past,
    )
    method = choose.one(gm.LaurecShepherd, gm.Xsa, gm.Adapt)
    estimator = gm.FullAssessment(
        method=method(plus_group=stock.plus_group, taper_years=choose.one(None, 20)),
        recruits=choose.one("geometric_mean", "mean", "observed", "curve"),
        accept_capped=choose.chance(),
    )
    first_year = None if past else 7
    return {
        "observer": observer,
        "estimator": estimator,
        "first_year": first_year,
        "data_lag": choose.one(1, 2),
    }


def short_cut(choose):
    estimator = choose.one(
        gm.TrueNumbers(),
        gm.NoisyNumbers(cv=choose.real(0.1, 0.3)),
        gm.ShortCut(noise=choose.noise(), age_noise=choose.maybe(choose.noise), bias=1.1),
    )
    return {
        "estimator": estimator,
        "first_year": choose.one(None, 3),
        "data_lag": choose.one(0, 1, 2),
    }


def procedure(choose, stock):
    chosen, sets_tac = rule(choose, stock.fleets)
    is_assessed = len(stock.ages) > 4 and choose.chance(0.4)
    stages = assessed(choose, stock) if is_assessed else short_cut(choose)
    if sets_tac:
        stages["cap"] = choose.maybe(lambda: gm.TacCap(closure=choose.one("wins", "capped")), 0.4)
        suspension = choose.one({}, {"suspend_ssb_below": 1200, "suspend_f_above": 0.4})
        stages["banking"] = choose.maybe(lambda: gm.Banking(rates=[0.1, -0.1], **suspension), 0.3)
    if choose.chance(0.4):
        stages["implementation"] = ImplementationError(noise=choose.noise(), bias=1.05)
    if not chosen.own_period:
        stages["advice_period"] = choose.one(1, 1, 2)
    advice_lag = choose.one(0, 1, 1, 2)
    if advice_lag:
        stages["interim"] = choose.one(None, gm.ConstantCatch(tac=300), gm.ConstantF(f=0.2))
        stages["intermediate_year"] = choose.one("advice", "status_quo")
    return gm.Procedure(rule=chosen, advice_lag=advice_lag, **stages)


@gm.biology
def crowding(stock, strength=0.2, sets="stock_weight"):
    density = np.tanh(stock.biomass / 3000 + stock.last_ssb / 4000 + stock.numbers[0] / 2000)
    remembered = (getattr(stock.base, sets) + getattr(stock.last, sets)) / 2
    mortality = stock.base.natural_mortality * (0.7 + density) ** (strength / stock.ages)
    return {sets: remembered * np.exp(-strength * density / 4), "natural_mortality": mortality}


def with_feedback(choose, stock):
    sets = choose.one("stock_weight", "catch_weight", "maturity")
    feedback = choose.maybe(lambda: crowding(strength=choose.real(0.1, 0.3), sets=sets))
    return stock.replace(feedback=feedback)


def with_a_changing_variance(choose, stock):
    sigma = xr.DataArray(choose.rng.uniform(0, 0.6, YEARS), dims="year") * choose.real(0.8, 1.2)
    options = choose.one({}, {"sigma_of": "innovation"}, {"clip": 1.5, "previous": 0.3})
    noise = gm.Lognormal(sigma=sigma, rho=choose.real(0, 0.7), **options)
    return stock.replace(recruitment=stock.recruitment.replace(noise=noise))


def assumptions(choose, stock):
    by_year = xr.DataArray(np.linspace(0.8, 1.2, YEARS), {"year": range(1, YEARS + 1)})
    options = {
        "natural_mortality": choose.real(0.2, 0.4),
        "natural_mortality_factor": by_year,
        "stock_weight_factor": choose.real(0.8, 1.2),
        "catch_weight": np.linspace(1, 3, len(stock.ages)),
        "maturity_factor": 0.9,
        "curve": gm.Ricker(a=3, b=choose.real(4e-4, 6e-4)),
        "recruitment_factor": choose.real(0.8, 1.2),
        "real_years": "assumed",
    }
    return {name: value for name, value in options.items() if choose.chance(0.4)}


def on_surveys(choose, procedure):
    """Return the keys that put a procedure under an index rule on two surveys."""
    surveys = {
        "autumn": gm.Survey(catchability=0.1, sigma=0.2, lag=choose.one(0, 1)),
        "spring": gm.Survey(catchability=choose.real(0.1, 0.2), sigma=0.3, timing=(0.2, 0.3)),
    }
    observer = procedure.observer
    weights = {"autumn": choose.real(1, 2), "spring": 1}
    return {
        "observer": observer.replace(surveys=surveys | observer.surveys),
        "estimator": gm.NoAssessment() if observer.kind != "census" else procedure.estimator,
        "rule": gm.IndexRule(surveys=weights, **choose.one({}, {"target": 300, "trigger": 200})),
        "banking": None,
    }


def under_stress(choose, stock, procedure):
    """Return a procedure with some of the robustness tests."""
    changes = {
        "assumes": choose.maybe(lambda: assumptions(choose, stock), 0.7),
        "misreporting": choose.maybe(
            lambda: {"factor": choose.real(0.7, 1), "noise": choose.maybe(choose.noise)}
        ),
        "recruit_index": choose.maybe(
            lambda: {"years_ahead": choose.one(1, 2), "noise": choose.maybe(choose.noise)}
        ),
    }
    rule = procedure.rule
    if len(stock.fleets) > 1 and hasattr(rule, "control"):
        control = {"trawl": choose.one("catch", "landings"), "net": "effort"}
        changes["rule"] = rule.replace(control=control) if choose.chance(0.7) else rule
    elif rule.kind in ("index_rule", "random_rule"):
        changes |= on_surveys(choose, procedure) if choose.chance(0.7) else {}
    if not rule.own_period and choose.chance(0.3):
        first = (procedure.first_year or 1) + procedure.advice_lag
        years = [first, first + 1, first + 4]
        changes |= {"advice_years": years, "first_year": None, "advice_period": None}
    return procedure.replace(**changes)


def statistics(choose):
    leaves = [lambda seen: seen[0] / 1500, lambda seen: seen[1] / 400]
    yearly = choose.expression(leaves, 2)
    reduce = choose.one(*OVER_YEARS)

    @gm.statistic
    def random_statistic(ssb, catch, scale=1.0):
        with np.errstate(all="ignore"):
            return reduce(yearly((ssb * scale, catch)))

    own = {
        "random": random_statistic(scale=choose.real(0.8, 1.2)),
        "further": choose.one(
            Mean(of="fleet_catch"),
            Quantile(of="numbers", at={"age": 2}),
            Change(of="fleet_fbar", relative=True),
            Change(of="fbar", relative=True, base_years=3),
            YearlyMean(of="biomass"),
            Quantile(of="fleet_landings"),
        ),
    }
    return gm.Performance(
        limit=choose.real(800, 1200),
        ssb_msy=1500,
        fmsy=0.3,
        recovery_ssb=1600,
        names=choose.rng.choice(list(OF_ANY_STOCK), 5, replace=False).tolist(),
        windows=choose.one({}, {"late": (4, YEARS)}),
        own=own,
    )


def random_study(seed):
    """Return the arguments of `gm.simulate`."""
    choose = Chooser(seed)
    fish = stock(choose, choose.one(3, 6))
    managed = procedure(choose, fish)
    if seed in STRESSED or seed > 30:
        further = Chooser([seed, 1])
        fish, managed = with_feedback(further, fish), under_stress(further, fish, managed)
        fish = with_a_changing_variance(further, fish)
    return {
        "stock": fish,
        "procedure": managed,
        "years": YEARS,
        "statistics": statistics(choose),
        "replicates": choose.one(3, 37),
        "seed": seed,
        "precision": choose.one(64, 32),
        "save": choose.one((), list(VARIABLES), ["ssb", "tac", "fishing_status"]),
    }
