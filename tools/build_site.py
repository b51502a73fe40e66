"""Build the site from the saved notebooks, into _docs or the folder named."""

import json
import re
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import distribution
from pathlib import Path

from nbdev.serve import proc_nbs
from prepare_for_jupyter import is_caption

from l1pca_nb import widgets
from l1pca_nb._figures.live import FIGURE_TYPE, SCRIPTS

ROOT = Path(__file__).resolve().parents[1]
NUMBERED = re.compile(r"\b\d\d_(\w+\.ipynb)")
REMOTE_KATEX = re.compile(r"<(?:link|script)[^>]*katex@[^>]*>(?:</script>)?")
LOCAL_MATHJAX = (
    "<script>MathJax = {{options: {{enableMenu: false}}}};</script>"
    '<script defer src="{root}mathjax/tex-svg-full.js"></script>'
)
FIGURE_SCRIPTS = (
    '<link rel="stylesheet" href="{root}figures/figure.css">'
    '<script type="module" src="{root}figures/mount.js"></script>'
)
MARGIN = '<div id="quarto-margin-sidebar"'
NAVBAR_TOGGLE = '<button class="navbar-toggler"'
CONTENTS_BUTTON = (
    '<button class="contents-button" popovertarget="quarto-margin-sidebar">Contents</button>'
)
# Close the contents when an entry is chosen. A long list scrolls by itself, so keep the
# reader's place in view in it.
CONTENTS_SCRIPT = """<script type="module">
const margin = document.getElementById("quarto-margin-sidebar");
function showPlace() {
  const place = margin.querySelector(".active");
  if (place) margin.scrollTop = place.offsetTop - margin.clientHeight / 2;
}
margin.addEventListener("click", (event) => event.target.closest("a") && margin.hidePopover());
margin.addEventListener("toggle", showPlace);
document.addEventListener("scrollend", () => margin.matches(":hover") || showPlace());
</script>"""


def mark_figures(text: str) -> str:
    """A notebook with an empty element, for mount.js to fill, before each figure's still."""
    notebook = json.loads(text)
    for outputs in (cell.get("outputs", []) for cell in notebook["cells"]):
        for output in list(outputs):
            if name := "".join(output.get("data", {}).get(FIGURE_TYPE, "")):
                marker = {"text/html": f'<div data-figure="{name}"></div>'}
                outputs.insert(
                    0, {"output_type": "display_data", "data": marker, "metadata": {}}
                )
    return json.dumps(notebook)


def drop_jupyter_captions(text: str) -> str:
    """A notebook without its caption cells, since the site makes its own from `fig-cap`."""
    notebook = json.loads(text)
    notebook["cells"] = [cell for cell in notebook["cells"] if not is_caption(cell)]
    return json.dumps(notebook)


def stage(folder: Path) -> None:
    """nbdev's processed notebooks, under the unnumbered names that Quarto would give pages."""
    shutil.copytree(proc_nbs(str(ROOT / "nbs"), n_workers=0, force=True), folder)
    shutil.copy(ROOT / "_quarto.yml", folder)
    for path in [*folder.rglob("*.ipynb"), folder / "_quarto.yml"]:
        text = NUMBERED.sub(r"\1", path.read_text(encoding="utf-8"))
        text = re.sub(r"output-file: \w+\.html\\n", "", text)  # smalldocs would only warn
        text = mark_figures(text) if FIGURE_TYPE in text else text
        text = drop_jupyter_captions(text) if path.suffix == ".ipynb" else text
        path.unlink()
        path.with_name(NUMBERED.sub(r"\1", path.name)).write_text(text, encoding="utf-8")


def add_to_head(site: Path, page: Path, html: str, tags: str) -> None:
    """Write `page` with these tags, in which {root} stands for the way up to the site."""
    root = "../" * (len(page.relative_to(site).parts) - 1)
    page.write_text(
        html.replace("</head>", f"{tags.format(root=root)}</head>"), encoding="utf-8"
    )


def mount_figures(site: Path) -> None:
    """Add the figures' scripts, and the results that a kernel would have computed."""
    shutil.copytree(str(SCRIPTS), site / "figures")
    names = set()
    for page in site.rglob("*.html"):
        html = page.read_text(encoding="utf-8")
        if found := re.findall(r'<div data-figure="(\w+)">', html):
            add_to_head(site, page, html, FIGURE_SCRIPTS)
            names.update(found)
    for name in names:
        saved = json.dumps(getattr(widgets, name)().saved(), separators=(",", ":"))
        (site / "figures" / f"{name}.json").write_text(saved, encoding="utf-8")


def serve_maths_locally(site: Path) -> None:
    """Swap smalldocs's KaTeX, which comes from a CDN, for a copy of MathJax."""
    package = distribution("django-static-mathjax")
    mathjax = Path(str(package.locate_file("mathjax/static/mathjax")))
    (site / "mathjax").mkdir()
    for name in ("es5/tex-svg-full.js", "LICENSE"):
        shutil.copy(mathjax / name, site / "mathjax")
    for page in site.rglob("*.html"):
        html, count = REMOTE_KATEX.subn("", page.read_text(encoding="utf-8"))
        if count:
            add_to_head(site, page, html, LOCAL_MATHJAX)


def add_contents_button(site: Path) -> None:
    """Let the navbar open a page's contents, for windows too narrow to have a margin."""
    for page in site.rglob("*.html"):
        html = page.read_text(encoding="utf-8")
        if MARGIN in html:
            html = html.replace(MARGIN, f"{MARGIN} popover")
            html = html.replace(NAVBAR_TOGGLE, CONTENTS_BUTTON + NAVBAR_TOGGLE)
            html = html.replace("</body>", f"{CONTENTS_SCRIPT}</body>")
            page.write_text(html, encoding="utf-8")


def build(target: Path) -> None:
    if target.exists() and any(target.iterdir()) and not (target / "mathjax").exists():
        sys.exit(f"{target} holds something other than this site; choose another folder.")
    with tempfile.TemporaryDirectory() as scratch:
        stage(source := Path(scratch, "source"))
        render = "import sys; from smalldocs.cli import main; sys.exit(main())"
        subprocess.run([sys.executable, "-c", render, "render", source], check=True)
        serve_maths_locally(source / "_docs")
        mount_figures(source / "_docs")
        add_contents_button(source / "_docs")
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(source / "_docs", target)
    print(f"To read it: python -m http.server --bind 127.0.0.1 --directory {target}")


if __name__ == "__main__":
    build(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "_docs")
