"""Real files of FLR, SAM, ASAP and NOAA's VPA, against what R and their own twins give."""

import functools
import re
import shutil

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import gpumse as gm
from gpumse.data.summaries import ssb
from gpumse.study.file import read_study
from tests.study.init.test_init import written
from validation.comparisons import Figure
from validation.pooling import pooled

pytestmark = pytest.mark.filterwarnings("ignore::gpumse.GpumseWarning")

PLAICE = "north-sea-plaice-flr/ple4.RData"
SAM = "american-plaice/Run1SAMfit.RData"
ASAP = "gulf-of-maine-cod/GOMCOD_ASAP.RDAT"
# Summed over the years in R: the SSB that a file states, or for an FLStock that of its slots.
SSB = {
    SAM: 532_733.349,
    ASAP: 348_754.694,
    "georges-bank-yellowtail/GBYT_000.rdat": 309_718.257,
    "witch-flounder/Witch_000.rdat": 219_706.218,
    "american-plaice/PLAICE_VPA.RDAT": 439_752.098,
    "georges-bank-haddock/GBHADDOCK_VPA.RDAT": 7_472_742.66,
    PLAICE: 23_638_962.1,
    "north-sea-plaice-flr/ple4sex.RData": 10_737_863.7,
    "north-sea-mixed/HAD.RData": 10_527_476.8,  # without 2024, which has no catch
    "north-sea-mixed/PLE-EC.RData": 865_610.741,
    "north-sea-mixed/PLE-NS.RData": 45_372_480.6,
    "north-sea-mixed/POK.RData": 13_406_917.6,
    "north-sea-mixed/WIT.RData": 266_192.096,
}
WITH_LOWESTOFT_TWINS = [
    "gulf-of-maine-cod/GOMCOD_ASAP.dat",
    "american-plaice/PLAICE_VPA.dat",
    "georges-bank-haddock/GBHaddock_VPA.dat",
    "iceland-herring/RUN1NWWG.DAT",
]


@pytest.fixture(scope="module")
def load(reference):
    @functools.cache
    def loaded(name, plus_group=None, **others):
        files = {key: reference(f"data/{other}") for key, other in others.items()}
        return gm.Data(path=reference(f"data/{name}"), plus_group=plus_group, **files).load()

    return loaded


def test_the_files_give_their_own_figures(load, publish):
    stated = {
        name: (load(name).reported_ssb, ssb(load(name)))
        for name in SSB
        if not name.startswith("north-sea")
    }
    herring = load(
        "north-sea-herring/index.txt",
        numbers="north-sea-herring/NSH Assessment-N.txt",
        fishing_mortality="north-sea-herring/NSH Assessment-F.txt",
    )
    cod = load("celtic-sea-cod", plus_group=7, numbers="celtic-sea-cod/natage.csv")
    cod_ssb = (cod.numbers * cod.stock_weight * cod.maturity).sum("age").sel(year=2017)
    starts = gm.condition(load(SAM), replicates=20_000).history.ssb.array.sel(past_year=2016)
    rows = [
        pooled("SSB from the N and F of SAM, ASAP and NOAA's VPA", stated, 1e-5),
        pooled(
            "Yearly catch in ASAP and VPA inputs, against Lowestoft files", dict(twins(load)), 1e-3
        ),
        pooled("FLR's objects, against R's export of them", dict(exports(load)), 1e-9),
        Figure("North Sea herring: SSB in 2008 (t)", 999_336, ssb(herring).sel(year=2008), 5),
        # Their numbers are rounded to whole thousands, of fish that weigh up to 15 kg.
        Figure("Celtic Sea cod, with a new plus group: SSB in 2017 (t)", 3669, cod_ssb, 20),
        # SAM's figure is by the delta method, and a sum of lognormals is not quite lognormal.
        Figure(
            "SD of log SSB in starts that are drawn from a SAM fit",
            0.124566,
            np.log(starts).std(),
            0.03,
            is_relative=True,
        ),
    ]
    publish("files", "Theirs", rows)


def twins(load):
    for name in WITH_LOWESTOFT_TWINS:
        theirs = load(name.partition("/")[0]).catch_numbers
        ours = load(name).catch_numbers
        # The files round the smallest catches at age differently.
        assert_allclose(ours, theirs, rtol=1e-3, atol=1e-3, err_msg=name)
        yield name, (theirs.sum("age"), ours.sum("age"))


