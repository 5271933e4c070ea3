"""The runner of the manual's code blocks finds what is wrong in them."""

import pytest

from gpumse.errors import InputError
from tools.manual import Reader


@pytest.fixture
def follow(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def follow_page(text):
        (tmp_path / "page.md").write_text(text)
        reader = Reader(tmp_path / "page.md")
        reader.follow()
        return reader

    return follow_page


def test_blocks_share_their_names_and_an_excused_one_is_left_out(follow):
    page = "```python\na = 1\n```\n<!-- not run: needs a cluster -->\n```python\na = 5\n```\n"
    assert follow(page + "```python\nb = a + 1\n```\n").names["b"] == 2


@pytest.mark.parametrize(
    ("language", "code", "cause"),
    [
        ("python", "1 / 0", "division"),
        ("", "gpumse doctor", "label it"),
        ("sh", "gpumse examples no_such_example", "failed: gpumse examples"),
        ("sh", "gpumse examples --too .", "failed: gpumse examples"),
        ("sh", "gpumes doctor", "cannot run"),
        ("sh", "make everything", "make everything"),
        ("toml", "[procedur]", "unknown: procedur"),
        ("toml", "[procedure.rule]\nkind = 'advise_rule'", "procedure.rule.kind"),
        ("toml", "[procedure]\nrule = 'advise_rule'", "procedure.rule.kind"),
        ("toml", "[procedure]\nrule = { kind = 'constant_f', tac = 1 }", "procedure.rule.tac"),
        ("toml", "[procedure]\nrule.each.a = { kind = 'constant_f', g = 1 }", "procedure.rule.g"),
        ("toml", "[procedure.observer.surveys.autumn]\nsd = 1", "surveys.autumn.sd"),
        ("toml", "[tuning]\nsubject_to = [{ at_mots = 1 }]", "tuning.subject_to.at_mots"),
        ("toml", "kind = 'assessment'", "data: is required"),
    ],
)
def test_a_fault_is_found_and_placed(follow, language, code, cause):
    with pytest.raises((AssertionError, InputError, ZeroDivisionError), match=cause) as caught:
        follow(f"Text\n\n```{language}\n{code}\n```\n")
    assert caught.value.__notes__ == ["in the block at page.md:3"]
