"""The design's columns as binary risk factors: their checks, groups and codings."""

import re
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from widefit._design.builders.design import Design
from widefit._design.formula.names import written
from widefit._design.inputs.table import listing
from widefit._engine.model.bases import check_binary, not_binary
from widefit._engine.runtime.arrays import Array
from widefit._errors import ArgumentError, DataError, warn


@dataclass(frozen=True)
class Factors:
    """The design columns to search, their names, and how many in a row belong to each factor."""

    columns: tuple[int, ...]
    names: tuple[Hashable, ...]
    widths: tuple[int, ...]

    def of(self, x: Array) -> Array:
        """These columns of a design matrix."""
        return x if len(self.columns) == x.shape[1] else x[:, self.columns]


def find_factors(design: Design, order: int | None) -> Factors:
    """The risk factors of a design, once its response and its columns prove to be binary."""
    response, x = design.response, design.sample.x
    if len(response.levels) != 2:
        test = f"== {listing(response.levels[-1:])}"
        if response.levels.dtype.kind in "if" and len(response.levels) > 5:
            test = f"> {response.levels[len(response.levels) // 2]:g}"
        raise DataError(
            f"`patternsearch` needs a response with two classes, but {response.name!r} has "
            f"{len(response.levels):,}: {listing(response.levels)}. Say which is the event, as in "
            f"`I({written(response.name)} {test}) ~ .`."
        )
    keep = design.sample.keep
    if len(keep) == x.shape[1]:
        raise ArgumentError("`keep` holds every term, so no risk factor is left. Add some.")
    odd = np.setdiff1d(not_binary(x), keep)
    odd = odd[np.ptp(x[:, odd], axis=0) > 0]  # A constant does no harm: it is never selected.
    if odd.size:
        raise _continuous(design, odd)
    if design.sample.validation is not None:
        varying = np.setdiff1d(np.flatnonzero(np.ptp(x, axis=0)), keep)
        names = [design.names[j] for j in varying]
        check_binary(design.sample.validation.x[:, varying], names, "`validation`")

    origins = {j: design.origin(j) for j in np.setdiff1d(np.arange(x.shape[1]), keep).tolist()}
    simple = {str(origin.term) for origin in origins.values() if origin.degree == 1}
    columns: list[int] = []
    widths: list[int] = []
    for j, origin in origins.items():
        searched_anyway = 1 < origin.degree <= (order or origin.degree)
        if searched_anyway and simple.issuperset(str(origin.term).split(":")):
            continue
        sibling = bool(columns) and origins[columns[-1]].term == origin.term
        if sibling and not (x[:, columns[-widths[-1] :]].T @ x[:, j]).any():
            widths[-1] += 1
        else:
            widths.append(1)
        columns.append(j)
    if len(columns) < len(origins):
        warn(
            "The formula's interactions add nothing, as `patternsearch` forms the products itself. "
            "Join the risk factors with `+`, and limit their products with `order`."
        )
    return Factors(tuple(columns), tuple(design.names[j] for j in columns), tuple(widths))


def _continuous(design: Design, odd: Array) -> DataError:
    name, column = design.names[odd[0]], design.sample.x[:, odd[0]]
    origin, values = design.origin(int(odd[0])), np.unique(column)
    others = listing(design.names[j] for j in odd[1:])
    others = f" The same goes for {others}." if others else ""
    plain = design.frame is None or str(name) in design.frame.position
    code = written(name) if plain else re.sub(r"^I(?=\()", "", str(name))
    # A cut at the largest value would leave nobody above it.
    cut = min(float(np.quantile(column, 0.5, method="lower")), values[-2])
    if design.frame is None:
        remedy = f"Cut it first, as in `x > {cut:g}`."
    elif not plain and origin.term != name and origin.degree == 1:
        remedy = "Use treatment contrasts for a factor, and cut a number, as in `I(age > 60)`."
    elif len(values) == 2:
        remedy = f"Say which value is the risk, as in `I({code} == {values[1]:g})`."
    else:
        remedy = f"Cut it in the formula, as in `I({code} > {cut:g})`"
        remedy += f", or write `C({code})` if these are levels." if len(values) <= 10 else "."
    what = "is continuous" if len(values) > 10 else "is not coded 0 and 1"
    return DataError(
        f"`patternsearch` needs binary risk factors, but {name!r} {what}: it has {len(values):,} "
        f"values from {values[0]:g} to {values[-1]:g}. {remedy}{others} To adjust "
        "for a term without searching it, name it in `keep`."
    )


def coding(design: Design, column: int) -> tuple[str, str]:
    """What 1 and what 0 mean in a design column."""
    name, origin, table = str(design.names[column]), design.origin(column), design.frame
    if origin.level is not None:
        return str(origin.level), "other" if origin.reference is None else str(origin.reference)
    if table is not None and name in table.position:
        known = table.raw(table.position[name]).dropna()
        if len(known) and isinstance(known.iloc[0], bool | np.bool_):
            return "True", "False"
    elif origin.degree == 1 and (test := re.fullmatch(r"I\((.*[<>=&|~].*)\)", name)):
        return test[1], "otherwise"
    return "1", "0"
