"""The example notebook, in a real kernel."""

import json

import pytest

from gpumse.resources import EXAMPLES

NOTEBOOK = EXAMPLES / "notebook.ipynb"


def test_it_is_stored_without_outputs():
    cells = json.loads(NOTEBOOK.read_text(encoding="utf-8"))["cells"]
    assert [cell for cell in cells if cell.get("outputs") or cell.get("execution_count")] == []


@pytest.mark.slow
def test_it_runs_and_shows_its_values_and_figures(gpumse, tmp_path, monkeypatch):
    import nbclient
    import nbformat

    assert "jupyter lab" in gpumse("examples", "notebook", "--to", tmp_path)[1]
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    notebook = nbformat.read(tmp_path / NOTEBOOK.name, as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=120)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert [output.text for output in outputs if output.output_type == "stream"] == []
    assert "<b>Stock</b>" in outputs[0].data["text/html"]
    assert sum("image/png" in output.data for output in outputs) == 2
    assert "<h1>Advice rules</h1>" in (tmp_path / "advice_rules.html").read_text(encoding="utf-8")
