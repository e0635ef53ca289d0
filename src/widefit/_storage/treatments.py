"""The learned steps of preprocessing in a document."""

from collections.abc import Hashable
from itertools import pairwise

import numpy as np

from widefit._engine.preprocessing.steps import WIDTHS, Recipe, Step
from widefit._engine.preprocessing.treatment import Treatment
from widefit._storage.fields import Node, array, field, one_of, require, rising
from widefit._storage.values import read_values, write_values


def write_treatment(treatment: Treatment, names: dict[int, Hashable]) -> Node:
    """The steps of each block, and the `names` of the columns that they read."""
    blocks = [
        [
            {"kind": step.kind, "columns": step.columns.astype(np.int64), "table": step.table}
            for step in recipe.steps
        ]
        for recipe in treatment.recipes
    ]
    return {"blocks": blocks, "names": write_values([names[j] for j in treatment.needed.tolist()])}


def read_treatment(node: Node) -> tuple[Treatment, dict[int, Hashable]]:
    """The inverse of `write_treatment`."""
    recipes = [Recipe(tuple(map(_read_step, steps))) for steps in field(node, "blocks", list)]
    for first, then in (pair for recipe in recipes for pair in pairwise(recipe.steps)):
        require(np.isin(then.columns, first.columns).all(), "a step lacks a feature that it needs")
    treatment = Treatment(tuple(recipes))
    require((np.diff(treatment.needed) > 0).all(), "a feature is in two blocks")
    names = read_values(field(node, "names", list))
    return treatment, dict(zip(treatment.needed.tolist(), names, strict=True))


def _read_step(node: Node) -> Step:
    kind, columns = one_of(node, "kind", WIDTHS, "step of preprocessing"), rising(node, "columns")
    table = array(node, "table", (len(columns), WIDTHS[kind]))
    require(np.isfinite(table).all(), "a step's table is not finite")
    return Step(kind, columns, table)
