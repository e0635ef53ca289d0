"""Proportional odds (McCullagh, 1980): P(y <= k) = F(cutpoint k - eta), for the logistic F.

With a and b the cutpoints above and below a row's class, its loss is
softplus(eta - a) + softplus(b - eta) - log(1 - exp(b - a)). The cutpoints are fitted anew for each
eta, as Cox's baseline is. So the solvers see a convex loss of one linear predictor.
"""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from widefit._engine.families.calculus import curvature, derivatives
from widefit._engine.families.family import Family, Unpenalised
from widefit._engine.families.loss import Loss, decay
from widefit._engine.model.predictor import Affine, Link, Predictor
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TINY, Array
from widefit._engine.runtime.jit import part

# The rows of `data`. The first two list the rows by class. The others have an entry for each class
# that has rows: where it ends in that list, and its weight.
_ROW, _WEIGHT, _END, _MASS = range(4)
# Those of `weight` after the first: each row's curvature at its upper cutpoint; and for each
# cutpoint, its value and the curvature of the gap below it.
_UPPER, _CUT, _GAP = range(1, 4)
_MOST_STEPS, _SETTLED = 80, 1e-21  # The latter is a mean decrement.
_NARROWING = 0.8  # The largest share of a gap that one step may take.
_LOGISTIC_VARIANCE = np.pi**2 / 3


@part
def _cut_count(data: Array) -> int:
    count = 0
    while data[_END, count] < data.shape[1]:
        count += 1
    return count


@part
def _solve(diagonal: Array, gaps: Array, right: Array) -> None:
    """Solve with the cutpoints' Hessian, whose entries beside the `diagonal` are minus `gaps`."""
    for k in range(1, len(right)):
        share = gaps[k] / diagonal[k - 1]
        diagonal[k] = max(diagonal[k] - share * gaps[k], TINY)
        right[k] += share * right[k - 1]
    for k in range(len(right) - 1, -1, -1):
        right[k] = (
            right[k] + (gaps[k + 1] * right[k + 1] if k + 1 < len(right) else 0.0)
        ) / diagonal[k]


@part
def _side(eta: Array, weights: Array, cut: float, sign: float, out: Array) -> tuple[float, float]:
    """One class at one cutpoint. Sets each row's chance of the wrong side; sums the derivatives."""
    first = second = 0.0
    for i in range(len(eta)):
        beyond = sign * (eta[i] - cut)
        odds = decay(abs(beyond))
        larger = 1 / (1 + odds)
        out[i] = larger if beyond > 0 else odds * larger
        first += weights[i] * out[i]
        second += weights[i] * odds * larger * larger
    return first, second


@part
def _step(data: Array, own: Array, weight: Array, room: Array, count: int) -> float:
    """Newton's step for the cutpoints, into `room[2]`; gives its decrement."""
    cuts, gaps, step, diagonal, slope = (
        weight[_CUT],
        weight[_GAP],
        room[2, :count],
        room[3],
        room[4],
    )
    for k in range(count):
        start, middle, end = (
            int(data[_END, k - 1]) if k else 0,
            int(data[_END, k]),
            int(data[_END, k + 1]),
        )
        down, a = _side(
            own[start:middle], data[_WEIGHT, start:middle], cuts[k], 1.0, room[0, start:middle]
        )
        up, b = _side(
            own[middle:end], data[_WEIGHT, middle:end], cuts[k], -1.0, room[1, middle:end]
        )
        slope[k], diagonal[k], gaps[k] = down - up, a + b + TINY, 0.0
        if k:
            odds = 1 / np.expm1(min(cuts[k] - cuts[k - 1], 700.0))
            gaps[k] = data[_MASS, k] * odds * (1 + odds)
            slope[k], slope[k - 1] = (
                slope[k] + data[_MASS, k] * odds,
                slope[k - 1] - data[_MASS, k] * odds,
            )
            diagonal[k], diagonal[k - 1] = diagonal[k] + gaps[k], diagonal[k - 1] + gaps[k]
    decrement = 0.0
    for k in range(count):
        step[k] = slope[k]
    _solve(diagonal, gaps, step)
    for k in range(count):
        decrement += step[k] * slope[k]
    return decrement


