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
OVERFISHING = [1, 0.9, 0.5, 0.25]
TABLE_5 = {
    "yield_variability_short": [0.4, 0.5, 0.6, 0.8],
    "f_variability_short": [0.1, 0.1, 0.2, 0.4],
    "yield_variability_long": [0.6, 0.7, 0.9, 1],
    "f_variability_long": [0.6, 0.6, 0.7, 0.8],
}
"""The steadiest blend at each of `OVERFISHING`."""


def run_example(name, save=(), **at):
    study = read_study(EXAMPLES / f"{name}.toml")
    return run(Grid.select(study.job, at), study.run.replace(save=save, workers=1))


def with_errors(recruits="mean", **changes):
    """The example at error level c, with other errors."""
    case = Grid.select(JOB, {"error_level": "c", "reference": "fmax"})
    procedure = case.procedure.replace(
        observer=case.procedure.observer.replace(**changes),
        estimator=case.procedure.estimator.replace(recruits=recruits),
    )
    return simulate("c", job=case.replace(procedure=procedure), replicates=100, save=[], seed=1)


def listed(blends):
    return ", ".join(f"{blend:g}" for blend in blends)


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


def sensitivity_rows(cod):
    """Figure 9, which is the variability at error level c less that with exact data."""
    added = gm.differences(cod, error_level="a").sel(error_level="c", reference="fmax")
    name = "yield_variability_short"
    least = added[name].idxmin().item()
    known = with_errors(recruits="observed")[name] - cod[name].sel(
        error_level="a", reference="fmax"
    )
    cause = (
        "No cause is established. Errors in the recruits explain part of the gap: with recruits "
        f"known, the rest add {known.sel(blend=0):.1f} kt at Fmax and {known.sel(blend=0.6):.1f} "
        f"kt at Fmax(0.6). With every error, the least is added at a blend of {least:g}."
    )
    for criterion, said in CRITERIA.items():
        scale, unit = (1, "kt") if criterion.startswith("yield") else (100, "points")
        at_once, blended, never = scale * added[criterion].sel(blend=[0, 0.6, 1]).values
        yield Finding(
            f"Variability that errors add to {said} ({unit}): Fmax, Fmax(0.6), Fstq",
            "least for a compromise",
            f"{at_once:.1f}, {blended:.1f}, {never:.1f}",
            blended < min(at_once, never),
            mismatch=cause if criterion == name else "",
        )


def depletion_rows():
    """Table 5."""
    results = run_example("north_sea_cod_depletion").sel(overfishing=OVERFISHING)
    short = 100 * results.f_variability_short.sel(overfishing=1)
    flat = (
        "Errors swamp the cut itself in our F, and the minimum is flat: at Q = 1 the variability "
        f"is {short.sel(blend=0.1):.0f}% at a blend of 0.1, and {short.min():.0f}% at the least. "
        "See the next table."
    )
    unknown = (
        "No cause is established. The paper blames its VPA for an unsteady F at a low Q, and gives "
        "too few details of that VPA to copy."
    )
    causes = (unknown, flat, "", unknown)
    for (name, theirs), cause in zip(TABLE_5.items(), causes, strict=True):
        ours = results[name].idxmin("blend").values
        quantity = f"Steadiest blend for {CRITERIA[name]} at Q = {listed(OVERFISHING)}"
        is_met = abs(ours - theirs).max() <= ONE_STEP
        yield Finding(quantity, listed(theirs), listed(ours), is_met, mismatch=cause)
    more, less = (results.f_variability_long.sel(overfishing=q, blend=0.6) for q in (1, 0.25))
    quantity = "Long-term F variability of Fmax(0.6), from Q = 0.25 to 1"
    yield Finding(quantity, "falls", f"{less:.1%} to {more:.1%}", more < less, mismatch=unknown)


def path_rows():
    exact = run_example("north_sea_cod_paths", reference="fmax", error_level="a")
    ratio = exact.reference_over_f_in_year_20.sel(blend=0.6)
    yield Figure("Fmax / F in year 20 of Fmax(0.6), exact data", 0.975, ratio, 0.005)
    noisy = run_example("north_sea_cod_paths", ["catch"], reference="fmax", error_level="c")
    runaway = noisy.chance_of_runaway_f.to_series()
    quantity = "Runs of 50 years in which F runs away under Fmax(0.6) (%)"
    yield Figure(quantity, 0, 100 * runaway[0.6], 0)
    said = f"{runaway[0.9]:.1%}"
    yield Finding("The same under Fmax(0.9)", "some collapse", said, runaway[0.9] > 0)
    yield Finding("The same under Fstq", "some collapse", f"{runaway[1]:.0%}", runaway[1] > 0)
    low = (noisy.catch.sel(blend=1, year=slice(1, None)) < 100).mean()
    cause = "The paper may mean only the paths that it draws, since it says that others collapsed."
    yield Figure("Years of Fstq below 100 kt (%)", 0, 100 * low, 0, digits=2, mismatch=cause)


def test_the_papers_results(cod, publish):
    rows = [*yield_rows(cod), *stability_rows(cod), *sensitivity_rows(cod)]
    publish("pelletier_laurec", "Paper", [*rows, *depletion_rows(), *path_rows()])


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
    by_two = 100 * exact.f_multiplier_variability_short.sel(blend=0.1)
    second = (
        f"By equation 2, even exact data give {by_two:.0f}% at a blend of 0.1, since the first cut "
        "counts again in two more years. That is above the paper's figure with errors, so neither "
        "equation meets both that figure and the caption of its Figure 5."
    )
    caption = (
        "The caption of the paper's Figure 5 puts this down to the three-year mean F, as equation "
        "2 would. Our status quo F is that mean too, but with exact data it does not move Fmax, so "
        "F and effort are level after the first cut."
    )
    rows = []
    for equation, name, cause in ((9, least, caption), (2, "f_multiplier_variability_short", "")):
        ours = f"{100 * exact[name].sel(blend=0):.1f}"
        quantity = f"Short term, Fmax with exact data, equation {equation}"
        rows.append(Finding(quantity, "not zero", ours, float(ours) > 0, mismatch=cause))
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
