"""`gpumse inspect` on a working group's files."""


def test_inspect_succeeds_on_data_that_only_need_a_plus_group(gpumse, reference):
    code, out, _ = gpumse("inspect", reference("data/north-sea-cod"))
    assert code == 0
    assert "set plus_group = 11" in out
