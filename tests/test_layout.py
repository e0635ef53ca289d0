"""The rules of docs/architecture.md that import-linter cannot hold."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import widefit as wf

SOURCE = Path(wf.__file__).parent


@pytest.mark.parametrize("method", sorted(SOURCE.glob("_methods/[a-z]*")), ids=lambda p: p.name)
def test_every_method_has_the_same_files(method):
    assert {"api", "procedure", "result", "report", "plots"} <= {p.stem for p in method.iterdir()}


def test_no_two_classes_share_a_name():
    trees = (ast.parse(path.read_text("utf-8")) for path in SOURCE.rglob("*.py"))
    names = Counter(n.name for tree in trees for n in tree.body if isinstance(n, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []
