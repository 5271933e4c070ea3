"""SAM's configuration, the plain keys, and mistakes in either."""

import json

import numpy as np
import pytest

import gpumse as gm
from gpumse.parameters import to_data
from gpumse.resources import EXAMPLES
from tests.assessment.state_space.models import one_set

pytestmark = pytest.mark.filterwarnings("ignore:the likelihood has no curvature")

DATA = one_set(14)
NONE = "-1 -1 -1 -1 -1 -1 -1 -1\n"
EVERY_KEY = f"""
# Where a matrix is specified rows corresponds to fleets and columns to ages.
$minAge
 1
$maxAge # of the stock
 8
$maxAgePlusGroup
 1 1 0 0
$keyLogFsta
 0 1 2 3 3 4 4 4\n{NONE * 3}
$corFlag
 1
$keyLogFpar
 {NONE} 0 1 2 2 2 3 -1 -1\n 4 5 5 5 5 5 5 -1\n 6 -1 -1 -1 -1 -1 -1 -1
$keyQpow
 {NONE} 0 -1 -1 -1 -1 -1 -1 -1\n{NONE * 2}
$keyVarF
 0 1 1 1 1 1 1 1\n{NONE * 3}
$keyVarLogN
 0 1 1 1 1 1 1 2
$keyVarLogP
$keyVarObs
 0 1 1 1 1 1 1 1\n 2 2 2 2 2 2 -1 -1\n 3 3 3 3 3 3 3 -1\n 2 -1 -1 -1 -1 -1 -1 -1
$obsCorStruct
 "ID" "AR" "ID" "ID"
$keyCorObs
 NA NA NA NA NA NA NA\n 0 0 1 1 1 -1 -1\n NA NA NA NA NA NA -1\n -1 -1 -1 -1 -1 -1 -1
$stockRecruitmentModelCode
 3
$constRecBreaks
 2018
$noScaledYears
 2
$keyScaledYears
 2015 2016
$keyParScaledYA
 0 0 0 0 0 0 0 0\n 0 0 0 0 -1 -1 -1 -1
$fbarRange
 2 4
$keyBiomassTreat
 -1 -1 -1 5
$obsLikelihoodFlag
 "LN" "LN" "LN" "LN"
$fixVarToWeight
 0
$fracMixObs
 0 0 0 0
$predVarObsLink
 -1 -1 NA NA
$keyStockWeightMean
 NA NA NA
$keyXtraSd
 3 2020 1 0\n 3 2021 2 0
"""
PLAIN = gm.StateSpace(
    fbar_ages=(2, 4),
    plus_groups={"Spring": True},
    f_states=[0, 1, 2, 3, 3, 4, 4, 4],
    f_correlation="equal",
    catchability_keys={"Spring": [0, 1, 2, 2, 2, 3], "Autumn": [4, 5, 5, 5, 5, 5, 5, -1]},
    power_keys={"Spring": [0, -1, -1, -1, -1, -1]},
    f_sd_keys=[0] + [1] * 7,
    process_sd_keys=[0, 1, 1, 1, 1, 1, 1, 2],
    sd_keys={"catch": [0] + [1] * 7, "Spring": [2] * 6, "Eggs": [2]},
    correlation={"Spring": "ar"},
    correlation_keys={"Spring": [0, 0, 1, 1, 1]},
    recruitment="levels",
    recruitment_breaks=[2018],
    catch_scaling={2015: [0] * 8, 2016: [0] * 4 + [-1] * 4},
    biomass_measures={"Eggs": "biomass"},
    extra_sd=[("Autumn", 2020, 1, 0), ("Autumn", 2021, 2, 0)],
)


@pytest.fixture
def config(tmp_path):
    def save(text, encoding="utf-8"):
        (tmp_path / "model.cfg").write_bytes(text.encode(encoding))
        return gm.StateSpace(config=tmp_path / "model.cfg")

    return save


def test_every_key_of_the_file_means_what_its_plain_key_does(config):
    theirs, ours = (gm.assess(DATA, method) for method in (config(EVERY_KEY), PLAIN))
    assert theirs.status == 0
    assert theirs.attrs["fbar_ages"] == [2, 4]
    assert theirs.equals(ours)


