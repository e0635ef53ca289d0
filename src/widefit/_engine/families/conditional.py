"""Conditional logistic regression: the exact likelihood of which rows of a set are its cases.

With several cases, let each row be a case by itself with the odds exp(eta + c), for a c at which
the set expects as many as it has. A recursion over its rows gives the chance of each number of
cases, and no such chance can overflow.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from widefit._engine.families.calculus import curvature, derivatives
from widefit._engine.families.family import Family, Unpenalised
from widefit._engine.families.loss import Loss, decay
from widefit._engine.model.predictor import Link
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.jit import part

# The rows of `data`, which lists the rows by set. Each has the `_END` and the `_CASES` of its set.
_ROW, _CASE, _WEIGHT, _OFFSET, _END, _CASES = range(6)
# Those of `weight` after the first, in the same order: the chance of a case alone, and in its set.
_ALONE, _GIVEN = 1, 2
_HALVINGS = 60


@part
def _room(data: Array) -> tuple[int, int]:
    """The shape of the largest table of the recursion."""
    rows = cases = start = 0
    while start < data.shape[1]:
        rows, cases = (
            max(rows, int(data[_END, start]) - start),
            max(cases, int(data[_CASES, start])),
        )
        start = int(data[_END, start])
    return rows + 2, cases + 1


@part
def _shift(eta: Array, cases: int, alone: Array) -> float:
    """Find a c, and set each row's chance `alone`."""
    low = high = shift = -eta[0]
    for i in range(len(eta)):
        low, high = min(low, -eta[i]), max(high, -eta[i])
    low, high = low - np.log(len(eta)), high + np.log(len(eta))
    for _ in range(_HALVINGS):
        shift, expected = (low + high) / 2, 0.0
        for i in range(len(eta)):
            odds = decay(abs(eta[i] + shift))
            alone[i] = (1.0 if eta[i] + shift > 0 else odds) / (1 + odds)
            expected += alone[i]
        if abs(expected - cases) < 0.5:
            break
        low, high = (low, shift) if expected > cases else (shift, high)
    return shift


@part
def _extend(tables: Array, source: int, target: int, cases: int, alone: float, z: float) -> None:
    """With one more row: the chance of each number of cases, and their summed z times it."""
    for k in range(cases, -1, -1):
        fewer, summed = (tables[0, source, k - 1], tables[1, source, k - 1]) if k else (0.0, 0.0)
        tables[1, target, k] = (1 - alone) * tables[1, source, k] + alone * (summed + z * fewer)
        tables[0, target, k] = (1 - alone) * tables[0, source, k] + alone * fewer


@part
def _recur(alone: Array, z: Array, cases: int, tables: Array, given: Array, moved: Array) -> float:
    """The chance of so many cases. Sets each row's chance `given` that, and its slope along `z`."""
    size, later = len(alone), len(alone) + 1
    for k in range(cases + 1):
        tables[0, 0, k] = tables[0, later, k] = k == 0
        tables[1, 0, k] = tables[1, later, k] = 0.0
    for i in range(size):
        _extend(tables, i, i + 1, cases, alone[i], z[i])
    whole, mean = tables[0, size, cases], tables[1, size, cases] / tables[0, size, cases]
    for i in range(size - 1, -1, -1):
        chance = summed = 0.0
        for k in range(cases):
            before, after = tables[0, i, k], tables[0, later, cases - 1 - k]
            chance += before * after
            summed += tables[1, i, k] * after + before * tables[1, later, cases - 1 - k]
        given[i] = alone[i] * chance / whole
        moved[i] = alone[i] * summed / whole + given[i] * (z[i] - mean)
        _extend(tables, later, later, cases, alone[i], z[i])
    return whole


