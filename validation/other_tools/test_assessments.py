"""VPA, XSA and ADAPT against the results of other programs."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gpumse.assessment import Adapt, Vpa, Xsa, assess
from gpumse.formats import Data
from gpumse.parameters import each
from gpumse.variables import Status
from tests.assessment.stocks import from_tables, grid, peer_case
from validation.comparisons import Agreement, Figure, faults
from validation.pooling import pooled

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.errors.GpumseWarning")

FLXSA_RUNS = [
    ("xsa_nscod", "shrinkage"),
    ("xsa_nscod", "shrinkage_exact"),
    ("xsa_nscod", "shrinkage_power"),
    ("xsa_nscod", "weak_shrinkage"),
    ("xsa_nscod_1983", "no_shrinkage"),
    ("xsa_ple4", "shrinkage"),
    ("xsa_ple4", "package_defaults"),
    ("xsa_ple4_1985", "no_shrinkage"),
]
NOAA_ADAPT = Adapt(
    reweight=False, next_year_indices=True, oldest_ages=4, weighted_catchability=False
)


def test_the_vpas_meet_other_programs(reference, publish):
    rows = [
        flassess(reference, "native"),
        flxsa(reference, "native"),
        *stored_xsa_runs(reference),
        *lowestoft(reference),
        *celtic_sea_cod(reference),
        *noaa(reference, "native"),
    ]
    publish("vpas", "Theirs", rows)


def test_numpy_meets_them_too(reference):
    rows = [flassess(reference, "numpy"), flxsa(reference, "numpy"), *noaa(reference, "numpy")]
    assert faults(rows) == []


def rows_of(path, run, *dims):
    frame = pd.read_csv(path)
    return grid(frame[frame.run == run], *dims)


def beside(theirs, ours):
    """Return their table, and ours wherever theirs has a value."""
    return theirs, ours.reindex_like(theirs).transpose(*theirs.dims).where(theirs.notnull())


def stocks_of(result, folder, run):
    at_age = rows_of(folder / "result_at_age.csv", run, "year", "age")
    summary = rows_of(folder / "result_summary.csv", run, "year")
    return {
        (folder.name, run, "n"): beside(at_age.n, result.numbers),
        (folder.name, run, "f"): beside(at_age.f, result.fishing_mortality),
        (folder.name, run, "ssb"): beside(summary.ssb, result.ssb),
        (folder.name, run, "fbar"): beside(summary.fbar, result.fbar),
    }


def flassess(reference, backend):
    folder = reference("peer-results/vpa_nscod")
    f = grid(pd.read_csv(folder / "terminal_f.csv"), "year", "age").f
    data = from_tables(pd.read_csv(folder / "stock.csv"))
    rules = {
        "given_f": {"oldest_rule": "given", "oldest_f": f.sel(age=5, drop=True)},
        "f_ratio": {"oldest_rule": "linked"},
    }
    pairs = {}
    for run, rule in rules.items():
        method = Vpa(terminal_f=f.isel(year=-1, drop=True), **rule)
        pairs |= stocks_of(assess(data, method, fbar_ages=(2, 4), backend=backend), folder, run)
    return pooled(f"FLAssess, {len(rules)} untuned VPAs: N, F, SSB and Fbar", pairs, 1e-11)


def xsa_of(given):
    return Xsa(
        catch_equation="exact" if given.vpa else "pope",
        tolerance=1e-12,
        max_iterations=given.maxit,
        minimum_se=given.min_nse,
        shrinkage_se=given.fse,
        power_age=given.rage if given.rage >= 0 else None,
        plateau_age=given.qage,
        population_shrinkage=given.shk_n,
        f_shrinkage=given.shk_f,
        shrinkage_years=given.shk_yrs,
        shrinkage_ages=given.shk_ages,
        taper_years=given.tsrange,
        taper_power=given.tspower,
    )


def flxsa(reference, backend):
    pairs = {}
    for case, run in FLXSA_RUNS:
        folder = reference(f"peer-results/{case}")
        method = xsa_of(pd.read_csv(folder / "settings.csv").set_index("run").loc[run])
        fbar_ages = (2, 4) if "cod" in case else (2, 6)
        result = assess(peer_case(folder), method, fbar_ages=fbar_ages, backend=backend)
        assert result.status == (3 if run == "package_defaults" else 0), (case, run)
        theirs = rows_of(folder / "result_catchability.csv", run, "fleet", "age")
        theirs = theirs.where(theirs.q_hat > 0)  # 0 for a fleet that the taper leaves out
        q = np.exp(-theirs.q_hat / theirs.q2_hat).where(theirs.q2_hat != 1, theirs.q_hat)
        pairs |= stocks_of(result, folder, run)
        pairs[case, run, "q"] = beside(q, result.catchability)
        pairs[case, run, "power"] = beside(1 / theirs.q2_hat, result.catchability_power)
    return pooled(f"FLXSA, {len(FLXSA_RUNS)} runs: N, F, SSB, Fbar and catchability", pairs, 1e-7)


def stored_xsa_runs(reference):
    """The sixteen runs that come with each of two stocks in FLXSA, as one grid."""
    varied = {
        "shrinkage_se": (1.5, 2.5),
        "plateau_age": (6, 7),
        "shrinkage_years": (5, 10),
        "shrinkage_ages": (4, 6),
    }
    settings = {key: each(key, values) for key, values in varied.items()}
    method = Xsa(taper_power=0, tolerance=1e-9, **settings)
    stopped = {}
    converged = {}
    for stock, name in {"cod": "cod4", "herring": "her4"}.items():
        *inputs, runs = (
            pd.read_csv(reference(f"data/north-sea-{stock}-xsa/{name}_{part}.export.csv"))
            for part in ("stock", "indices", "xsa_reference")
        )
        data = from_tables(*inputs)
        theirs = grid(runs, "run", "year", "age").f
        for pairs, iterations, status in (
            (stopped, 30, Status.NOT_CONVERGED),
            (converged, method.max_iterations, Status.SOLVED),
        ):
            result = assess(data, method.replace(max_iterations=iterations), backend="native")
            assert (result.status == status).all()
            f = result.fishing_mortality.sel(year=theirs.year, age=theirs.age)
            pairs[stock] = theirs, f.stack(run=list(varied)).transpose(*theirs.dims)
    why = "Those runs stopped after 30 iterations, before they had converged."
    return [
        pooled("FLXSA's stored runs: F after 30 iterations", stopped, 1e-4, is_relative=False),
        pooled("The same: F at convergence", converged, 1e-4, is_relative=False, mismatch=why),
    ]


def lowestoft(reference):
    folder = reference("data/rockall-haddock")
    data = Data(path=folder / "had6b.IDX", indices=folder / "HAD6B.TUN", years=(1991, 2005)).load()
    # The output does not print the shrinkage's years and ages. Of 3-5 and 2-4, these fit best.
    method = Xsa(
        taper_power=0,
        power_age=3,
        plateau_age=5,
        shrinkage_se=1,
        shrinkage_years=4,
        shrinkage_ages=3,
    )
    result = assess(data, method, fbar_ages=(2, 5), backend="native")
    rows = re.findall(r"^ +[1-6], +(\d\.\d{4},.*)", (folder / "fort.19").read_text("latin-1"), re.M)
    f = [
        re.findall(r"[\d.]+", early + late)[:15]
        for early, late in zip(rows[:6], rows[6:12], strict=True)
    ]
    survey = result.sel(fleet="SCOGFS")
    log_q = np.log(survey.catchability[3:6])
    np.testing.assert_allclose(log_q, [-2.5258, -2.5562, -2.5562], atol=0.001, rtol=0)
    slope = 1 / survey.catchability_power[:3]
    np.testing.assert_allclose(slope, [0.74, 0.50, 0.49], atol=0.006, rtol=0)
    survivors = [24687, 17234, 13573, 11960, 1055]
    ours = result.fishing_mortality[:, :6].T
    return [
        Figure("Lowestoft, Rockall haddock: Fbar in 2005", 0.3893, result.fbar[-1], 1e-3, digits=4),
        Agreement("The same: F at age", np.array(f, float), ours, 1e-3, is_relative=False),
        Agreement("The same: survivors", survivors, result.survivors[1:6], 0.005),
    ]


def celtic_sea_cod(reference):
    data = Data(path=reference("data/celtic-sea-cod/index2018disfinal.txt"), plus_group=7).load()
    methods = {
        "by_trial": Xsa(shrinkage_se=1, taper_power=0, plateau_age=3),
        "usual": Xsa(shrinkage_se=1),
    }
    result = assess(data, each("settings", **methods), fbar_ages=(2, 5), backend="native")
    assert (result.status == Status.SOLVED).all()
    by_trial, usual = (result.sel(settings=name, year=2017) for name in methods)
    why = "The working group's tables give no settings, and rest on slightly different catches."
    return [
        Figure(
            "ICES, Celtic Sea cod, default taper and plateau: SSB in 2017 (t)",
            3669,
            usual.ssb,
            0.1,
            is_relative=True,
        ),
        Figure("The same: Fbar", 0.61, usual.fbar, 0.05, mismatch=why),
        Figure("No taper, plateau at age 3: SSB (t)", 3669, by_trial.ssb, 0.1, is_relative=True),
        Figure("The same: Fbar", 0.61, by_trial.fbar, 0.05),
    ]


def icelandic_herring(reference):
    """Icelandic herring as NOAA's input file has it."""
    text = reference("data/iceland-herring/RUN1NWWG.DAT").read_text("latin-1")

    def table(title, rows, skip=0):
        lines = [line for line in text.split(f"\n{title}")[1].splitlines()[1:] if line.strip()]
        return np.array([line.split() for line in lines[skip : skip + rows]], float)

    years = {"year": np.arange(1987, 2017)}
    surveyed = {"index_year": np.arange(1987, 2018)}
    catch = xr.DataArray(table("CATCH AT AGE", 30), coords=years | {"age": np.arange(3, 14)})
    index, factor = (
        xr.DataArray(values[:, :8], coords=surveyed | {"age": np.arange(4, 12)})
        .reindex(age=catch.age)
        .expand_dims(fleet=["Acoustic"])
        for values in (table("SURVEY INDEX", 31, skip=4), table("SURVEY FACTORS", 31))
    )
    return xr.Dataset(
        {"catch_numbers": catch, "natural_mortality": catch.copy(data=table("M MATRIX", 30))}
        | {"catch_weight": 1, "stock_weight": 1, "maturity": 1}
        | {"index": index, "index_weight": factor**2}
        | {"survey_start": ("fleet", [0]), "survey_end": ("fleet", [0])}
    )


