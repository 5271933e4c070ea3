"""A new file format is one module, and one entry in `READERS`."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import gpumse as gm
from gpumse.errors import InputError
from gpumse.formats import Data, inspect_data, read_data, readers
from tests.formats import toy_format

F = 0.3
M = 0.2
YEARS = np.arange(2001, 2013)
AGES = np.arange(1, 6)


def true_numbers():
    numbers = np.empty((len(YEARS), len(AGES)))
    numbers[0] = 1000 * np.exp(-(F + M) * (AGES - 1))
    numbers[:, 0] = 1000 + 100 * (YEARS % 4)
    for year in range(1, len(YEARS)):
        numbers[year, 1:] = numbers[year - 1, :-1] * np.exp(-F - M)
        numbers[year, -1] += numbers[year - 1, -1] * np.exp(-F - M)
    return numbers


@pytest.fixture
def toy(tmp_path, monkeypatch):
    monkeypatch.setattr(readers, "READERS", [toy_format, *readers.READERS])
    numbers = true_numbers()
    ones = np.ones_like(numbers)
    path = tmp_path / "toy" / "cod.npz"
    path.parent.mkdir()
    np.savez(
        path,
        year=YEARS,
        age=AGES,
        catch_numbers=numbers * F / (F + M) * (1 - np.exp(-F - M)),
        catch_weight=ones * AGES,
        stock_weight=ones * AGES,
        natural_mortality=ones * M,
        maturity=ones,
        survey=numbers / 100,
    )
    return path


def test_it_is_loaded_and_assessed(toy):
    data = Data(path=toy)
    assert data.files() == [toy]
    fit = gm.assess(data.load(), gm.Adapt(), backend="numpy")
    assert_allclose(fit.numbers, true_numbers(), rtol=0.02)


def test_it_is_found_in_a_folder_and_inspected(toy):
    found = inspect_data(toy.parent)
    assert (found.years, found.ages, found.problems) == (tuple(YEARS), tuple(AGES), ())
    assert "maturity           cod.npz: years 2001-2012; ages 1-5" in "\n".join(found.lines())
    assert list(found.fleets) == ["Survey"]
    assert read_data(toy.parent).natural_mortality.max() == M


def test_it_gives_single_tables_to_another_format(toy, suite):
    stock = Data(path=suite, natural_mortality=toy, indices=toy).load()
    assert_allclose(stock.natural_mortality, M)
    assert stock.catch_numbers[0, 0] == 100
    assert "Survey" in stock.fleet


def test_its_tables_meet_the_one_check(toy, suite):
    with np.load(toy) as archive:
        arrays = dict(archive)
    np.savez(toy, **arrays | {"maturity": arrays["maturity"] * 100})
    with pytest.raises(InputError, match=r"maturity: is above 1 .*cod.npz"):
        Data(path=toy).load()
    with pytest.raises(InputError, match=r"cod.npz: holds catch_numbers, .* landed_share"):
        Data(path=suite, landed_share=toy).load()
