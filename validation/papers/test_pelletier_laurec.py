"""Pelletier and Laurec (1992) on the reconstructed North Sea cod.

The tests that publish nothing hold gpumse to closed forms, or to a separate NumPy calculation with
the same inputs and other random numbers.
"""

import numpy as np
import pytest

import gpumse as gm
from gpumse.ensemble import run
from gpumse.parameters import Grid
from gpumse.resources import EXAMPLES
from gpumse.study.file import read_study
from tests.management.rules.north_sea_cod import JOB, simulate
from validation.comparisons import Figure, Finding

CRITERIA = {
    f"{of.lower()}_variability_{term}": f"{term}-term {of}"
    for term in ("short", "long")
    for of in ("yield", "F")
}
ONE_STEP = 0.1 + 1e-9
"""Of the grid of blends."""
TWO_POINTS = 2
"""Of a variability in per cent, which the paper gives roughly and from 100 runs."""


def run_example(name, save=(), **at):
    study = read_study(EXAMPLES / f"{name}.toml")
    return run(Grid.select(study.job, at), study.run.replace(save=save, workers=1))


def both_terms(result, name, **at):
    return np.array([result[f"{name}_{term}"].sel(at).values for term in ("short", "long")])


@pytest.fixture(scope="module")
def cod():
    return run_example("north_sea_cod")


@pytest.fixture(scope="module", params=["native", "numpy"])
def steady(request):
    stock = JOB.stock.replace(recruitment=JOB.stock.recruitment.replace(noise=None))
    save = ["catch", "f_multiplier", "reference_ratio", "effort", "fleet_catch"]
    result = simulate("a", [0, 0.6], stock=stock, replicates=1, save=save, backend=request.param)
    return result.isel(replicate=0)


def yield_rows(cod):
    """Tables 3 and 4, within two standard errors of a difference between two sets of 100 runs."""
    exact = cod.sel(error_level="a")
    gains = gm.differences(exact, reference="fmax", blend=1)
    six_years = exact.yearly_yield.sel(reference="fmax", year=slice(1, 6)).mean("year")
    cause = (
        "The stock is not the paper's, and early yields rest on its last year classes. The window "
        "matters too: over years 1-6, which the paper's equation 5 spans, Fmax less Fstq is "
        f"{float(six_years.sel(blend=0) - six_years.sel(blend=1)):.0f} kt."
    )
    for name, reference, blend, term, theirs, mismatch in (
        ("Fmax", "fmax", 0, "short", -50, cause),
        ("Fmax", "fmax", 0, "long", 100, ""),
        ("Fmax(0.6)", "fmax", 0.6, "short", -24, cause),
        ("Fmax(0.6)", "fmax", 0.6, "long", 73, ""),
        ("Fmax(0.4)", "fmax", 0.4, "short", -36, cause),
        ("Fmax(0.4)", "fmax", 0.4, "long", 86, cause),
        ("F0.1", "f0.1", 0, "short", -80, cause),
        ("F0.1", "f0.1", 0, "long", 81.5, ""),
    ):
        gain = gains.sel(reference=reference, blend=blend)
        within = 2 * 2**0.5 * float(gain[f"mean_yield_{term}_se"])
        quantity = f"{name} less Fstq, {term}-term yield (kt)"
        yield Figure(quantity, theirs, gain[f"mean_yield_{term}"], within, mismatch=mismatch)


def stability_rows(cod):
    exact, noisy = (cod.sel(error_level=level, reference="fmax") for level in "ac")
    effect = abs(both_terms(noisy, "mean_yield") / both_terms(exact, "mean_yield") - 1).max()
    yield Figure("Greatest effect of errors on mean yield (%)", 0, 100 * effect, 4, digits=2)
    worst = sum(noisy[name].idxmax().item() == 1 for name in CRITERIA)
    yield Figure("Criteria of 4 by which Fstq is the least steady", 4, worst, 0)
    added = gm.differences(cod, error_level="a").yield_variability_long
    least = added.sel(error_level="c", reference="fmax").idxmin().item()
    quantity = "Blend to whose long-term yield errors add least variability"
    yield Finding(quantity, "a compromise", f"{least:g}", 0 < least < 1)


