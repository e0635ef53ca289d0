"""All that a saved model holds, and its way to and from a document."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from widefit._design.inputs.table import listing
from widefit._design.new_data import table_reader
from widefit._design.outcomes import OutcomeReader
from widefit._design.reader import Reader
from widefit._design.study.response import Response
from widefit._engine.inference.baseline import Baseline
from widefit._engine.inference.conformal import Quantiles
from widefit._engine.model.predictor import Link, Predictor
from widefit._engine.model.reference import Reference
from widefit._engine.model.sample import Form
from widefit._errors import ArgumentError, WidefitError
from widefit._report.summary import Summary
from widefit._storage import cohorts
from widefit._storage.fields import Node, damaged, field, one_of, require
from widefit._storage.models import read_baseline, read_model, write_baseline, write_model
from widefit._storage.readers import read_inputs, write_inputs
from widefit._storage.tables import (
    read_column,
    read_summary,
    read_table,
    write_column,
    write_summary,
    write_table,
)
from widefit._storage.values import read_value, read_values, write_value, write_values

# For each kind of response, the links that can predict it.
_LINKS = {
    "numeric": ("identity", "log"),
    "classes": ("logit", "probability", "cumulative"),
    "matched": ("log",),
    "survival": ("log",),
    "matrix": ("matrix",),
    "none": ("identity", "matrix"),
}


@dataclass(frozen=True, eq=False)
class Contents:
    """`about` is plain JSON: the method, the call, the seed, the rows' count and the versions."""

    about: Node
    reader: Reader
    predictor: Predictor
    baseline: Baseline | None
    response: Response
    outcomes: OutcomeReader
    reference: Reference
    quantiles: Quantiles | None
    selected: list[Any]
    tables: dict[str, pd.DataFrame | pd.Series]
    brief: Summary
    summary: Summary

    @property
    def stratified(self) -> bool:
        """Whether a survival curve depends on the row's stratum. One stratum may have a name."""
        named = getattr(table_reader(self.reader), "strata", None) is not None
        return named or (self.baseline is not None and len(self.baseline.followed) > 1)


def write_contents(contents: Contents) -> tuple[Node, dict[str, Any]]:
    """The document, and the user's objects that loading it will need."""
    response, supplied = contents.response, dict[str, Any]()
    inputs = write_inputs(contents.reader, supplied)
    document = {
        "about": contents.about,
        "supplied": sorted(supplied),
        "inputs": inputs,
        "model": write_model(contents.predictor),
        "baseline": contents.baseline and write_baseline(contents.baseline),
        "response": {
            "name": write_value(response.name),
            "kind": response.kind,
            "classes": write_column(response.levels),
            "columns": write_values(response.names),
        },
        "outcomes": cohorts.write_outcomes(contents.outcomes),
        "reference": cohorts.write_reference(contents.reference),
        "quantiles": contents.quantiles and vars(contents.quantiles).copy(),
        "selected": write_values(contents.selected),
        "tables": {name: write_table(table) for name, table in contents.tables.items()},
        "brief": write_summary(contents.brief),
        "summary": write_summary(contents.summary),
    }
    return document, supplied


def read_contents(document: Node, supplied: Mapping[str, Any]) -> Contents:
    """The contents of a document, which is checked on the way."""
    try:
        _check_supplied(field(document, "supplied", list), supplied)
        return _read(document, supplied)
    except WidefitError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise damaged(f"it breaks the format ({type(error).__name__}: {error})") from error
    except RecursionError as error:
        raise damaged("it is nested too deeply") from error


def _check_supplied(needed: list[str], supplied: Mapping[str, Any]) -> None:
    if lacking := [name for name in needed if name not in supplied]:
        raise ArgumentError(
            f"The model's formula uses {listing(lacking)}, which a saved model does not hold. "
            f"Hand over what the fit used: `wf.load(path, functions={{{lacking[0]!r}: ...}})`."
        )


def _read(document: Node, supplied: Mapping[str, Any]) -> Contents:
    predictor, outputs = read_model(field(document, "model", dict))
    response = _read_response(field(document, "response", dict))
    if predictor.output is not None:
        _check_outputs(response, predictor.link, outputs)
    forms: dict[tuple[str, str], Form] = {
        ("numeric", "log"): "counts",
        ("classes", "cumulative"): "ordered",
    }
    response = replace(response, form=forms.get((response.kind, predictor.link.kind), ""))
    about, tables = field(document, "about", dict), field(document, "tables", dict)
    field(about, "nobs", int), field(about, "seed", int)
    require(tables.keys() >= {"coef", "tidy", "glance", "tuning"}, "a table is absent")
    reader = read_inputs(field(document, "inputs", dict), supplied, np.unique(predictor.columns))
    return Contents(
        about=about,
        reader=reader,
        outcomes=cohorts.read_outcomes(document, response, reader),
        reference=cohorts.read_reference(document, predictor),
        quantiles=cohorts.read_quantiles(document, response),
        predictor=predictor,
        baseline=read_baseline(document["baseline"]) if response.kind == "survival" else None,
        response=response,
        selected=read_values(field(document, "selected", list)),
        tables={name: read_table(table) for name, table in tables.items()},
        brief=read_summary(document["brief"]),
        summary=read_summary(document["summary"]),
    )


def _read_response(node: Node) -> Response:
    kind: Any = one_of(node, "kind", _LINKS, "kind of response")
    names = tuple(read_values(field(node, "columns", list)))
    return Response(read_value(node["name"]), kind, read_column(node["classes"]), names)


def _check_outputs(response: Response, link: Link, outputs: int) -> None:
    wanted = len(response.levels) or len(response.names) or 1
    if link.kind == "cumulative":
        outputs += len(link.cutpoints) * (outputs == 1)
    elif wanted == 2 and link.kind in ("logit", "log"):  # One log odds serves two classes.
        wanted = 1
    require(
        link.kind in _LINKS[response.kind] and outputs == wanted, "its model and response differ"
    )
