"""`fit.save`: what a fit gives to its file."""

import io
from typing import Any

from widefit._design.new_data import table_reader
from widefit._design.reader import Reader
from widefit._engine.inference.conformal import Quantiles
from widefit._engine.model.predictor import Predictor
from widefit._errors import DataError
from widefit._report.summary import Summary
from widefit._report.view import View
from widefit._results.provenance import shareable, shareable_call, versions
from widefit._storage import archive
from widefit._storage.contents import Contents, read_contents, write_contents
from widefit._storage.fields import Node, unsavable

# The tables that are stored, if the fit has them. None has a line for each training row.
TABLES = (
    *("coef", "tuning", "importance", "members", "centroids", "directions"),
    *(
        "loadings",
        "y_loadings",
        "response_coef",
        "explained",
        "preprocessing",
        "blocks",
        "cutpoints",
    ),
)


def archive_of(
    fit: Any,
    view: View[Any, Any],
    reader: Reader,
    predictor: Predictor,
    brief: Summary,
    quantiles: Quantiles | None,
) -> bytes:
    """The file's bytes, which are known to load. Only public members of the `fit` are read."""
    _check_labels(reader, view.nobs)
    tables = {
        name: getattr(fit, name)
        for name in TABLES
        if hasattr(type(fit), name) and hasattr(fit, name)
    }
    contents = Contents(
        about=_about(view),
        reader=reader,
        predictor=predictor,
        baseline=view.baseline if view.response.kind == "survival" else None,  # type: ignore[attr-defined]
        response=view.response,
        outcomes=view.design.outcome_reader,
        reference=view.reference,
        quantiles=quantiles,
        selected=fit.selected,
        tables={"tidy": fit.tidy(), "glance": fit.glance(), **tables},
        brief=shareable(brief, view.call),
        summary=shareable(fit.summary(), view.call),
    )
    document, supplied = write_contents(contents)
    content = archive.pack(document)
    try:
        read_contents(archive.unpack(io.BytesIO(content)), supplied)
    except DataError as error:
        raise unsavable(f"its file would not load. {error}") from error
    return content


def _about(view: View[Any, Any]) -> Node:
    call = view.call
    formula = call.arguments["formula"]
    return {
        "method": call.function.__name__,
        "call": shareable_call(call),
        "formula": formula and str(formula),
        "seed": call.seed,
        "nobs": view.nobs,
        "versions": versions(),
    }


def _check_labels(reader: Reader, nobs: int) -> None:
    """Levels are stored, so they must not be the rows' own labels."""
    if (table := table_reader(reader)) is None:
        return
    variables = table.encoding.variables | (table.strata.variables if table.strata else {})
    levels = [(factor.name, factor.levels or ()) for factor in table.encoding.factors.values()]
    for name, own in [*levels, *((v.label, v.categories) for v in variables.values())]:
        if len(own) >= nobs:
            raise unsavable(
                f"{name} has as many levels as the fit has rows, so the file could name the rows. "
                "Leave it out; or, for a category, remove its unused levels or convert it to text."
            )
