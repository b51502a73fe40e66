"""Every notebook runs from top to bottom, and is committed in good order."""

import json
import multiprocessing
import re
import shutil
import subprocess
import sys
from itertools import pairwise

import nbformat
import pytest
from conftest import NOTEBOOKS, ROOT, page_name
from nbdev.test import test_nb as run_notebook
from nbformat.v4 import new_code_cell, new_markdown_cell, new_notebook, new_output
from prepare_for_jupyter import is_caption, prepare
from threadpoolctl import threadpool_limits

# What this file imports, which each process loads again, and what most notebooks do.
LIBRARIES = ["hypothesis", "nbdev.test", "nbformat", "pytest", "sklearn.decomposition"]
LIBRARIES += [f"l1pca_nb.{name}" for name in ("experiment", "plots", "widgets")]


def cells(path):
    return json.loads(path.read_text(encoding="utf-8"))["cells"]


def sources(path):
    return ["".join(cell["source"]) for cell in cells(path) if not is_caption(cell)]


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


def marked(path):
    """Slow for all but the paper's lighter chapters, since the book takes minutes to run."""
    name, many_trials = page_name(path), ("paper/wpca", "paper/awpca", "paper/experiment")
    is_slow = not name.startswith("paper/") or name.startswith(many_trials)
    return pytest.param(path, marks=[pytest.mark.slow] if is_slow else [])


@pytest.mark.parametrize("path", list(map(marked, NOTEBOOKS)), ids=page_name)
def test_runs(processes, path):
    process = processes.Process(target=run, args=[path])
    process.start()
    process.join()
    assert process.exitcode == 0, "the captured stderr shows the failing cell"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=page_name)
def test_saved_outputs(path):
    assert path.stat().st_size < 600_000
    for cell in cells(path):
        outputs = cell.get("outputs", [])
        assert not any(
            o["output_type"] == "error" or o.get("name") == "stderr" for o in outputs
        )
        pictured = any("image/png" in output.get("data", {}) for output in outputs)
        for directive in ("#| fig-alt", "#| fig-cap"):
            assert pictured == (directive in "".join(cell["source"])), cell["source"]
        assert not re.search(r"[\s'\"(]/(home|root|tmp|work|Users)/", json.dumps(outputs))


@pytest.mark.parametrize("path", NOTEBOOKS, ids=page_name)
def test_links_work_in_jupyter(path):
    for target in re.findall(r"\]\(([\w./]+\.ipynb)", path.read_text(encoding="utf-8")):
        assert (path.parent / target).exists(), target


@pytest.mark.parametrize("path", NOTEBOOKS, ids=page_name)
def test_title_and_exports(path):
    first, *rest = sources(path)
    # nbdev makes a title of the first cell, and a module docstring of its quoted line.
    assert re.fullmatch(r"# .+\n\n> .+[^?]", first)
    # The site drops "export" and "hide" cells, and every exported line must be on its page.
    for source in rest:
        directives = set(re.findall(r"(?m)^#\| (\w+)$", source))
        assert "export" not in directives and not {"exports", "hide"} <= directives


def part(name):
    return [path for path in NOTEBOOKS if path.parent.name == name]


def test_chapters_point_to_the_next():
    for path, following in pairwise(part("paper") + part("beyond")):
        assert f"{following.name})" in sources(path)[-1], path.name


def test_each_stop_leads_first_to_the_next_on_the_route():
    [front] = [path for path in part("nbs") if path.name == "index.ipynb"]
    stops = re.findall(r"^\d\. \*\*\[.*?\]\((.*?)\)", "\n".join(sources(front)), re.MULTILINE)
    route = [front.parent / page for page in [*stops, "03_playground.ipynb"]]
    assert len(stops) == 6  # as the front page and the README say
    for number, (path, following) in enumerate(pairwise(route), 1):
        cells = sources(path)
        assert f"Stop {number} of {len(stops)} " in cells[1], path.name
        links = re.findall(r"\]\(([^)#]*\.ipynb)\)", cells[-1].partition("Next")[2])
        assert (path.parent / links[0]).resolve() == following.resolve(), path.name


@pytest.mark.parametrize("path", part("paper"), ids=page_name)
def test_the_papers_chapters_stand_alone(path):
    assert not re.search(r"l1pca_nb\._engine|Protocol", "\n".join(sources(path)))


