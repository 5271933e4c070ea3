"""A copy of a grid varies with it, and adds no dimension."""

import pytest

import gpumse as gm
from gpumse.parameters import Grid
from gpumse.study.file import parse_override, read_study

STUDY = """
years = 3
points.bpa = 1000
[stock]
ages = [1, 2]
natural_mortality = 0.2
selectivity = { fleet = ["a", "b"], values = [0.5, 0.5] }
stock_weight = 1
maturity = 1
recruitment.curve = { kind = "constant", recruits = 1000 }
[procedure]
rule = { kind = "advice_rule", f_target = 0.3, trigger = 2000 }
cap.while_ssb_above = { same_as = "procedure.rule.trigger" }
banking = { rates = [0.1], suspend_ssb_below = { same_as = "procedure.cap.while_ssb_above" } }
"""


def job_with(tmp_path, *settings):
    path = tmp_path / "study.toml"
    path.write_text(STUDY, encoding="utf-8")
    return read_study(path, [parse_override(setting) for setting in settings]).job


@pytest.mark.parametrize(
    ("grid", "dim"),
    [
        ("{ each = [1000, 2000] }", "trigger"),
        ("{ from = 1, to = 2, times = 1000 }", "trigger"),
        ("{ each = { low = 1000, high = 2000 } }", "trigger"),
        ('{ each = [1000, 2000], dimension = "level" }', "level"),
        ('{ each = [1, 2], times = { point = "bpa" } }', "trigger"),
        ('{ point = "bpa", times = { each = [1, 2] } }', "trigger"),
    ],
)
def test_copies_and_copies_of_copies_follow_the_grid(tmp_path, grid, dim):
    job = job_with(tmp_path, f"procedure.rule.trigger={grid}")
    labels = job.grid().labels
    assert list(labels) == [dim]
    for label, expected in zip(labels[dim], (1000, 2000), strict=True):
        procedure = Grid.select(job, {dim: label}).procedure
        assert procedure.rule.trigger.values == expected
        assert procedure.cap.while_ssb_above.values == expected
        assert procedure.banking.suspend_ssb_below.values == expected


def test_a_copy_follows_a_grid_among_a_tables_values(tmp_path):
    job = job_with(
        tmp_path,
        'stock.selectivity={ fleet = ["a", "b"], values = [0.5, { each = [0.2, 0.4] }] }',
        'procedure.rule.f_target={ same_as = "stock.selectivity" }',
    )
    assert list(job.grid().labels) == ["selectivity_b"]


def test_factors_of_two_points_are_two_grids_unless_their_keys_share_a_name(tmp_path):
    scaled = '{ point = "bpa", times = { each = [1, 2] } }'
    job = job_with(tmp_path, f"procedure.rule.trigger={scaled}", f"statistics.limit={scaled}")
    assert set(job.grid().labels) == {"trigger", "limit"}
    with pytest.raises(gm.InputError, match="would vary together"):
        job_with(tmp_path, f"procedure.rule.limit={scaled}", "statistics.limit={ each = [1, 2] }")
