"""An assessment study of a real stock, against its working group's figures."""

import pandas as pd
import pytest

from tests.study.kinds.test_assessment import run


def test_celtic_sea_cod_meets_its_working_group(tmp_path, reference):
    run(
        tmp_path,
        f'data={{path="{reference("data/celtic-sea-cod").as_posix()}", plus_group=7}}',
        'assessment={method={kind="xsa", shrinkage_se=1, plateau_age=3, taper_power=0}}',
        "assessment.fbar_ages=[2, 5]",
        "conditioning={}",
    )
    summary = pd.read_csv(tmp_path / "summary.csv").iloc[0]
    assert summary.last_ssb == pytest.approx(3669, rel=0.1)
    assert summary.last_fbar == pytest.approx(0.61, abs=0.05)
