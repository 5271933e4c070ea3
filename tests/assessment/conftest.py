import pytest

from gpumse.formats import read_lowestoft
from gpumse.resources import EXAMPLES


@pytest.fixture(scope="session")
def hake():
    return read_lowestoft(EXAMPLES / "hake_like")
