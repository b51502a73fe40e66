"""Every notebook runs from top to bottom, and is committed in good order."""

import json
import os
import re
import subprocess
import sys

import pytest
from conftest import ROOT

NOTEBOOKS = sorted((ROOT / "nbs").glob("*.ipynb"))
RUN = "import sys; from nbdev.test import test_nb; sys.exit(not test_nb(sys.argv[1])[0])"


def cells(path):
    return json.loads(path.read_text(encoding="utf-8"))["cells"]


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_runs(path):
    # A process each, so that no notebook leans on another's state.
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, "-c", RUN, path], capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_saved_outputs(path):
    assert path.stat().st_size < 600_000
    for cell in cells(path):
        outputs = cell.get("outputs", [])
        assert not any(
            o["output_type"] == "error" or o.get("name") == "stderr" for o in outputs
        )
        pictured = any("image/png" in output.get("data", {}) for output in outputs)
        assert pictured == ("#| fig-alt" in "".join(cell["source"])), cell["source"]
        assert not re.search(r"[\s'\"(]/(home|root|tmp|work|Users)/", json.dumps(outputs))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_links_work_in_jupyter(path):
    targets = re.findall(r"\]\((\w+\.ipynb)", path.read_text(encoding="utf-8"))
    assert targets and all(path.with_name(target).exists() for target in targets)


def test_each_chapter_asks_a_question_and_points_to_the_next():
    chapters = [path for path in NOTEBOOKS if path.stem != "index"]
    for path, following in zip(chapters, [*chapters[1:], ROOT / "index.ipynb"], strict=True):
        first, *_, last = ("".join(cell["source"]) for cell in cells(path))
        # nbdev turns the first cell into the page's title, and drops anything else in it.
        assert re.fullmatch(r"# .+\n\n> .+\?", first), path.name
        assert f"({following.name})" in last, path.name