def exports(load):
    for stock in ("north-sea-cod-xsa/cod4", "north-sea-herring-xsa/her4"):
        data = load(f"{stock}.RData")
        exported = load(f"{stock}_stock.export.csv", indices=f"{stock}_indices.export.csv")
        for name in ("catch_numbers", "catch_weight", "stock_weight", "maturity", "index"):
            yield (stock, name), (exported[name], data[name])


@pytest.mark.parametrize("name", SSB)
def test_n_and_f_give_the_ssb_that_r_sums(load, name):
    assert ssb(load(name)).sum() == pytest.approx(SSB[name], rel=1e-5)


def test_plaice_and_its_indices(load):
    data = load(PLAICE, indices="north-sea-plaice-flr/ple4.indices.RData")
    sums = data.sel(year=2000).sum("age")
    found = [sums.numbers, sums.catch_numbers, sums.fishing_mortality]
    assert_allclose(found, [2_402_225.35, 710_021.62, 4.442877], rtol=1e-7)
    assert (data.sizes["year"], data.sizes["age"], data.sizes["fleet"]) == (61, 10, 6)


@pytest.mark.parametrize(
    ("inputs", "results"),
    [
        ("gulf-of-maine-cod/GOMCOD_ASAP.dat", ASAP),
        ("georges-bank-yellowtail/GBYT.dat", "georges-bank-yellowtail/GBYT_000.rdat"),
        ("witch-flounder/witch.DAT", "witch-flounder/Witch_000.rdat"),
        ("american-plaice/PLAICE_VPA.dat", "american-plaice/PLAICE_VPA.RDAT"),
        ("georges-bank-haddock/GBHaddock_VPA.dat", "georges-bank-haddock/GBHADDOCK_VPA.RDAT"),
    ],
)
def test_a_runs_input_and_output_hold_the_same_data(load, inputs, results):
    given = load(inputs)
    found = load(results)
    for name in ("catch_numbers", "catch_weight", "stock_weight", "natural_mortality", "maturity"):
        rounding = 1e-3 if name == "catch_numbers" else 0  # of the printed proportions
        assert_allclose(given[name], found[name], rtol=1e-4, atol=rounding, err_msg=name)


@pytest.mark.parametrize(
    ("name", "years"),
    [
        ("georges-bank-cod/codGB.dat", (1978, 2014)),
        ("georges-bank-yellowtail/Georges_Bank_yellowtail_flounder.txt", (1973, 2011)),
    ],
)
def test_an_input_alone(load, name, years):
    assert tuple(load(name).year[[0, -1]]) == years


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("us-reference-points/stockAssessmentSummary.rda", "stockAssessmentSummary.*tbl_df"),
        ("iceland-herring/RUN1NWWG.OUT", r"RUN1NWWG\.OUT.*report"),
    ],
)
def test_anything_else_is_refused_by_name(load, name, words):
    with pytest.raises(gm.InputError, match=words):
        load(name)


def blocks(text):
    """The values under each key of a SAM configuration."""
    _, *parts = re.sub("#.*", "", text).split("$")
    return {key: values for key, *values in map(str.split, parts)}


def test_a_sam_fit_keeps_its_states_and_configuration(load, reference):
    data = load(SAM)
    sums = data.sel(year=2000).sum("age")
    assert_allclose([sums.numbers, sums.fishing_mortality], [111_380.4955, 2.304136], rtol=1e-6)
    ours = blocks(data.attrs["sam_configuration"])
    saved = blocks(reference("peer-results/state-space/american-plaice/model.cfg").read_text())
    assert len(ours) > 15
    assert ours == {key: saved[key] for key in ours}


def test_north_sea_herring_keeps_the_years_before_its_gap_in_the_catches(reference, tmp_path):
    source = reference("peer-results/state-space/north-sea-herring-2015")
    folder = shutil.copytree(source, tmp_path / "herring", ignore=shutil.ignore_patterns("*.csv"))
    states = np.exp(pd.read_csv(source / "states.csv", index_col="year"))
    for name, prefix in {"n": "log_n", "f": "log_f"}.items():
        table = states.filter(like=prefix)
        table = table.iloc[:, np.minimum(range(9), table.shape[1] - 1)]
        table.set_axis(range(9), axis=1).to_csv(folder / f"{name}.csv")
    written(folder, tmp_path)
    data = read_study(tmp_path / "study.toml").data.load()
    assert data.catch_numbers.sel(year=[1978, 1979]).isnull().all()
    published = pd.read_csv(source / "summary.csv", index_col="year").ssb
    history = gm.condition(data).history.ssb.array.to_series()
    assert history.index[0] == 1947
    assert_allclose(history, published[history.index], rtol=1e-5)