def noaa(reference, backend):
    result = assess(icelandic_herring(reference), NOAA_ADAPT, backend=backend)
    assert result.residuals.count() == 232
    survivors = [126724.446, 112317.581, 100959.834, 112108.965, 125709.946, 63851.451, 36695.240]
    survivors += [27710.602, 22396.729]
    squares = "NOAA's ADAPT, Icelandic herring: sum of squares"
    return [
        Figure(squares, 52.0119, result.objective, 1e-4, digits=7),
        Agreement("The same: survivors", survivors, result.survivors.sel(age=slice(4, 12)), 1e-3),
    ]


def test_icelandic_herring_with_equal_weights(reference, backend_name):
    data = icelandic_herring(reference).drop_vars("index_weight")
    result = assess(data, NOAA_ADAPT, backend=backend_name)
    assert result.objective.item() == pytest.approx(53.43051, rel=1e-5)
    assert result.survivors.sel(age=4).item() == pytest.approx(126826.9, rel=1e-5)


VARIANTS = {
    "base": {},
    "unweighted": {"reweight": False},
    "sqrt": {"transform": "sqrt"},
    "assessment-year": {"next_year_indices": True},
    "ratio-0.9": {"oldest_ratio": 0.9},
}


def adapt_case(stock, reference, hake):
    if stock == "north-sea-cod":
        tables = (reference(f"methods/adapt-cod-{part}.csv") for part in ("stock", "indices"))
        return from_tables(*map(pd.read_csv, tables)), {"tuning_from": 2000}, (2, 4)
    if stock == "southern-hake":
        folder = reference("data/southern-hake")
        data = Data(path=folder / "indexhs.low", indices=folder / "tun06.low").load()
        maturity = data.maturity.where(data.age > 0, 0)
        return data.assign(maturity=maturity), {"tuning_from": 1997}, (2, 5)
    priors = {"year": [1985, 1986], "values": [0.5, 0.7]}
    return hake, {"tuning_from": 1982, "initial_f": 0.3, "year_weights": priors}, (1, 4)


