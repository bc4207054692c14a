"""The notebook for a first GPU. Its cells run in a real kernel, with pip told to change nothing."""

import os
import sys
from importlib import metadata
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


@pytest.mark.cupy
def test_the_notebook_goes_from_a_clone_to_the_papers_study(tmp_path, monkeypatch):
    import nbclient
    import nbformat

    (tmp_path / "pairperm").symlink_to(ROOT)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.delenv("PAIRPERM_BACKEND")
    notebook = nbformat.read(ROOT / "docs" / "first-gpu.ipynb", as_version=4)
    notebook.cells[1].source += "\nruns = 8"
    install = notebook.cells[3].source.replace("%pip install", "%pip install --dry-run --no-deps")
    notebook.cells[3].source = f"{install}\nprint(requirement)"
    nbclient.execute(notebook, cwd=tmp_path)
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    text = "".join(output.get("text", "") for output in outputs)
    [installed] = (
        cuda for cuda in (12, 13) if list(metadata.distributions(name=f"cupy-cuda{cuda}x"))
    )
    assert f"./pairperm[cupy-cuda{installed}-ctk]" in text
    assert "ERROR" not in text and "does not provide the extra" not in text
    assert "agrees in all" in text and "912 cells × 8 runs" in text and "on cupy" in text
    assert "image/png" in outputs[-1].data
