"""Results that others computed. `pytest -s` prints the differences that the manual quotes."""

import itertools
import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from gpumse.assessment import Adapt, Vpa, Xsa, assess
from gpumse.formats import Data
from gpumse.parameters import each
from tests.assessment.stocks import from_tables, grid, peer_case, worst

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.errors.GpumseWarning")


def within(limit, **differences):
    print({name: f"{value:.2g}" for name, value in differences.items()})
    assert all(value < limit for value in differences.values()), differences


def rows_of(path, run, *dims):
    frame = pd.read_csv(path)
    return grid(frame[frame.run == run], *dims)


def differences_from_peer(result, folder, run):
    at_age = rows_of(folder / "result_at_age.csv", run, "year", "age")
    summary = rows_of(folder / "result_summary.csv", run, "year")
    return {
        "n": worst(result.numbers, at_age.n),
        "f": worst(result.fishing_mortality, at_age.f),
        "ssb": worst(result.ssb, summary.ssb),
        "fbar": worst(result.fbar, summary.fbar),
    }


@pytest.mark.parametrize("run", ["given_f", "f_ratio"])
def test_vpa_meets_flassess(reference, backend_name, run):
    folder = reference("peer-results/vpa_nscod")
    f = grid(pd.read_csv(folder / "terminal_f.csv"), "year", "age").f
    rule = {"oldest_rule": "linked"}
    if run == "given_f":
        rule = {"oldest_rule": "given", "oldest_f": f.sel(age=5, drop=True)}
    data = from_tables(pd.read_csv(folder / "stock.csv"))
    method = Vpa(terminal_f=f.isel(year=-1, drop=True), **rule)
    result = assess(data, method, fbar_ages=(2, 4), backend=backend_name)
    within(1e-11, **differences_from_peer(result, folder, run))


