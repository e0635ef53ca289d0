"""`align=True`: the rows that `data`, `x` and `y` share, found by their labels."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from widefit._design.inputs.alignment import as_features, listed_subjects
from widefit._design.inputs.anndata import separated
from widefit._design.inputs.assays import is_assays, side_by_side
from widefit._design.inputs.features import MAIN_LAYER, Matrix
from widefit._design.inputs.genotypes import Genotypes, is_fileset, open_filesets
from widefit._design.inputs.matrices import LoadedGenotypes
from widefit._design.inputs.per_row import as_frame, is_name
from widefit._design.inputs.plink import Fileset
from widefit._design.inputs.rows import is_count, labels_of, spelled
from widefit._design.inputs.survival import Surv
from widefit._design.inputs.table import Table, listing
from widefit._engine.matrix.joined import Parts
from widefit._engine.matrix.kinds import columns_of
from widefit._engine.runtime.arrays import Array
from widefit._errors import DataError, warn


class Aligned(NamedTuple):
    """The `arguments` on the shared rows, and in words what each side `lost`."""

    arguments: dict[str, Any]
    lost: str


def aligned(given: Mapping[str, Any], layer: str | None = MAIN_LAYER) -> Aligned:
    """`given` has `data`, `x`, `y`, and any arguments with a value for each row, such as `groups`.

    The first side that is given sets the order and the index: `data`, or else `y`.
    """
    data, x = separated(given["data"], given["x"], layer, apart=True)
    sides: dict[str, Any] = {
        "`data`": None if data is None else Table.of(data, "data"),
        "`y`": given["y"],
    }
    if is_fileset(x):
        opened = open_filesets(x, "x")
        parts: dict[str, Any] = {own.file.path.name: own for own in opened}
        if len(parts) < len(opened):
            parts = {f"fileset {k + 1}": own for k, own in enumerate(opened)}
    elif is_assays(x):
        parts = {f"`x[{name!r}]`": as_features(own, f"x[{name!r}]") for name, own in x.items()}
    else:
        parts = {} if x is None else {"`x`": as_features(x, "x")}
    sides = {name: side for name, side in (sides | parts).items() if side is not None}
    if len(sides) < 2:
        return Aligned(dict(given), "")
    first = next(iter(sides))
    index = _index(first, sides[first])
    per_row = {k: v for k, v in given.items() if k not in ("data", "x", "y") and not is_name(v)}
    # A column of the first side follows that. Other labelled values are a side of their own.
    sides |= {
        f"`{k}`": v
        for k, v in per_row.items()
        if labels_of(v) is not None and not index.equals(v.index)
    }
    rows = _shared(_labels(sides, is_fileset(x)))
    index = index[rows[first]]
    cut = {name: _on(side, rows[name], index) for name, side in sides.items()}
    found = (
        dict(given)
        | {k: cut[f"`{k}`"] for k in given if f"`{k}`" in cut}
        | {"data": cut.get("`data`")}
    )
    for name, values in per_row.items():
        if f"`{name}`" not in sides and len(frame := as_frame(values, name)) == len(
            _index(first, sides[first])
        ):
            found[name] = _on(
                values if labels_of(values) is not None else frame, rows[first], index
            )
    if is_fileset(x):
        subjects = next(iter(parts.values())).subjects[rows[next(iter(parts))]]
        source = Genotypes.of([cut[name] for name in parts], subjects)
        found["x"] = Matrix(source, source.names, index)
    elif is_assays(x):
        found["x"] = side_by_side(dict(zip(x, map(cut.get, parts), strict=True)), layer)
    sizes = {name: len(_index(name, side)) for name, side in sides.items()}
    if len({sizes[name] for name in parts}) == 1 < len(parts):
        sizes = {k: v for k, v in sizes.items() if k not in parts} | {
            "each part of `x`": sizes[next(iter(parts))]
        }
    lost = ", ".join(f"{name} lost {n - len(index):,} of {n:,}" for name, n in sizes.items())
    if max(sizes.values()) > len(index):
        warn(f"Matched {len(index):,} rows by their labels: {lost}.")
    return Aligned(found, lost.replace("`", ""))


def _index(name: str, side: Any) -> pd.Index:
    if isinstance(side, Table | Fileset):
        return side.frame.index if isinstance(side, Table) else side.subjects
    if isinstance(side, Surv):
        found = next(iter(side._labels), None)
    else:
        found = side.labels if isinstance(side, Matrix) else labels_of(side)
    if found is None:
        raise DataError(
            f"`align=True` matches rows by their labels, but {name} has none. Give it as a pandas "
            "object whose index names the rows."
        )
    return found


def _labels(sides: dict[str, Any], beside_fileset: bool) -> dict[str, pd.Index]:
    """Each side's index; or its column of subjects, as in PLINK's files and polars' tables."""
    labels = {name: _index(name, side) for name, side in sides.items()}
    table, names = sides.get("`data`"), [str(own.name) for own in labels.values() if own.name]
    if table is not None and beside_fileset and (listed := listed_subjects(table)) is not None:
        labels["`data`"] = listed
    elif (
        table is not None
        and is_count(table.frame.index)
        and (named := [k for k in names if k in table.position])
    ):
        labels["`data`"] = pd.Index(table.raw(table.position[named[0]]))
    counted = [name for name, own in labels.items() if is_count(own)]
    numbered = all(own.dtype.kind in "iu" for own in labels.values())
    if counted and (
        not numbered or (len(counted) == len(labels) and len({*map(len, labels.values())}) > 1)
    ):
        raise DataError(
            f"`align=True` matches rows by their labels, but those of {counted[0]} only count from "
            "zero. Make the subjects its index, as with `set_index`."
            + " Beside a fileset, a column 'IID' of `data` will do."
            * beside_fileset
        )
    for name, own in labels.items():
        if own.to_frame().isna().any(axis=None):
            raise DataError(
                f"Some rows of {name} have no label, so they cannot be matched. Drop them."
            )
    return labels


