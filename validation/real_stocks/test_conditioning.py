"""Operating models of real stocks."""

import numpy as np
import pytest

from gpumse.ensemble import Execution


def test_north_sea_herring_from_its_n_and_f_files(study, reference):
    folder = reference("data/north-sea-herring").as_posix()
    loaded = study(
        f'data={{path="{folder}", numbers="{folder}/NSH Assessment-N.txt"}}',
        f'data.fishing_mortality="{folder}/NSH Assessment-F.txt"',
        "conditioning={fbar_ages=[2, 6], recruit_lag=1, fleets={juvenile=[0, 1], adult=[2, 9]}}",
        'procedure.rule.f_target={fleet=["juvenile", "adult"], values=[0.05, 0.25]}',
        "procedure.rule.trigger=0",
        'run.save=["fishing_mortality"]',
    )
    assert loaded.operating_model().history.ssb.values[-1] == pytest.approx(999_336, abs=5)
    f = loaded.execute(Execution()).fishing_mortality
    np.testing.assert_allclose(f.sel(age=slice(0, 1)).mean("age"), 0.05, 1e-6)
    np.testing.assert_allclose(f.sel(age=slice(2, 6)).mean("age"), 0.25, 1e-6)


def test_rockall_haddock_with_discards_and_blocks(study, reference):
    folder = reference("data/rockall-haddock").as_posix()
    loaded = study(
        f'data={{path="{folder}", discard_numbers="{folder}/had6bDiscn.dat"}}',
        f'data.discard_weight="{folder}/had6bDiscw.dat"',
        'assessment={method={kind="xsa", plateau_age=5, shrinkage_se=1}, fbar_ages=[2, 5]}',
        'conditioning.recruitment={curve="constant", residuals="resampled", block=3}',
        'run.save=["recruits", "discards", "catch"]',
    )
    results = loaded.execute(Execution())
    past = loaded.operating_model().history.recruits.values
    assert ((results.discards > 0) & (results.discards < results.catch)).all()
    for run in results.recruits.values.reshape(-1, 3):
        start = np.abs(past[1:] - run[0]).argmin()
        np.testing.assert_allclose(run, past[1:].take(range(start, start + 3), mode="wrap"))