@part
def _fit_cuts(data: Array, own: Array, weight: Array, room: Array, count: int) -> None:
    cuts, step, before, n = weight[_CUT], room[2], room[5], len(own)
    mean = square = below = 0.0
    for i in range(n):
        mean += data[_WEIGHT, i] * own[i] / n
        square += data[_WEIGHT, i] * own[i] * own[i] / n
    radius = np.sqrt(1 + max(square - mean * mean, 0.0) / _LOGISTIC_VARIANCE)
    for k in range(count):
        below += data[_MASS, k]
        cuts[k] = mean + radius * np.log(below / (n - below))
    for _ in range(_MOST_STEPS):
        if not _step(data, own, weight, room, count) > _SETTLED * n:
            return
        turned = longest = 0.0
        for k in range(count):
            turned, longest, before[k] = (
                turned + step[k] * before[k],
                max(longest, abs(step[k])),
                step[k],
            )
        radius *= 0.5 if turned < 0 else 1.5
        length = min(1.0, radius / longest)
        for k in range(1, count):
            if step[k - 1] > step[k]:
                length = min(length, _NARROWING * (cuts[k] - cuts[k - 1]) / (step[k - 1] - step[k]))
        for k in range(count):
            cuts[k] += length * step[k]


@derivatives
def _cumulative(data: Array, width: float, eta: Array, gradient: Array, weight: Array) -> float:
    n, count, total, k = eta.shape[1], _cut_count(data), 0.0, 0
    room = np.zeros((7, n))
    own, cuts = room[6], weight[_CUT]
    for i in range(n):
        own[i] = eta[0, int(data[_ROW, i])]
    _fit_cuts(data, own, weight, room, count)
    for i in range(n):
        k += i == data[_END, k]
        row, above, below, w = int(data[_ROW, i]), room[0, i], room[1, i], data[_WEIGHT, i]
        weight[_UPPER, i] = w * above * (1 - above)
        gradient[0, row], weight[0, row] = (
            w * (above - below),
            weight[_UPPER, i] + w * below * (1 - below),
        )
        total -= w * np.log(max(above, 1 - above) * max(below, 1 - below))
        total += w * (
            own[i] - cuts[k] if above > 0.5 else cuts[k - 1] - own[i] if below > 0.5 else 0.0
        )
    for k in range(1, count):
        total -= data[_MASS, k] * np.log(-np.expm1(cuts[k - 1] - cuts[k]))
    return total


@part
def _cut_moves(data: Array, weight: Array, z: Array, moves: Array, diagonal: Array) -> None:
    """How far each cutpoint follows a move of eta along `z`."""
    count, k = len(moves), 0
    for j in range(count):
        moves[j] = 0.0
        diagonal[j] = TINY + weight[_GAP, j] + (weight[_GAP, j + 1] if j + 1 < count else 0.0)
    for i in range(len(z)):
        k += i == data[_END, k]
        row, upper = int(data[_ROW, i]), weight[_UPPER, i]
        if k < count:
            moves[k], diagonal[k] = moves[k] + upper * z[row], diagonal[k] + upper
        if k:
            lower = weight[0, row] - upper
            moves[k - 1], diagonal[k - 1] = moves[k - 1] + lower * z[row], diagonal[k - 1] + lower
    _solve(diagonal, weight[_GAP], moves)


@curvature
def _curve(data: Array, weight: Array, block: int, z: Array, out: Array) -> None:
    count = _cut_count(data)
    moves, diagonal = np.zeros(count + 1), np.empty(count)
    for j in range(len(z)):
        _cut_moves(data, weight, z[j], moves[:count], diagonal)
        k = 0
        for i in range(z.shape[1]):
            k += i == data[_END, k]
            row, upper = int(data[_ROW, i]), weight[_UPPER, i]
            lower = weight[0, row] - upper
            out[j, row] = upper * (z[j, row] - moves[k]) + lower * (z[j, row] - moves[k - 1])


