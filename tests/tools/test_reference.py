"""The generated pages say what the classes declare."""

import pytest

import gpumse as gm
from gpumse.parameters import Choice
from gpumse.study.kinds.base import Study
from tools.reference.api import api_page
from tools.reference.keys import keys_page
from tools.reference.markdown import prose, table
from tools.reference.public import kinds, study_specs, undocumented


def entry(page, heading):
    return page.partition(f"# {heading}\n")[2].partition("\n#")[0]


def test_every_kind_and_every_public_spec_of_a_study_is_reached():
    reached = set(study_specs())
    families = {family.__name__: family for family in Choice.__subclasses__()}
    for name in ("Rule", "Estimator", "Observer", "Curve", "Start", "Term", "Statistic"):
        assert set(kinds(families[name]).values()) <= reached
    assert {Study, gm.Survey, gm.Perturbation, gm.FullLoop, gm.Depleted, gm.Xsa} <= reached


def test_a_key_has_its_place_type_bounds_and_default():
    page = keys_page()
    assert "`procedure.observer.surveys.NAME`" in entry(page, "Survey")
    assert "| `advice_lag` | whole number (at least 0, at most 100) | `0` |" in page
    assert '| `estimator` | [`Estimator`](#estimator) | `"true_numbers"` |' in page
    assert "| `rule` | [`Rule`](#rule) | required |" in entry(page, "Procedure")
    assert "| `prob3` |" in entry(page, "Catalogue")


def test_the_run_arguments_are_listed_once():
    page = api_page()
    assert page.count("| `on_device` |") == 1
    assert "(#runoptions)" in entry(page, "simulate")


def test_a_users_kind_stays_out(monkeypatch):
    before = keys_page()
    monkeypatch.setitem(gm.ConstantF.kinds, "mine", None)

    @gm.rule
    def mine(outlook):
        return outlook.ssb

    assert keys_page() == before


def test_a_missing_docstring_is_reported_where_it_belongs(monkeypatch):
    monkeypatch.setattr(gm.Procedure.model_fields["rule"], "description", None)
    monkeypatch.setattr(gm.Procedure, "__doc__", None)
    assert {"Procedure", "Procedure.rule"} <= set(undocumented()["gpumse/management/procedure.py"])


@pytest.mark.parametrize(
    ("text", "cell"),
    [
        ("a * b <c", r"a \* b &lt;c"),
        ("`a * b`\nc", "`a * b` c"),
        ("`a | b`", "<code>a &#124; b</code>"),
    ],
)
def test_a_cell_shows_its_text_as_it_is(text, cell):
    assert table(["A"], [[text]]).splitlines()[-1] == f"| {cell} |"


def test_an_example_is_fenced():
    assert prose("Two.\n\n>>> 1 * 2\n2\n\nMore.") == "Two.\n\n```pycon\n>>> 1 * 2\n2\n```\n\nMore."
