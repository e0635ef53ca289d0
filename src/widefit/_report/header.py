"""The lines that open every summary: the rows, the response and the design of the study."""

import numpy as np

from widefit._design.builders.design import Design
from widefit._engine.runtime.arrays import Array
from widefit._report.assays import assay_facts
from widefit._report.summary import count_of


def design_facts(design: Design) -> list[tuple[str, str]]:
    """A label and a line for each thing that the design has."""
    sample, facts = design.sample, [("Data", _data(design))]
    if design.aligned:
        facts.append(("Matched", f"by row label; {design.aligned}"))
    if design.response.kind != "none":
        facts.append(("Response", design.response.describe(sample.y)))
    facts += assay_facts(design)
    if sample.groups is not None:
        facts.append(("Subjects", f"{_sizes(sample.groups)}, kept whole in every split"))
    if sample.weights is not None:
        kind = f"from {sample.weights.min():.3g} to {sample.weights.max():.3g}"
        kind = "classes weighed alike" if design.roles.balanced else kind
        facts.append(("Weights", f"{kind}; effective size {sample.effective_size:,.1f} (Kish)"))
    if design.strata is not None and sample.strata is not None:
        names = " and ".join(design.strata.names)
        whole = "; small ones are kept whole in every split" * (sample.units is not sample.groups)
        facts.append(
            (
                "Matched sets" if sample.kind == "matched" else "Strata",
                f"{_sizes(sample.strata)}, by {names}{whole}",
            )
        )
    if sample.entry is not None:
        late = count_of(int(np.sum(sample.entry > 0)), "row")
        facts.append(("Truncation", f"on the left; {late} entered after time 0"))
    return facts


def _data(design: Design) -> str:
    text = f"{count_of(len(design.rows), 'row')}, {count_of(len(design.names), 'feature')}"
    weights, (sets, rows) = design.roles.weights, design.unmatched
    if weightless := 0 if weights is None else len(weights) - int(np.count_nonzero(weights)):
        text += f"; {count_of(weightless, 'row')} dropped for zero weight"
    if dropped := len(design.given) - weightless - rows - len(design.rows):
        text += f"; {count_of(dropped, 'row')} dropped for missing values"
    if sets:
        text += f"; {count_of(sets, 'set')} ({count_of(rows, 'row')}) left out for having one class"
    if design.imputed:
        text += f"; {count_of(design.imputed, 'missing value')} imputed"
    return text


def _sizes(codes: Array) -> str:
    """How many sets of rows there are, and how large."""
    sizes = np.bincount(codes)
    fewest = f"{sizes.min():,} to " if sizes.min() < sizes.max() else ""
    return f"{len(sizes):,}, of {fewest}{count_of(int(sizes.max()), 'row')} each"
