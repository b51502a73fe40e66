"""Build the site afresh with nbdev-docs, into _docs, and copy it to a folder if one is named."""

import shutil
import sys
from pathlib import Path

from nbdev.quarto import nbdev_docs

ROOT = Path(__file__).resolve().parents[1]
NO_QUARTO = """The site needs Quarto. Get it from https://quarto.org/docs/get-started/,
or with: conda install -c conda-forge quarto"""

if __name__ == "__main__":
    copies = [Path(name).resolve() for name in sys.argv[1:]]
    if not shutil.which("quarto"):  # nbdev would download it, and install it as root
        sys.exit(NO_QUARTO)
    shutil.rmtree(ROOT / "_proc", ignore_errors=True)
    nbdev_docs.__wrapped__(ROOT / "nbs", n_workers=1)  # several are slower on few cores
    for folder in set(copies) - {ROOT / "_docs"}:
        shutil.copytree(ROOT / "_docs", folder, dirs_exist_ok=True)
    print(f"To read it: python -m http.server --bind 127.0.0.1 --directory {ROOT / '_docs'}")
