import pytest


def test_a_notebook_shows_the_message_and_the_users_line_only():
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    line = 'no.anova({"a": [1, 2], "y": [1, 2]}, "y ~ (1|a")'
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(f"import nonortho as no\n{line}")])
    nbclient.NotebookClient(notebook, allow_errors=True, timeout=120).execute()
    assert notebook.cells[0].outputs[-1].traceback == [
        f"Line 2: {line}",
        "InputError: This bracket is never closed. Add a `)`.\n    y ~ (1|a\n        ^",
    ]
