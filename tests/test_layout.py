"""The rules of docs/architecture.md that import-linter cannot hold."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import widefit as wf

SOURCE = Path(wf.__file__).parent
FILES = {"api", "procedure", "view", "report", "plots"}


@pytest.mark.parametrize("method", sorted(SOURCE.glob("_methods/[a-z]*")), ids=lambda p: p.name)
def test_every_method_has_the_same_files(method):
    assert {p.stem for p in method.iterdir()} >= FILES


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in SOURCE.rglob("*.py"))
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_no_folder_has_over_twenty_files():
    sizes = Counter(path.parent for path in SOURCE.rglob("*.py"))
    assert [folder for folder, size in sizes.items() if size > 20] == []


@pytest.mark.parametrize("name", ["view", "report", "plots"])
def test_reports_and_plots_read_nothing_private(name):
    for path in SOURCE.glob(f"_methods/*/{name}.py"):
        nodes = ast.walk(ast.parse(path.read_text("utf-8")))
        assert [n.attr for n in nodes if isinstance(n, ast.Attribute) and n.attr[0] == "_"] == []
