"""The notebooks run, and are stored with their output."""

import re

import nbformat
import pytest
from known import ROOT
from nbclient import NotebookClient


def results(notebook):
    """The text of each result, less the digits that may differ between one machine's floats and another's."""
    outputs = (output for cell in notebook.cells for output in cell.get("outputs", ()))
    texts = (output.data["text/plain"] for output in outputs if output.output_type == "execute_result")
    return [re.sub(r"[-−]?\d+\.\d+(e[-−+]?\d+)?|\s|─", "", text) for text in texts]


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem)
def test_notebook_runs_as_stored(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(path, as_version=4)
    assert all(cell.execution_count for cell in notebook.cells if cell.cell_type == "code")
    stored = results(notebook)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": path.parent}}).execute()
    assert stored
    assert results(notebook) == stored
