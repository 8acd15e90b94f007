from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[2] / "notebooks"
# What each must show, besides passing its own assertions.
SHOWS = {
    "1_how_the_filter_works": {"image/png"},
    "2_microscopy_hot_pixels": {"image/png", "text/html"},
    "3_satellite_scene": {"image/png", "text/html"},
    "4_cluster_and_resume": {"text/html"},
}


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_is_stored_without_outputs_and_runs(path, tmp_path, monkeypatch):
    notebook = nbformat.read(path, as_version=4)
    code = [cell for cell in notebook.cells if cell.cell_type == "code"]
    assert not any(cell.outputs or cell.execution_count for cell in code)

    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path / "ipython"))
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path}}).execute()

    shown = {kind for cell in code for output in cell.outputs for kind in output.get("data", {})}
    assert shown >= SHOWS[path.stem]