def depletion_rows():
    """Table 5, at its greatest and least overfishing."""
    results = run_example("north_sea_cod_depletion")
    flat = "Errors swamp the cut itself in our F, and this minimum is flat; see the next table."
    unknown = (
        "No cause is established. The paper blames its VPA for an unsteady F at a low Q, and gives "
        "too few details of that VPA to copy."
    )
    for overfishing, blends, causes in (
        (1, (0.4, 0.1, 0.6, 0.6), ("", flat, "", "")),
        (0.25, (0.8, 0.4, 1, 0.8), (unknown, unknown, "", unknown)),
    ):
        for (name, said), theirs, cause in zip(CRITERIA.items(), blends, causes, strict=True):
            ours = results[name].sel(overfishing=overfishing).idxmin().item()
            quantity = f"Steadiest blend for {said}, Q = {overfishing}"
            yield Figure(quantity, theirs, ours, ONE_STEP, mismatch=cause)
    more, less = (results.f_variability_long.sel(overfishing=q, blend=0.6) for q in (1, 0.25))
    quantity = "Long-term F variability of Fmax(0.6), from Q = 0.25 to 1"
    yield Finding(quantity, "falls", f"{less:.1%} to {more:.1%}", more < less, mismatch=unknown)


def path_rows():
    results = run_example("north_sea_cod_paths", ["catch"], reference="fmax")
    ratio = results.fmax_over_f_in_year_20.sel(error_level="a", blend=0.6)
    yield Figure("Fmax / F in year 20 of Fmax(0.6), exact data", 0.975, ratio, 0.005)
    noisy = results.sel(error_level="c")
    runaway = noisy.chance_of_runaway_f.to_series()
    quantity = "Runs of 50 years in which F runs away, under"
    yield Figure(f"{quantity} Fmax(0.6) (%)", 0, 100 * runaway[0.6], 0)
    yield Finding(f"{quantity} Fstq", "some", f"{runaway[1]:.0%}", runaway[1] > 0)
    low = (noisy.catch.sel(blend=1, year=slice(1, None)) < 100).mean()
    cause = "The paper may mean only the paths that it draws, since it says that others collapsed."
    yield Figure("Years of Fstq below 100 kt (%)", 0, 100 * low, 0, digits=2, mismatch=cause)


def test_the_papers_results(cod, publish):
    rows = [*yield_rows(cod), *stability_rows(cod), *depletion_rows(), *path_rows()]
    publish("pelletier_laurec", "Paper", rows)


def with_errors(**changes):
    """The example at error level c, with other errors."""
    case = Grid.select(JOB, {"error_level": "c", "reference": "fmax"})
    observer = case.procedure.observer.replace(**changes)
    job = case.replace(procedure=case.procedure.replace(observer=observer))
    return simulate("c", job=job, replicates=100, save=[], seed=1)


def test_each_reading_of_the_variability_of_f(cod, publish):
    exact, noisy = (cod.sel(error_level=level, reference="fmax") for level in "ac")
    least = "f_variability_short"
    no_efforts = with_errors(weight_cv=0, effort_cv=0)[least].sel(blend=0.1)
    weights = (
        "Yearly errors of 20% in the weights move the TAC, and so F. They would largely cancel if "
        "the paper met each TAC with the weights that set it: its equation 1 is said to take the "
        "true F and numbers, with no word of weights."
    )
    efforts = (
        "The paper prints no errors of effort. Ours have a CV of 15%, and with none in efforts or "
        f"weights this is {100 * no_efforts:.0f}."
    )
    second = (
        "By equation 2, even exact data give "
        f"{100 * exact.f_multiplier_variability_short.sel(blend=0.1):.0f} at a blend of 0.1, "
        "since the first cut counts again in two more years. So the paper must follow equation 9."
    )
    rows = []
    for reading, results, name, cause in (
        ("against last year's F (equation 9)", noisy, "f_variability", weights),
        ("against the current F (equation 2)", noisy, "f_multiplier_variability", second),
        ("weight errors drawn once", with_errors(weight_errors="once"), "f_variability", efforts),
        ("no weight errors", with_errors(weight_cv=0), "f_variability", efforts),
    ):
        short = 100 * results[f"{name}_short"].sel(blend=0.1)
        long = 100 * results[f"{name}_long"].sel(blend=slice(0.1, 0.9)).median()
        quantity = f"Short term, blend 0.1, {reading}"
        rows.append(Figure(quantity, (12, 13), short, TWO_POINTS, mismatch=cause))
        quantity = f"Long term, median compromise, {reading}"
        rows.append(Figure(quantity, (7, 15), long, TWO_POINTS))
    for equation, name, cause in ((9, least, ""), (2, "f_multiplier_variability_short", second)):
        share = 100 * (1 - exact[name] / noisy[name]).sel(blend=0.6)
        quantity = f"Short-term share due to errors, blend 0.6, equation {equation}"
        rows.append(Figure(quantity, 50, share, 15, digits=2, mismatch=cause))
    publish("pelletier_laurec_readings", "Paper (%)", rows)