@pytest.mark.parametrize(
    ("case", "run"),
    [
        ("xsa_nscod", "shrinkage"),
        ("xsa_nscod", "shrinkage_exact"),
        ("xsa_nscod", "shrinkage_power"),
        ("xsa_nscod", "weak_shrinkage"),
        ("xsa_nscod_1983", "no_shrinkage"),
        ("xsa_ple4", "shrinkage"),
        ("xsa_ple4", "package_defaults"),
        ("xsa_ple4_1985", "no_shrinkage"),
    ],
)
def test_xsa_meets_flxsa(reference, backend_name, case, run):
    folder = reference(f"peer-results/{case}")
    given = pd.read_csv(folder / "settings.csv").set_index("run").loc[run]
    method = Xsa(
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
    fbar_ages = (2, 4) if "cod" in case else (2, 6)
    result = assess(peer_case(folder), method, fbar_ages=fbar_ages, backend=backend_name)
    assert result.status == (3 if run == "package_defaults" else 0)
    theirs = rows_of(folder / "result_catchability.csv", run, "fleet", "age")
    theirs = theirs.where(theirs.q_hat > 0)  # 0 for a fleet that the taper leaves out
    q = np.exp(-theirs.q_hat / theirs.q2_hat).where(theirs.q2_hat != 1, theirs.q_hat)
    within(
        1e-7,
        **differences_from_peer(result, folder, run),
        q=worst(result.catchability, q),
        power=worst(result.catchability_power, 1 / theirs.q2_hat),
    )


@pytest.mark.parametrize(("stock", "name"), [("cod", "cod4"), ("herring", "her4")])
def test_the_sixteen_reference_xsa_runs_in_one_call(reference, stock, name):
    tables = [
        pd.read_csv(reference(f"data/north-sea-{stock}-xsa/{name}_{part}.export.csv"))
        for part in ("stock", "indices", "xsa_reference")
    ]
    varied = {
        "shrinkage_se": (1.5, 2.5),
        "plateau_age": (6, 7),
        "shrinkage_years": (5, 10),
        "shrinkage_ages": (4, 6),
    }
    settings = {key: each(key, values) for key, values in varied.items()}
    method = Xsa(taper_power=0, max_iterations=30, tolerance=1e-9, **settings)
    ours = assess(from_tables(*tables[:2]), method)
    assert (ours.status == 3).all()  # the reference runs too were stopped before they converged
    theirs = grid(tables[2], "run", "year", "age").f
    runs = [dict(zip(varied, run, strict=True)) for run in itertools.product(*varied.values())]
    gaps = [ours.fishing_mortality.sel(run) - theirs[i] for i, run in enumerate(runs)]
    within(1e-4, f=max(float(abs(gap).max(skipna=False)) for gap in gaps))


def test_rockall_haddock_meets_lowestoft(reference):
    folder = reference("data/rockall-haddock")
    data = Data(path=folder / "had6b.IDX", indices=folder / "HAD6B.TUN", years=(1991, 2005)).load()
    method = Xsa(
        taper_power=0,
        power_age=3,
        plateau_age=5,
        shrinkage_se=1,
        shrinkage_years=4,
        shrinkage_ages=3,
    )
    result = assess(data, method, fbar_ages=(2, 5))
    rows = re.findall(r"^ +[1-6], +(\d\.\d{4},.*)", (folder / "fort.19").read_text("latin-1"), re.M)
    f = [
        re.findall(r"[\d.]+", early + late)[:15]
        for early, late in zip(rows[:6], rows[6:12], strict=True)
    ]
    survey = result.sel(fleet="SCOGFS")
    within(0.001, f=abs(result.fishing_mortality.values[:, :6] - np.array(f, float).T).max())
    within(
        0.005, survivors=abs(result.survivors[1:6] / [24687, 17234, 13573, 11960, 1055] - 1).max()
    )
    within(0.001, log_q=abs(np.log(survey.catchability[3:6]) - [-2.5258, -2.5562, -2.5562]).max())
    within(0.006, slope=abs(1 / survey.catchability_power[:3] - [0.74, 0.50, 0.49]).max())
    print(result.survivors.values, result.fbar.values[-1])


def test_celtic_sea_cod_is_near_the_working_groups_figures(reference):
    folder = reference("data/celtic-sea-cod")
    data = Data(path=folder / "index2018disfinal.txt", plus_group=7).load()
    # The working group's other settings are not stated; docs/validation.md shows their effect.
    method = Xsa(shrinkage_se=1, taper_power=0, plateau_age=3)
    result = assess(data, method, fbar_ages=(2, 5)).sel(year=2017)
    print(result.ssb.item(), result.fbar.item())
    assert result.status == 0
    assert result.ssb.item() == pytest.approx(3669, rel=0.1)
    assert result.fbar.item() == pytest.approx(0.61, abs=0.05)


@pytest.fixture(scope="module")
def herring(reference):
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


def test_icelandic_herring_meets_noaa(herring, backend_name):
    method = Adapt(
        reweight=False, next_year_indices=True, oldest_ages=4, weighted_catchability=False
    )
    result = assess(herring, method, backend=backend_name)
    noaa = [126724.446, 112317.581, 100959.834, 112108.965, 125709.946, 63851.451, 36695.240]
    noaa += [27710.602, 22396.729]
    assert result.residuals.count() == 232
    within(1e-3, survivors=abs(result.survivors.sel(age=slice(4, 12)) / noaa - 1).max())
    within(1e-4, objective=abs(result.objective.item() - 52.0119))
    print(result.objective.item(), result.survivors.sel(age=4).item())
    equal = assess(herring.drop_vars("index_weight"), method, backend=backend_name)
    assert equal.objective.item() == pytest.approx(53.43051, rel=1e-5)
    assert equal.survivors.sel(age=4).item() == pytest.approx(126826.9, rel=1e-5)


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
    within(1e-5 if precision == 64 else 2e-3, all=np.max(gaps))
