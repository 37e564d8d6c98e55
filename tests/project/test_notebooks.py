import re
from pathlib import Path

import nbformat
import pytest

from tests.support.helpers import python
from tests.support.servers import LOOPBACK

NOTEBOOKS = sorted((Path(__file__).parents[2] / "notebooks").glob("*.ipynb"))
EXECUTE = f"""
import sys, nbclient, nbformat, traitlets.config
book = nbformat.read(sys.argv[1], 4)
config = traitlets.config.Config(KernelManager={{"ip": "{LOOPBACK}"}})
nbclient.NotebookClient(book, timeout=600, config=config).execute()
nbformat.write(book, "executed.ipynb")
"""


def test_notebooks_are_stored_without_outputs():
    assert len(NOTEBOOKS) == 6
    for cell in (cell for path in NOTEBOOKS for cell in nbformat.read(path, 4).cells):
        assert not cell.get("outputs")
        assert cell.get("execution_count") is None


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_draws(path, tmp_path):
    done = python("-c", EXECUTE, path, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    cells = nbformat.read(tmp_path / "executed.ipynb", 4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
    text = "".join(output.get("text", "") for output in outputs)
    assert "Warning:" not in text
    if "echoes" in path.stem:
        moved = [float(x) for x in re.findall(r"E: (\S+) mm", text)]
        assert moved == pytest.approx([0, 20, 0], abs=1)