def test_the_reference_points():
    points = gm.reference_points(JOB.stock).sel(point=["fmax", "f0.1"])
    np.testing.assert_allclose(points.f_multiplier, [0.22834, 0.14608], atol=2e-5)
    np.testing.assert_allclose(points.yield_per_recruit, [0.71375, 0.67520], atol=2e-5)
    usual = gm.equilibrium(JOB.stock, 1, scale="multiplier")
    assert usual.yield_per_recruit.item() == pytest.approx(0.46645, abs=2e-5)


def test_the_path_without_noise(steady):
    path = steady.sel(blend=0.6, year=[1, 2, 5, 20])
    np.testing.assert_allclose(path.catch, [106.21, 133.85, 179.94, 297.78], rtol=1e-3)
    np.testing.assert_allclose(path.f_multiplier, [0.63686, 0.57854, 0.38549, 0.23205], rtol=1e-3)
    np.testing.assert_allclose(path.effort, path.f_multiplier.broadcast_like(path.effort))
    np.testing.assert_allclose(6 * path.fleet_catch.sel(fleet="C"), path.catch)
    ratio = steady.reference_ratio
    at_once = ratio.sel(blend=0, year=[1, 2, 3, 4])
    np.testing.assert_allclose(at_once, [0.228, 0.307, 0.470, 1], atol=1e-3)
    assert ratio.sel(blend=0.6, year=20).item() == pytest.approx(0.974, abs=2e-3)
    assert steady.catch.sel(year=0, blend=0).item() == pytest.approx(174.6, abs=0.05)
    assert np.ceil(steady.years_to_regain).values.tolist() == [5, 5]


def test_one_cut_counts_for_two_more_years_against_the_current_f(steady):
    cut = 0.22834
    multipliers = np.array([3 * cut / (2 + cut), 3 * cut / (1 + 2 * cut), 1, 1, 1])
    found = steady.sel(blend=0)
    expected = np.sqrt(((multipliers - 1) ** 2).mean())
    assert found.f_multiplier_variability_short.item() == pytest.approx(expected, rel=1e-3)
    assert found.f_variability_short < 1e-3


def test_the_columns_are_the_papers_criteria():
    result = simulate("c", [0.3], replicates=40, save=["catch", "f_multiplier"]).isel(blend=0)
    catch = result.catch
    k = result.f_multiplier
    changes = {
        "yield_variability": catch.shift(year=-1) - catch,
        "f_variability": k.shift(year=-1) / k - 1,
        "f_multiplier_variability": k.shift(year=-1) / k.rolling(year=3).mean() - 1,
    }
    for term, years, steps in (("short", (1, 5), (1, 5)), ("long", (10, 20), (9, 19))):
        expected = {n: (x.sel(year=slice(*steps)) ** 2).mean() ** 0.5 for n, x in changes.items()}
        expected["mean_yield"] = catch.sel(year=slice(*years)).mean()
        for name, value in expected.items():
            assert result[f"{name}_{term}"].item() == pytest.approx(value.item(), rel=1e-10)


@pytest.mark.parametrize(
    ("level", "of_yield", "of_f"),
    [
        ("b", [[45, 35, 50], [51, 31, 52]], [[0.18, 0.17, 0.19], [0.16, 0.10, 0.20]]),
        ("c", [[54, 48, 72], [68, 45, 78]], [[0.28, 0.23, 0.34], [0.22, 0.15, 0.36]]),
    ],
)
def test_variability_against_the_separate_calculation(level, of_yield, of_f):
    result = simulate(level, [0, 0.6, 1], save=[])
    np.testing.assert_allclose(both_terms(result, "yield_variability"), of_yield, rtol=0.08)
    np.testing.assert_allclose(both_terms(result, "f_variability"), of_f, rtol=0.08)


def test_the_errors_grow_by_level_and_f01_is_steadier_than_fmax(cod):
    for name in CRITERIA:
        assert (cod[name].diff("error_level") > 0).all()
    noisy = cod.sel(error_level="c", blend=slice(0, 0.8))
    f01, fmax = (both_terms(noisy, "yield_variability", reference=r) for r in ("f0.1", "fmax"))
    assert (f01 < fmax).all()