@derivatives
def _matched(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    n, total, start, (rows, most) = eta.shape[1], 0.0, 0, _room(data)
    own, spare, tables = np.empty(n), np.empty(n), np.empty((2, rows, most))
    for i in range(n):
        own[i] = eta[0, int(data[_ROW, i])] + data[_OFFSET, i]
    while start < n:
        end, cases, loss = int(data[_END, start]), int(data[_CASES, start]), 0.0
        alone, given, values = weight[_ALONE, start:end], weight[_GIVEN, start:end], own[start:end]
        if cases == 1:
            top, whole = values[0], 0.0
            for i in range(end - start):
                top = max(top, values[i])
            for i in range(end - start):
                given[i] = np.exp(values[i] - top)
                whole += given[i]
                loss += data[_CASE, start + i] * (top - values[i])
            for i in range(end - start):
                given[i] /= whole
        else:
            shift = _shift(values, cases, alone)
            whole = _recur(alone, values, cases, tables, given, spare)
            for i in range(end - start):
                against = (1 - 2 * data[_CASE, start + i]) * (values[i] + shift)
                loss += max(against, 0.0) - np.log(max(alone[i], 1 - alone[i]))
        total, start = total + data[_WEIGHT, start] * (loss + np.log(whole)), end
    for i in range(n):
        row, chance = int(data[_ROW, i]), weight[_GIVEN, i]
        gradient[0, row] = data[_WEIGHT, i] * (chance - data[_CASE, i])
        weight[0, row] = data[_WEIGHT, i] * max(chance * (1 - chance), 0.0)
    return total


@curvature
def _curve(data: Array, weight: Array, block: int, z: Array, out: Array) -> None:
    n, (rows, most) = z.shape[1], _room(data)
    own, moved, spare, tables = np.empty(n), np.empty(n), np.empty(n), np.empty((2, rows, most))
    for j in range(len(z)):
        for i in range(n):
            own[i] = z[j, int(data[_ROW, i])]
        start = 0
        while start < n:
            end, cases, mean = int(data[_END, start]), int(data[_CASES, start]), 0.0
            if cases == 1:
                for i in range(start, end):
                    mean += weight[_GIVEN, i] * own[i]
                for i in range(start, end):
                    moved[i] = weight[_GIVEN, i] * (own[i] - mean)
            else:
                _recur(
                    weight[_ALONE, start:end],
                    own[start:end],
                    cases,
                    tables,
                    spare,
                    moved[start:end],
                )
            start = end
        for i in range(n):
            out[j, int(data[_ROW, i])] = data[_WEIGHT, i] * moved[i]


class Conditional(Loss):
    """The rows of a set share their weight."""

    derivatives = staticmethod(_matched)
    curvature = staticmethod(_curve)
    link = Link("log")
    intercept = False
    partial = separates = True

    def pack(self, sample: Sample) -> Array:
        order = np.argsort(sample.stratum_codes, kind="stable")
        sets, y = sample.stratum_codes[order], sample.y[order]
        ends, cases = np.searchsorted(sets, sets, "right"), np.bincount(sets, y)[sets]
        return np.array(
            [order, y, sample.unit_weights[order], sample.offsets[order], ends, cases], float
        )

    @property
    def classes(self) -> Array:
        return self.data[_CASE, np.argsort(self.data[_ROW])].astype(np.intp)

    def probabilities(self, etas: Array) -> Array:
        """Given each set's number of cases."""
        own = (
            np.array([self.evaluate(eta, 0.0)[1][0] for eta in etas]) / self.weights + self.classes
        )
        return np.stack([1 - own, own], axis=1)

    def describe(self, number: Callable[[float], str]) -> str:
        return " logistic, within matched sets"

    def comparisons(self, sample: Sample, z: Array) -> Array:
        """Of each case with each control of its set."""
        sets = sample.stratum_codes
        cases, controls = (np.flatnonzero(sample.y == k) for k in (1, 0))
        controls = controls[np.argsort(sets[controls], kind="stable")]
        first, last = (
            np.searchsorted(sets[controls], sets[cases], side) for side in ("left", "right")
        )
        partners = np.concatenate(
            [controls[:0], *(controls[a:b] for a, b in zip(first, last, strict=True))]
        )
        return z[np.repeat(cases, last - first)] - z[partners]


def _refit(sm: Any, model: Unpenalised) -> Any:
    from statsmodels.discrete.conditional_models import ConditionalLogit

    offset = {} if model.sample.offset is None else {"offset": model.sample.offset}
    own = ConditionalLogit(model.y, model.x.iloc[:, 1:], groups=model.sample.strata, **offset)
    return own.fit(**model.search)


CONDITIONAL = Family(
    "conditional", "matched", Conditional, _refit, ratio="odds ratio", takes_offset=True
)