@pytest.mark.parametrize(
    ("stock", "variant"),
    [
        *(("north-sea-cod", variant) for variant in VARIANTS),
        *itertools.product(("southern-hake", "hake-like-simulated"), ("base", "unweighted")),
    ],
)
def test_adapt_meets_scipy(reference, hake, backend_name, precision, stock, variant):
    data, options, fbar_ages = adapt_case(stock, reference, hake)
    method = Adapt(taper_years=15, tolerance=1e-8, **options, **VARIANTS[variant])
    result = assess(data, method, fbar_ages=fbar_ages, backend=backend_name, precision=precision)
    assert result.status == 0
    ours = {
        "survivors": lambda key: result.survivors.sel(age=int(key)),
        "F_last_year": lambda key: result.fishing_mortality[-1].sel(age=int(key)),
        "objective": lambda key: result.objective,
        "n_indices": lambda key: result.residuals.count(),
        "SSB": lambda key: result.ssb.sel(year=int(key)),
        "Fbar": lambda key: result.fbar.sel(year=int(key)),
        "recruits": lambda key: result.recruits.sel(year=int(key)),
        "q": lambda key: result.catchability.loc[key[:-2], int(key[-1])],
        "sd": lambda key: result.index_sd.loc[key[:-2], int(key[-1])],
    }
    rows = pd.read_csv(reference("methods/adapt-reference.csv"))
    rows = rows[(rows.stock == stock) & (rows.variant == variant) & rows.quantity.isin(list(ours))]
    assert len(rows) >= 22
    gaps = [
        abs(ours[row.quantity](row.key).item() - row.value) / max(row.value, 1e-30)
        for row in rows.itertuples()
    ]
    assert np.max(gaps) < (1e-5 if precision == 64 else 2e-3)