@pytest.mark.parametrize(
    ("encoding", "ends"), [("utf-8-sig", "\r\n"), ("utf-16", "\n"), ("cp1252", "\r")]
)
def test_a_file_may_be_saved_in_any_way(config, encoding, ends):
    text = f"# Ålborg{EVERY_KEY}".replace(" 0 ", "\t0\t").replace("\n", ends)
    assert config(text, encoding) == config(EVERY_KEY)


def test_a_stored_method_needs_its_file_no_more(config, tmp_path):
    method = config(EVERY_KEY)
    (tmp_path / "model.cfg").unlink()
    for one in (method, PLAIN):
        assert gm.StateSpace.from_table(json.loads(json.dumps(to_data(one)))) == one


def test_the_defaults_are_those_of_sam(config):
    names = gm.assess(DATA, config("$fbarRange\n3 6")).parameter.values.tolist()
    counts = {
        "logFpar": 5 + 6 + 1,
        "logSdLogFsta": 1,
        "logSdLogN": 2,
        "logSdLogObs": 4,
        "itrans_rho": 1,
    }
    assert names == [f"{name}_{key}" for name, count in counts.items() for key in range(count)]


def test_a_plain_key_prevails_and_so_do_an_assessments_fbar_ages(config):
    method = config(EVERY_KEY).replace(recruitment="random_walk")
    fit = gm.assess(DATA, method, fbar_ages=(3, 3))
    assert "rec_pars_0" not in fit.parameter
    np.testing.assert_allclose(fit.fbar, fit.fishing_mortality.sel(age=3))
    np.testing.assert_allclose(fit.sd_log_fbar, fit.sd_log_fishing_mortality.sel(age=3))


def test_a_plain_key_shares_no_parameter_with_the_file_and_needs_nothing_of_it(config):
    own = {"catchability_keys": {"Spring": [0, 1, 2, 3, 4, 4]}, "correlation": {"Autumn": "ar"}}
    fit = gm.assess(DATA, config(EVERY_KEY + "$hockeyStickCurve\n20").replace(**own))
    assert fit.catchability.loc["Spring", 6] != fit.catchability.loc["Autumn", 1]
    assert fit.index_correlation.loc["Autumn", 1, 2] > 0
    assert gm.StateSpace(config={"corFlag": 0}, fbar_ages=(3, 6)).own_fbar_ages == (3, 6)


def test_the_plus_group_follows_the_file_unless_it_is_given():
    none = {"maxAgePlusGroup": [0], "fbarRange": [3, 6]}
    assert gm.StateSpace(config=none).plus_group == "none"
    assert gm.StateSpace(config=none, plus_group="accumulating").plus_group == "accumulating"
    assert gm.StateSpace(config=none).replace(config={"fbarRange": [3, 6]}).plus_group != "none"


def test_an_index_of_fbar_goes_by_the_assessments_ages():
    method = gm.StateSpace(f_states=[-1, -1, 0, 1, 2, 3, 4, 4], biomass_measures={"Eggs": "fbar"})
    with pytest.warns(gm.GpumseWarning, match="age 1-2 has no F"):
        assert gm.assess(DATA, method, fbar_ages=(3, 6)).status == 0
    with pytest.raises(gm.InputError, match="every age of Fbar needs an F"):
        gm.assess(DATA, method, fbar_ages=(2, 6))


def test_configurations_may_be_a_grid_and_say_that_there_is_no_plus_group(tmp_path):
    (tmp_path / "none.cfg").write_text("$maxAgePlusGroup\n0\n$fbarRange\n3 6")
    files = gm.each("run", plus=EXAMPLES / "whiting_like/model.cfg", none=tmp_path / "none.cfg")
    fits = gm.assess(DATA, gm.StateSpace(config=files))
    expected = gm.assess(DATA, gm.StateSpace(plus_group="none"))
    assert fits.negative_log_likelihood.sel(run="none") == expected.negative_log_likelihood
    assert fits.attrs["plus_group"] == "accumulating or none"


