"""The parts of a document that serve a new cohort. A file may have none of them."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from widefit._design.cohort import unknown_reference
from widefit._design.formula.expression import Expression
from widefit._design.formula.names import Scope
from widefit._design.formula.variable import Variable
from widefit._design.new_data import table_reader
from widefit._design.outcomes import OutcomeReader
from widefit._design.reader import Reader
from widefit._design.study.observed import LeftSide
from widefit._design.study.response import Response
from widefit._design.study.roles import Roles
from widefit._engine.inference.conformal import Quantiles
from widefit._engine.model.predictor import Predictor
from widefit._engine.model.reference import Reference
from widefit._errors import ArgumentError
from widefit._storage.fields import Node, array, field, require, rising
from widefit._storage.readers import read_columns, read_strata, write_columns, write_strata
from widefit._storage.values import read_values, write_values

_PLAIN_SURVIVAL = re.compile(r"Surv\((\w+), (\w+)(?:, (\w+))?\)")


def write_outcomes(outcomes: OutcomeReader) -> Node:
    """A response that needs the user's own functions is left out: `predict` does without it."""
    left, roles, strata, supplied = None, outcomes.roles, outcomes.strata, dict[str, Any]()
    with suppress(ArgumentError):
        left = outcomes.left and write_columns(outcomes.left, supplied)
    return {
        "response": None if supplied else left,
        "strata": write_strata(strata, {}) if strata and not strata.terms else None,
        "groups": list(roles.group_columns),
        "weights": roles.weight_column,
        "balanced": roles.balanced,
        "missing": None if outcomes.codes is None else write_values(outcomes.codes),
    }


def read_outcomes(document: Node, response: Response, reader: Reader) -> OutcomeReader:
    strata = getattr(table_reader(reader), "strata", None)
    if (node := field(document, "outcomes", dict, None)) is None:
        left = _from_name(response) if document["about"].get("formula") else None
        return OutcomeReader(response, left, strata, Roles(), None)
    own, given, codes = (
        field(node, k, kind, None)
        for k, kind in (("response", dict), ("strata", dict), ("missing", list))
    )
    groups, weights = tuple(field(node, "groups", list)), field(node, "weights", str, None)
    return OutcomeReader(
        response=response,
        left=own and LeftSide(*read_columns(own, {})),
        strata=read_strata(given, {}) if given else strata,
        roles=Roles(groups, weights, None, field(node, "balanced", bool)),
        codes=None if codes is None else tuple(read_values(codes)),
    )


def _from_name(response: Response) -> LeftSide | None:
    """For a file that only names its response: that column, or `Surv` of plain columns."""
    if response.kind != "survival":
        names = list(response.names) or [response.name]
        variables = {k: Variable(name, "object") for k, name in enumerate(names)}
        return None if "(" in str(response.name) else LeftSide(names, [*variables], variables)
    if not (found := _PLAIN_SURVIVAL.fullmatch(str(response.name))):
        return None
    variables = {k: Variable(name, "float64") for k, name in enumerate(found.groups()) if name}
    code = f"Surv({', '.join(f'_wf{k}_' for k in variables)})"
    return LeftSide([response.name], [Expression(code, found[0], Scope())], variables)


def write_reference(reference: Reference) -> Node:
    whole = {key: getattr(reference, key).astype(np.int64) for key in ("kept", "watched")}
    return {key: getattr(reference, key) for key in ("mean", "spread", "share", "limits")} | whole


def read_reference(document: Node, predictor: Predictor) -> Reference:
    if (node := field(document, "reference", dict, None)) is None:
        return unknown_reference(predictor)
    columns, kept, watched = (
        np.unique(predictor.columns),
        rising(node, "kept"),
        rising(node, "watched"),
    )
    require(np.isin(watched, columns).all(), "it watches a feature that its model lacks")
    mean, spread, share = (array(node, key, columns.shape) for key in ("mean", "spread", "share"))
    return Reference(
        columns, mean, spread, share, kept, watched, array(node, "limits", (len(watched), 2))
    )


def read_quantiles(document: Node, response: Response) -> Quantiles | None:
    if (node := field(document, "quantiles", dict, None)) is None:
        return None
    levels = array(node, "levels", (None,))
    require(levels.size and (np.diff(levels) > 0).all(), "its levels are out of order")
    return Quantiles(levels, array(node, "scores", (len(levels), len(response.names) or 1)))
