"""A real stock's assessment, carried on in the loop."""

import pytest

from tests.management.estimators.test_full_assessment import run_study


def test_celtic_sea_cod_by_xsa(tmp_path, reference):
    data = f"path = '{reference('data/celtic-sea-cod/index2018disfinal.txt')}', plus_group = 7"
    method = "kind = 'xsa', shrinkage_se = 1, taper_power = 0, plateau_age = 3"
    result = run_study(tmp_path, data=data, method=method)
    assert result.prob_failed == 0
    assert (result.estimated_ssb / result.ssb).median() == pytest.approx(1, abs=0.15)