class Ordinal(Loss):
    """The log loss, at the best cutpoints."""

    derivatives = staticmethod(_cumulative)
    curvature = staticmethod(_curve)
    intercept = False
    partial = separates = True

    def __init__(self, sample: Sample, ties: str = "") -> None:
        self.present = np.bincount(sample.y, minlength=sample.n_classes) > 0
        super().__init__(sample)

    def pack(self, sample: Sample) -> Array:
        order, data = np.argsort(sample.y, kind="stable"), np.zeros((4, len(sample.y)))
        _, codes, sizes = np.unique(sample.y, return_inverse=True, return_counts=True)
        data[_ROW], data[_WEIGHT] = order, sample.unit_weights[order]
        data[_END, : len(sizes)] = np.cumsum(sizes)
        data[_MASS, : len(sizes)] = np.bincount(codes, sample.unit_weights)
        return data

    def _cuts(self, eta: Array) -> Array:
        """Those between the classes that have rows."""
        return self.evaluate(eta, 0.0)[2][_CUT, : np.count_nonzero(self.data[_END]) - 1]

    def calibrated(self, eta: Array) -> Self:
        """A class without rows gets no probability."""
        cuts = np.r_[-np.inf, self._cuts(eta), np.inf][np.cumsum(self.present)[:-1]]
        return self.but(link=Link("cumulative", cutpoints=tuple(cuts.tolist())))

    def predictor(self, columns: Array, linear: Affine) -> Predictor:
        """The link is the features times their coefficients, so that the cutpoints suit both."""
        constant = linear.coefficients()[0]
        link = replace(self.link, cutpoints=tuple((self.link.cutpoints - constant).tolist()))
        return Predictor(columns, replace(linear, level=linear.level - constant), link)

    def row_scores(self, sample: Sample, eta: Array, z: Array, gradient: Array) -> Array:
        """Each row's score, less what the cutpoints would take of it."""
        codes = np.unique(sample.y, return_inverse=True)[1]
        cuts, own = np.r_[-np.inf, self._cuts(eta), np.inf], np.eye(codes.max() + 1)[codes].T
        above, below = (
            np.exp(-np.logaddexp(0, v)) for v in (cuts[codes + 1] - eta[0], eta[0] - cuts[codes])
        )
        odds = 1 / np.expm1(np.diff(cuts).clip(max=700))[codes]
        upper, lower, gap = (
            self.weights * v for v in (above * (1 - above), below * (1 - below), odds * (1 + odds))
        )
        between = own[:-1] - own[1:]
        hessian = np.diag(own[:-1] @ upper + own[1:] @ lower) + between * gap @ between.T
        moves = z @ (own[:-1] * upper + own[1:] * lower).T @ np.linalg.pinv(hessian)
        return (
            moves @ (own[:-1] * (above + odds) - own[1:] * (below + odds)) * self.weights
            - z * gradient
        )

    def comparisons(self, sample: Sample, z: Array) -> Array:
        """Of each row with the cutpoints on either side, which come first."""
        codes = np.unique(sample.y, return_inverse=True)[1]
        own = np.eye(codes.max() + 1)[codes]
        return np.vstack(
            [np.c_[own[:, :-1], -z][codes < codes.max()], np.c_[-own[:, 1:], z][codes > 0]]
        )


def _refit(sm: Any, model: Unpenalised) -> Any:
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    x = model.x.iloc[:, 1:]
    cuts = np.array(model.loss.calibrated(model.start.T @ x.to_numpy().T).link.cutpoints)
    start = np.r_[model.start[:, 0], cuts[0], np.log(np.diff(cuts))]
    # Its derivatives are numerical, so it is spared the search.
    return OrderedModel(model.y, x, distr="logit").fit(start, "bfgs", maxiter=0, disp=False)


ORDINAL = Family("ordinal", "classes", Ordinal, _refit, ratio="odds ratio", form="ordered")