@pytest.mark.parametrize(
    ("key", "values"),
    [
        *((key, "0.1") for key in ("fracMixF", "fracMixN", "fracMixObs")),
        *((f"{key}Model", "1") for key in ("stockWeight", "catchWeight", "mature", "mortality")),
        ("logNMeanAssumption", "0 1"),
        ("initState", "1"),
        ("predVarObsLink", "-1 0 NA"),
        ("obsLikelihoodFlag", '"LN" "ALN"'),
        ("corFlag", "3"),
        ("corFlag", "1 2"),
        ("stockRecruitmentModelCode", "50"),
        ("keyBiomassTreat", "-1 -1 -1 4"),
        ("keyVarLogP", "0"),
        ("keyVarLogN", "0 1.5"),
        ("keyVarLogN", "0 one"),
        ("obsCorStruct", '"ID" "AR1"'),
        ("keyLogFpars", "0"),
    ],
)
def test_what_cannot_be_done_is_refused_by_name_as_the_file_is_read(config, key, values):
    with pytest.raises(gm.InputError, match=rf"^config: .*model.cfg: {key}: "):
        config(f"$fbarRange\n3 6\n${key}\n{values}")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("$minAge\n1", "config.fbarRange: is required"),
        ("1 2 3\n$fbarRange\n3 6", "line 1: '1 2 3' comes before any key"),
        ("$fbarRange\n3 6\n$fbarRange\n3 5", "line 3: 'fbarRange' is given twice"),
        ("$fbarRange\n3 6\n$maxAge\n7", r"config: has the ages 1-7, but the data have 1-8; give"),
        (
            f"$fbarRange\n3 6\n$keyVarObs\n{NONE * 3}",
            "keyVarObs: has 24 values, but needs 8 for each of: catch, Spring",
        ),
        (
            f"$fbarRange\n3 6\n$keyVarObs\n{NONE * 4}",
            "config.keyVarObs: for catch, needs a parameter at age 1-8",
        ),
        (
            f"$fbarRange\n3 6\n$keyLogFsta\n{'0 ' * 16}{NONE * 2}",
            "keyLogFsta: gives F to several catch fleets",
        ),
        ("$fbarRange\n3 6\n$noScaledYears\n1", "noScaledYears: must count keyScaledYears"),
        (
            "$fbarRange\n3 6\n$keyXtraSd\n5 2020 1 0",
            "keyXtraSd: each row needs a fleet from 1 to 4",
        ),
        (
            "$fbarRange\n3 6\n$keyBiomassTreat\n-1 -1 -1 -1",
            "keyBiomassTreat: for Eggs, it must say",
        ),
    ],
)
def test_a_file_that_does_not_suit_the_data_is_refused(config, text, message):
    with pytest.raises(gm.InputError, match=message):
        gm.assess(DATA, config(text))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sd_keys": {"spring": [0]}}, "sd_keys: 'spring' is no fleet; did you mean 'Spring'"),
        (
            {"sd_keys": {"Spring": [0]}},
            "for Spring, has 1 values, but needs 8 .*, or 6 for its own",
        ),
        ({"power_keys": {"catch": [0] * 8}}, "power_keys.catch: has no effect on the catch"),
        ({"correlation": {"Eggs": "ar"}}, "has no effect on an index without ages"),
        ({"biomass_measures": {"Spring": "ssb"}}, "has no effect on an index at age"),
        ({"f_states": [-1] * 8}, "f_states: no age has both a catch and an F"),
        ({"plus_group": "lifetime"}, 'plus_group: must be "accumulating" or "none"'),
        ({"recruitment_breaks": [2015]}, "recruitment_breaks: has no effect"),
        ({"correlation_keys": {"catch": [0] * 7}}, "correlation_keys.catch: has no effect"),
        ({"extra_sd": [("Spring", 2020, 8, 0)]}, "extra_sd: Spring has no age 8"),
        ({"power_keys": {"Eggs": [0]}, "biomass_measures": {"Eggs": "fbar"}}, "can have no power"),
    ],
)
def test_a_wrong_plain_key_is_named(keys, message):
    with pytest.raises(gm.InputError, match=message):
        gm.assess(DATA, gm.StateSpace(**keys))


def test_a_curve_needs_young_recruits():
    with pytest.raises(gm.InputError, match="recruitment: a curve needs a first age of 0 or 1"):
        gm.assess(DATA.sel(age=slice(2, None)), gm.StateSpace(recruitment="ricker"))
