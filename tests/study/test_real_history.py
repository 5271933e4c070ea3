"""An observer that cannot be made from the study's fit says which of its values is at fault."""

import numpy as np
import pytest

import gpumse as gm
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study

STUDY = """
years = 2
data.path = "hake"
assessment = {{ method = {method}, peels = 0 }}
[procedure]
advice_lag = 1
observer = "real_history"
estimator = {{ kind = "full_assessment", method = "adapt" }}
rule = {{ kind = "constant_f", f = 0.3 }}
"""


@pytest.mark.parametrize(
    ("method", "fault"),
    [
        ('"adapt"', r"^procedure\.observer\..*sigma: "),
        ('{ kind = "vpa", terminal_f = 0.3 }', "^assessment: lacks catchability"),
    ],
)
def test_the_error_names_its_key(tmp_path, method, fault):
    hake = gm.read_lowestoft(EXAMPLES / "hake_like")
    # One survey swings by far more than the largest log SD that an observer takes.
    hake["index"][{"fleet": 0}] *= np.exp(20 * (hake["year"] % 2))
    gm.write_lowestoft(hake, tmp_path / "hake")
    (tmp_path / "study.toml").write_text(STUDY.format(method=method), encoding="utf-8")
    study = read_study(tmp_path / "study.toml")
    with pytest.raises(gm.InputError, match=fault):
        study.with_real_history(study.procedure)
