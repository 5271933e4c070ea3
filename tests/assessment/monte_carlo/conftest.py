import tomllib

import pytest

import gpumse as gm
from gpumse.resources import EXAMPLES


@pytest.fixture(scope="session")
def hake():
    return gm.Data(path=EXAMPLES / "hake_like").load()


@pytest.fixture(scope="session")
def table_1():
    """The example's arguments of `monte_carlo`, with a median curve and no option of TACs."""
    plain = {"bias_correction": False, "options": {"reduced F": [1, 0.9, 0.8, 0.8, 0.8]}}
    study = tomllib.loads((EXAMPLES / "hake_like_monte_carlo.toml").read_text(encoding="utf-8"))
    method = {key: value for key, value in study["assessment"]["method"].items() if key != "kind"}
    return {
        "uncertainty": gm.Uncertainty(**study["uncertainty"]),
        "assessment": gm.Adapt(**method),
        "predictions": gm.Predictions(**study["predictions"] | plain),
        "fbar_ages": tuple(study["assessment"]["fbar_ages"]),
    }


@pytest.fixture(scope="session")
def advise(hake, table_1):
    """Runs the example, with some arguments or fields of `Predictions` changed."""

    def run(data=hake, replicates=40, **changes):
        own = {key: changes.pop(key) for key in changes.keys() & gm.Predictions.model_fields.keys()}
        arguments = table_1 | {"predictions": table_1["predictions"].replace(**own)}
        return gm.monte_carlo(data, replicates=replicates, **(arguments | changes))

    return run
