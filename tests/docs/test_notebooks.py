"""The site shows what the notebooks have stored, so that has to be what they give."""

import nbformat
import pytest
from nbclient import NotebookClient

from tests.docs.pages import ROOT, blocks, reads_the_same, run_commands


def _shown(cell):
    """A cell's notes, its printed text, and then its results. Other libraries may warn freely."""
    outputs = cell.get("outputs", ())
    warned, printed = (
        "".join(each.text for each in outputs if each.get("name") == stream).splitlines()
        for stream in ("stderr", "stdout")
    )
    notes = [line for line in warned if line.startswith("note:") or "JaxmritWarning" in line]
    results = (each.data for each in outputs if "data" in each)
    texts = ["picture" if "image/png" in each else each["text/plain"] for each in results]
    return "\n".join(notes + printed + texts)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda p: p.stem)
def test_a_notebook_gives_what_it_has_stored(path, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    monkeypatch.chdir(tmp_path)
    notebook = nbformat.read(path, as_version=4)
    stored = list(map(_shown, notebook.cells))
    assert "picture" in "".join(stored)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()
    for before, cell in zip(stored, notebook.cells, strict=True):
        assert reads_the_same(before, _shown(cell)), f"{before}\nis now\n{_shown(cell)}"
        for _, block in blocks(cell.source):
            run_commands(block)
