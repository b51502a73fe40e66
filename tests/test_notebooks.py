"""Every notebook runs from top to bottom, and is committed in good order."""

import json
import multiprocessing
import re
import sys

import pytest
from conftest import ROOT
from nbdev.test import test_nb as run_notebook
from threadpoolctl import threadpool_limits

NOTEBOOKS = sorted((ROOT / "nbs").glob("*.ipynb"))
LIBRARIES = ["nbdev.test", "matplotlib.pyplot", "pandas", "sklearn.decomposition", "pytest"]


def cells(path):
    return json.loads(path.read_text(encoding="utf-8"))["cells"]


@pytest.fixture(scope="module")
def processes():
    """A process for each notebook, so that none leans on another's state."""
    if sys.platform != "linux":
        return multiprocessing.get_context("spawn")
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload(LIBRARIES)  # importing takes longer than most chapters
    return context


def run(path):
    threadpool_limits(1)  # the other cores are running tests too
    passed, _ = run_notebook(path)
    sys.exit(not passed)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_runs(processes, path):
    process = processes.Process(target=run, args=[path])
    process.start()
    process.join()
    assert process.exitcode == 0, "the captured stderr shows the failing cell"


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