@pytest.mark.parametrize("path", part("paper") + part("beyond"), ids=page_name)
def test_chapters_have_exercises_with_worked_answers(path):
    """The code of each answer asserts something or shows a result."""
    text = ""
    for cell in cells(path):
        source = "".join(cell["source"])
        if cell["cell_type"] == "code":
            text += "<worked>" if cell["outputs"] or "assert" in source else ""
        elif not is_caption(cell):
            text += source
    answers = re.findall(r'(?s)<details class="answer">.*?</details>', text)
    assert 2 <= len(answers) <= 3
    assert all("<worked>" in answer for answer in answers)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=page_name)
def test_prepared_for_jupyter(path):
    notebook = nbformat.read(path, as_version=4)
    prepare(notebook)
    is_current = notebook == nbformat.read(path, as_version=4)
    assert is_current, "run python tools/prepare_for_jupyter.py"


def test_preparing_follows_the_directives_and_survives_nbdev_clean(tmp_path):
    printed = [new_output("stream", text="1")]
    figure = new_code_cell('#| echo: false\n#| fig-cap: "Old."\nplot()')
    notebook = new_notebook(
        cells=[
            figure,
            new_markdown_cell('<details class="answer"><summary>Answer</summary>'),
            new_code_cell("print(1)", outputs=printed),
            new_markdown_cell("</details>"),
            new_code_cell("print(1)", outputs=printed),
        ]
    )
    prepare(notebook)
    figure.source = '#| fig-cap: "A \\"new\\" one."\nplot()'
    prepare(notebook)
    [caption] = filter(is_caption, notebook.cells)
    assert caption is notebook.cells[notebook.cells.index(figure) + 1]
    assert '\nA "new" one.\n' in caption.source

    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    nbformat.write(notebook, path := tmp_path / "page.ipynb")
    clean = "from nbdev.clean import nbdev_clean; nbdev_clean.__wrapped__('page.ipynb')"
    subprocess.run([sys.executable, "-c", clean], cwd=tmp_path, check=True)
    screen, _, _, _, answer, _, _ = metadata = [cell["metadata"] for cell in cells(path)]
    assert screen == {"jupyter": {"source_hidden": True}}
    assert answer == {"jupyter": {"source_hidden": True, "outputs_hidden": True}}
    assert metadata.count({}) == 5

    figure.source = "#| fig-cap: Bare words."
    with pytest.raises(ValueError, match="double quotes"):
        prepare(notebook)


@pytest.mark.parametrize("path", part("guide"), ids=page_name)
def test_the_guide_uses_public_names(path):
    private = set(re.findall(r"l1pca_nb\.(_[\w.]+)", "\n".join(sources(path))))
    assert private <= {"_figures.style"}


TO_COPY = [ROOT / "nbs/01_quickstart.ipynb", *part("guide")]


@pytest.mark.parametrize("path", TO_COPY, ids=page_name)
def test_code_to_copy_asserts_nothing_about_our_data(path):
    for source in sources(path):
        if not re.search(r"(?m)^#\| (hide|echo: false|code-fold: true)$", source):
            assert not re.search(r"(?m)^ *(with )?assert", source), source


@pytest.mark.parametrize("name", ["01_api", "02_command"])
def test_generated_reference_is_current(name, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")  # the page sets it, and this puts it back
    path = ROOT / "nbs" / "reference" / f"{name}.ipynb"
    [cell] = [cell for cell in cells(path) if cell.get("outputs")]
    exec("".join(cell["source"]), namespace := {})
    assert "".join(cell["outputs"][0]["data"]["text/markdown"]) == namespace["reference"]


def test_nbdev_keeps_the_readme_and_the_navigation(tmp_path):
    """The steps of nbdev-prepare and nbdev-docs that write files, on a copy."""
    (tmp_path / "nbs").mkdir()
    kept = ["README.md", "CONTRIBUTING.md", "_quarto.yml", "nbs/_quarto.yml"]
    for name in [*kept, "pyproject.toml", "nbs/index.ipynb"]:
        shutil.copy(ROOT / name, tmp_path / name, follow_symlinks=False)
    steps = """from nbdev import quarto, serve
quarto.refresh_quarto_yml()
quarto.nbdev_readme.__wrapped__()
quarto.nbdev_contributing.__wrapped__()
serve.proc_nbs(n_workers=0)"""
    subprocess.run([sys.executable, "-c", steps], cwd=tmp_path, check=True)
    assert all((tmp_path / name).read_bytes() == (ROOT / name).read_bytes() for name in kept)
    assert (tmp_path / "_proc/_quarto.yml").read_bytes() == (ROOT / "_quarto.yml").read_bytes()
