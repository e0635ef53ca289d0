"""From `blocks=` and `preprocess=` to each block's columns and the steps that it may take."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from widefit._arguments import near_matches
from widefit._design.builders.design import Design
from widefit._design.builders.preprocessed import Plan, PreprocessedDesign
from widefit._design.inputs.features import Matrix
from widefit._design.inputs.table import Table, listing
from widefit._design.study.blocks import ONLY, Narrowed, block_labels, coded
from widefit._engine.matrix.columns import Columns
from widefit._engine.preprocessing.choice import SKEWED, StepOptions, Steps
from widefit._engine.preprocessing.profile import Profile
from widefit._engine.preprocessing.steps import NAMED
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError, warn

_VALUES = {"counts": "counts", "positive": "amounts", "signed": "values"}
_UNMEASURED = "they are all covariates, formula terms, indicators or genotypes"


def planned(design: Design, x: Table | Matrix | None, given: Mapping[str, Any]) -> Design:
    """The design, with the blocks and the preprocessing that these arguments ask for."""
    of_x = [] if x is None else x.labels if isinstance(x, Table) else x.column_names
    labels = (
        {} if x is None or not x.assays else dict(zip(map(str, of_x), x.assays.block, strict=True))
    )
    listed = {} if given["blocks"] is None else _listed(design, given["blocks"], of_x)
    design = _with_blocks(design, labels | listed)
    plain = np.ones(len(design.names), dtype=bool)
    plain[[*design.derived(), *design.sample.keep]] = False
    genotypes = isinstance(x, Matrix) and hasattr(x.source, "absent")  # They are not even read.
    if x is not None and (given["formula"] is not None or genotypes):
        # Beside `x`, the table holds covariates, unless `blocks` lists them.
        texts = set(map(str, of_x))
        features = listed.keys() - texts if genotypes else listed.keys() | texts
        plain &= np.array([str(name) in features for name in design.names])
    columns = [own[plain[own]] for own in design.blocks.columns()]
    if given["preprocess"] is None:
        _warn_if_raw(design, columns)
        return design
    requests = _requests(given["preprocess"], design.blocks.names, labels | listed)
    raw, panel = design.unfilled().rows, given.get("size") is not None
    plans = [_plan(*block, raw, panel) for block in zip(requests, columns, strict=True)]
    asked = zip(design.blocks.names, requests, plans, strict=True)
    idle = [name for name, steps, plan in asked if steps and not plan.candidates.columns.size]
    if len(idle) == sum(map(bool, requests)) > 0:
        warn(f"`preprocess` leaves the columns of {listing(idle)} as given, as {_UNMEASURED}.")
    return PreprocessedDesign.of(design, plans, given["seed"])


def narrowed(design: Design, without: set[str], rows: Array | None = None) -> Narrowed:
    """In place of `blocks=`: the design's blocks, without the input columns of these names."""
    inputs, blocks = design.inputs(), design.blocks
    members = {
        k: [inputs[j] for j in own] for k, own in zip(blocks.names, blocks.columns(), strict=True)
    }
    return Narrowed(None if blocks.names == [ONLY] else members, frozenset(without), rows)


def _listed(design: Design, blocks: Any, of_x: list[Hashable]) -> dict[str, Any]:
    """Without `x`, the features are the columns of the table that the formula reads."""
    of_table = design.frame.labels if design.frame else []
    used = set(map(str, design.inputs()))
    features = of_x or [name for name in of_table if str(name) in used]
    if not of_x and hasattr(blocks, "__len__") and len(blocks) == len(of_table):
        features = features if isinstance(blocks, Mapping) else of_table
    return block_labels(blocks, features, [*of_x, *of_table])


def _with_blocks(design: Design, labels: dict[str, Any]) -> Design:
    blocks, sample = coded(labels, design.inputs(), design.sample.keep), design.sample
    if len(blocks.names) > 1:
        sample = replace(sample, blocks=blocks.codes)
    if labels and design.imputed:
        raw = design.unfilled().rows
        blocks = blocks._replace(lacking=tuple(_lacking(raw, own) for own in blocks.columns()))
    return replace(design, sample=sample, given_blocks=blocks)


def _lacking(raw: Columns, columns: Array) -> int:
    """How many rows have no value in these columns."""
    lacking = np.ones(raw.shape[0], dtype=bool)
    for run in raw.entries(columns):
        lacking &= np.bincount(run.rows, np.isnan(run.values), run.n) == len(run.columns)
        if not lacking.any():
            break
    return int(lacking.sum())


def _requests(
    preprocess: Any, blocks: list[Hashable], labels: dict[str, Any]
) -> list[Steps | None]:
    """Each block's steps; None for "auto". A block that a dict leaves out has none."""
    if not isinstance(preprocess, Mapping):
        return [_steps(preprocess)] * len(blocks)
    if unknown := [name for name in preprocess if name not in {*blocks, *labels.values()}]:
        raise ArgumentError(
            f"`preprocess` names the block {unknown[0]!r}, but there are {listing(blocks, 12)}."
        )
    return [_steps(preprocess.get(name, "none")) for name in blocks]


def _steps(request: Any) -> Steps | None:
    if request is None or (isinstance(request, str) and request in ("auto", "none")):
        return None if request == "auto" else ()
    steps = tuple(request) if isinstance(request, tuple | list) else (request,)
    for step in steps:
        if not isinstance(step, str) or step not in NAMED:
            raise ArgumentError(
                f"`preprocess` must be 'auto', 'none', one of the steps {listing(NAMED)}, a tuple "
                f"of steps, or a dict of those by block; got {step!r}." + near_matches(step, NAMED)
            )
    if len(set(steps)) < len(steps):
        raise ArgumentError(f"`preprocess` repeats a step: {steps!r}.")
    if "clr" in steps and {"total", "log"} & set(steps[steps.index("clr") :]):
        raise ArgumentError("'clr' gives negative values, so only 'rank' can follow it.")
    return steps


def _plan(steps: Steps | None, columns: Array, raw: Columns, panel: bool) -> Plan:
    def none(reason: str) -> Plan:
        return Plan(StepOptions(columns[:0], ((),)), reason, steps != ())

    if steps == ():
        return none("none was asked for")
    if steps is None and (look := Profile.probed(raw, columns)).columns.size and not _skewed(look):
        return none("they are not skewed")
    profile = Profile.of(raw, columns)
    if not profile.columns.size:
        return none(_UNMEASURED)
    if steps is not None:
        return Plan(StepOptions(profile.columns, (steps,)), "that was asked for")
    if not _skewed(profile):
        return none("they are not skewed")
    return Plan(StepOptions.of(profile, raw, panel), f"they are skewed {_VALUES[profile.values]}")


def _skewed(profile: Profile) -> bool:
    return profile.skewness > SKEWED or profile.values == "counts"


def _warn_if_raw(design: Design, columns: list[Array]) -> None:
    looks = (Profile.probed(design.sample.columns, own) for own in columns)
    raw = [name for name, look in zip(design.blocks.names, looks, strict=True) if look.looks_raw]
    if raw:
        where = f" of {listing(raw)}" if len(columns) > 1 else ""
        warn(
            f"The features{where} look like raw counts or intensities, and a few large values may "
            "carry the fit. `preprocess='auto'` often predicts far better; `preprocess='none'` "
            "keeps them as they are, without this warning."
        )
