"""The package keeps its layers, and its docstrings are whole and true."""

import ast
import doctest
import inspect
from graphlib import TopologicalSorter
from importlib import import_module
from importlib.util import resolve_name

import matplotlib.pyplot as plt
import pytest
from conftest import ROOT

import l1pca_nb
from l1pca_nb import L1PCA

MODULES = ["", ".baselines", ".plots", ".widgets", ".experiment"]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in (import_module(f"l1pca_nb{suffix}") for suffix in MODULES)
    for name in module.__all__
    if callable(getattr(module, name))
} | {
    f"L1PCA.{name}": getattr(L1PCA, name)
    for base in L1PCA.__mro__
    if base.__module__.startswith("l1pca_nb")
    for name in vars(base)
    if not name.startswith(("_", "set_")) and not name.endswith("_")
}
SOURCES = [
    path
    for path in sorted((ROOT / "l1pca_nb").rglob("*.py"))
    if path.stem != "_modidx" and path.stat().st_size
]
# Lowest first. A module may import from its own layer and from those before it.
LAYERS = [
    "_checks _messages _memory _arrays _storage _objective",
    "_textbook",
    "_engine",
    "_methods baselines",
    "_model",
    "_estimator _diagnostics",
    "_tables",
    "_figures plots widgets",
    "_bench experiment",
    "_commands _site",
]
LEVEL = {part: level for level, parts in enumerate(LAYERS) for part in parts.split()}
# What else a layer may not know of.
FORBIDDEN = {
    "_textbook": "pandas sklearn matplotlib",
    "_engine": "pandas sklearn matplotlib",
    "_methods": "pandas sklearn matplotlib",
    "_model": "matplotlib",
    "_estimator": "matplotlib",
    "_tables": "_methods _model _estimator _diagnostics sklearn matplotlib",
    "_figures": "plots widgets",
    "_bench": "_figures plots widgets",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_docstring(name):
    thing = PUBLIC[name]
    text = inspect.getdoc(thing)
    parameters = set(inspect.signature(thing).parameters) - {"self"}
    sections = ["Examples"] + ["Parameters"] * bool(parameters)
    sections += ["Returns"] * (not inspect.isclass(thing))
    assert all(f"\n{section}\n---" in text for section in sections)
    assert all(parameter in text for parameter in parameters)

    examples = doctest.DocTestParser().get_doctest(text, {}, name, None, None)
    failed, attempted = doctest.DocTestRunner().run(examples)
    plt.close("all")
    assert attempted and not failed


def dotted(path):
    return ".".join(path.relative_to(ROOT).with_suffix("").parts)


def imports_of(path):
    """Every module that a file imports, even inside a function."""
    names = set()
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names |= {alias.name for alias in node.names}
        elif isinstance(node, ast.ImportFrom):
            relative = "." * node.level + (node.module or "")
            module = resolve_name(relative, dotted(path.parent))
            names |= {module, *(f"{module}.{alias.name}" for alias in node.names)}
    return names


def part_of(name):
    return name.removeprefix("l1pca_nb.").partition(".")[0]


@pytest.mark.parametrize("path", SOURCES, ids=dotted)
def test_module(path):
    assert ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))).endswith(".")
    own, imported = part_of(dotted(path)), set(map(part_of, imports_of(path)))
    if own != "__init__":
        assert not {part for part in imported if LEVEL.get(part, 0) > LEVEL[own]}
        assert not imported & set(FORBIDDEN.get(own, "").split())
        assert not imported & set(l1pca_nb.__all__), "import it from the module that defines it"


def test_no_import_cycle():
    graph = {dotted(path): imports_of(path) for path in SOURCES}
    assert "l1pca_nb._engine.rows" in graph["l1pca_nb._methods.irls.loop"]
    TopologicalSorter(graph).prepare()
