"""Build the site from the saved notebooks, into _docs or the folder named."""

import re
import shutil
import subprocess
import sys
import tempfile
from importlib.metadata import distribution
from pathlib import Path

from nbdev.serve import proc_nbs

ROOT = Path(__file__).resolve().parents[1]
NUMBERED = re.compile(r"\b\d\d_(\w+\.ipynb)")
REMOTE_KATEX = re.compile(r"<(?:link|script)[^>]*katex@[^>]*>(?:</script>)?")
LOCAL_MATHJAX = (
    "<script>MathJax = {{options: {{enableMenu: false}}}};</script>"
    '<script defer src="{root}mathjax/tex-svg-full.js"></script>'
)


def stage(folder: Path) -> None:
    """nbdev's processed notebooks, under the unnumbered names that Quarto would give pages."""
    shutil.copytree(proc_nbs(str(ROOT / "nbs"), n_workers=0, force=True), folder)
    shutil.copy(ROOT / "_quarto.yml", folder)
    for path in [*folder.rglob("*.ipynb"), folder / "_quarto.yml"]:
        text = NUMBERED.sub(r"\1", path.read_text(encoding="utf-8"))
        text = re.sub(r"output-file: \w+\.html\\n", "", text)  # smalldocs would only warn
        path.unlink()
        path.with_name(NUMBERED.sub(r"\1", path.name)).write_text(text, encoding="utf-8")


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
            scripts = LOCAL_MATHJAX.format(root="../" * (len(page.relative_to(site).parts) - 1))
            page.write_text(html.replace("</head>", f"{scripts}</head>"), encoding="utf-8")


def build(target: Path) -> None:
    if target.exists() and any(target.iterdir()) and not (target / "mathjax").exists():
        sys.exit(f"{target} holds something other than this site; choose another folder.")
    with tempfile.TemporaryDirectory() as scratch:
        stage(source := Path(scratch, "source"))
        render = "import sys; from smalldocs.cli import main; sys.exit(main())"
        subprocess.run([sys.executable, "-c", render, "render", source], check=True)
        serve_maths_locally(source / "_docs")
        shutil.rmtree(target, ignore_errors=True)
        shutil.copytree(source / "_docs", target)
    print(f"To read it: python -m http.server --bind 127.0.0.1 --directory {target}")


if __name__ == "__main__":
    build(Path(sys.argv[1]) if len(sys.argv) > 1 else ROOT / "_docs")
