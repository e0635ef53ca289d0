"""What a fit says of its blocks, and of the steps that each was given."""

import numpy as np
import pandas as pd

from widefit._design.builders.design import Design
from widefit._design.builders.preprocessed import Plan, PreprocessedDesign
from widefit._engine.model.predictor import Predictor
from widefit._engine.preprocessing.choice import Steps
from widefit._engine.runtime.arrays import Array
from widefit._report.summary import count_of

_DONE = {
    "total": "divided by their row's total",
    "log": "logged",
    "clr": "logged and centred within their row",
    "rank": "ranked among the training rows",
}
_UNITS = {
    "total": "a rise in the feature's share from 0 to 1",
    "log": "a doubling of the feature{} (plus its least positive value, if it has zeros)",
    "clr": "a doubling of the feature, against its row's geometric mean",
    "rank": "a rise in the feature{} from its lowest rank to its highest",
}


def preprocessing_table(design: Design) -> pd.DataFrame:
    index = _index(design)
    if not isinstance(design, PreprocessedDesign):
        return pd.DataFrame({"steps": "none", "features": 0, "reason": "none was asked for"}, index)
    rows = [
        (", ".join(steps) or "none", len(plan.candidates.columns) * bool(steps), _why(plan, steps))
        for plan, steps in zip(design.plans, design.steps, strict=True)
    ]
    return pd.DataFrame(rows, index, ["steps", "features", "reason"])


def _index(design: Design) -> pd.Index:
    return pd.Index(design.blocks.names, dtype=object, name="block", tupleize_cols=False)


def _why(plan: Plan, steps: Steps) -> str:
    first = plan.candidates.steps[0]
    if steps == first:
        return plan.reason
    return f"that predicted held-out rows better than {' and '.join(map(repr, first))} did"


def preprocessing_notes(design: Design) -> list[str]:
    """For each block: what was done, why, and what a coefficient now means."""
    if not isinstance(design, PreprocessedDesign) or not any(p.asked for p in design.plans):
        return []
    notes, blocks = [], design.blocks
    for name, own, plan, steps in zip(
        blocks.names, blocks.columns(), design.plans, design.steps, strict=True
    ):
        of, count = f" of {name!r}" * (len(blocks.names) > 1), len(plan.candidates.columns)
        if not steps:
            notes += [f"The features{of} were left as given, as {_why(plan, steps)}."] * plan.asked
            continue
        some = "The features" if count == len(own) else f"{count:,} of the {len(own):,} features"
        unit = _UNITS[steps[-1]].format("'s share" * ("total" in steps or "clr" in steps))
        notes.append(
            f"{some}{of} were {' and then '.join(_DONE[step] for step in steps)}, as "
            f"{_why(plan, steps)}, so a coefficient is the effect of {unit}."
        )
    return notes


def assay_facts(design: Design) -> list[tuple[str, str]]:
    """The lines of a summary's header."""
    blocks, facts = design.blocks, []
    if len(blocks.names) > 1:
        sizes = zip(blocks.names, map(len, blocks.columns()), strict=True)
        facts.append(("Blocks", ", ".join(f"{name} ({size:,})" for name, size in sizes)))
    lacking = zip(blocks.names, blocks.lacking, strict=False)
    if texts := [f"{count_of(rows, 'row')} without {name}" for name, rows in lacking if rows]:
        facts.append(("Lacking an assay", f"{', '.join(texts)}; medians stand in"))
    if isinstance(design, PreprocessedDesign) and any(design.steps):
        steps = zip(blocks.names, map(", ".join, design.steps), strict=True)
        texts = [f"{name}: " * (len(blocks.names) > 1) + own for name, own in steps if own]
        facts.append(("Preprocessing", "; ".join(texts)))
    return facts


def blocks_table(design: Design, predictor: Predictor) -> pd.DataFrame:
    blocks, used = design.blocks, predictor.columns
    members = [np.intersect1d(own, used) for own in blocks.columns()]
    spread = np.array([float(len(own) > 0) for own in members])
    if spread.sum() > 1:
        whole = _output(design, predictor, used[:0])
        parts = (whole - _output(design, predictor, own) for own in members)
        spread = np.array([_variance(part, design.sample.unit_weights) for part in parts])
    table = {
        "features": list(map(len, blocks.columns())),
        "selected": list(map(len, members)),
        "share": spread / (spread.sum() or 1.0),
    }
    return pd.DataFrame(table, _index(design))


def _variance(values: Array, weights: Array) -> float:
    return float(np.sum(weights @ (values - weights @ values / len(weights)) ** 2))


def _output(design: Design, predictor: Predictor, held: Array) -> Array:
    """The output on the rows used, with the columns `held` at their medians."""
    sample = design.sample

    def take(columns: Array) -> Array:
        x, own = np.array(sample.columns.take(columns)), np.isin(columns, held)
        x[:, own] = sample.columns.medians(columns[own])
        return x

    return predictor.outputs(take, len(sample.y))
