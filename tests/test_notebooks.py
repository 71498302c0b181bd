from pathlib import Path

import nbclient
import nbformat
import pytest

NOTEBOOKS = sorted((Path(__file__).parents[1] / "notebooks").glob("*.ipynb"))


def pictures(notebook):
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    return sum("image/png" in output.get("data", {}) for output in outputs)


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    """The notebooks share compiled programs, as they do for a user."""
    return tmp_path_factory.mktemp("compiled")


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws_the_pictures_that_are_committed(
    path, tmp_path, cache, monkeypatch
):
    monkeypatch.setenv("TSJAX_COMPILATION_CACHE", str(cache))
    monkeypatch.delenv("TSJAX_DATA_DIR", raising=False)
    monkeypatch.delenv("XLA_FLAGS")
    notebook = nbformat.read(path, as_version=4)
    committed = pictures(notebook)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=600)
    assert pictures(notebook) == committed > 0