def _shared(labels: dict[str, pd.Index]) -> dict[str, Array]:
    """For each side, the positions of the rows that all have, in the first side's order."""
    (first, own), *others = labels.items()
    found, last = {first: np.arange(len(own))}, own
    for name, other in others:
        alike = len(found) > 1 and other.equals(last)  # As filesets mostly are.
        found[name], last = (
            found[next(reversed(found))] if alike else _positions({first: own, name: other}),
            other,
        )
    known = np.min(list(found.values()), axis=0) >= 0
    if not known.any():
        examples = ", ".join(f"{name} has {listing(own, 2)}" for name, own in labels.items())
        raise DataError(f"No row has a label that is on all sides: {examples}.")
    return {name: rows[known] for name, rows in found.items()}


def _positions(pair: dict[str, pd.Index]) -> Array:
    """Where the second side has each row of the first, under the reading that matches most."""
    levels = [
        [own.get_level_values(k).astype(str).tolist() for k in range(own.nlevels)]
        for own in pair.values()
    ]
    readings = [[["_".join(parts) for parts in zip(*side, strict=True)] for side in levels]]
    # The subject alone will do, if one side has no families or only PLINK's stand-in for them.
    if max(map(len, levels)) > 1 and any(
        len(side) == 1 or set(side[0]) == {"0"} for side in levels
    ):
        readings.append([side[-1] for side in levels])
    best, repeats = np.full(len(levels[0][0]), -1), ""
    for respelled in (False, True):
        for reading in readings:
            keys = [
                pd.Index(list(map(spelled, side)) if respelled else side, dtype=object)
                for side in reading
            ]
            if repeated := [
                (name, own) for name, own in zip(pair, keys, strict=True) if not own.is_unique
            ]:
                name, own = repeated[0]
                if not respelled and keys[0].isin(keys[1]).sum() > np.sum(best >= 0):
                    repeats = (
                        f"{name} repeats the row label {listing(own[own.duplicated()].unique())}"
                    )
            elif np.sum((found := keys[1].get_indexer(keys[0])) >= 0) > np.sum(best >= 0):
                best = found
        if repeats:
            raise DataError(
                f"{repeats}, so its rows cannot be matched. Give each row its own label."
            )
        if np.sum(best >= 0) == min(map(len, pair.values())):
            break
    return best


def _on(side: Any, rows: Array, index: pd.Index) -> Any:
    """These rows of a side, under the shared index."""
    if isinstance(side, Fileset):
        whole = np.array_equal(rows, np.arange(side.file.n))
        return side if whole else side._replace(file=replace(side.file, rows=rows))
    if isinstance(side, Table):
        return Table(side.frame.iloc[rows].set_axis(index), side.argument, owned=True)
    if isinstance(side, Matrix):
        return replace(side, source=_source_on(side.source, rows), labels=index)
    if isinstance(side, Surv):
        part = copy.copy(side)
        part._frame, part._labels = side._frame.iloc[rows].reset_index(drop=True), [index]
        part._strata = (
            None if side._strata is None else side._strata.iloc[rows].reset_index(drop=True)
        )
        return part
    return side.iloc[rows].set_axis(index)


def _source_on(source: Any, rows: Array) -> Any:
    if np.array_equal(rows, np.arange(source.shape[0])):
        return source
    if isinstance(source, LoadedGenotypes):
        return LoadedGenotypes(source.calls[rows])
    in_memory = type(source) is np.ndarray or hasattr(source, "tocsc")
    return source[rows] if in_memory else Parts((columns_of(source, rows),))
