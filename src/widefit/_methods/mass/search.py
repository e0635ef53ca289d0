"""One stochastic search: draw random directions, keep those that LAR picks first, and repeat."""

from typing import NamedTuple

import numpy as np

from widefit._engine.runtime.arrays import Array, Rng
from widefit._engine.runtime.cholesky import add
from widefit._engine.runtime.jit import kernel
from widefit._methods.mass.lar import lar_entrants

_BETA_SHAPE = 5.0  # The paper's alpha, in its equation 9.
# The paper's pool of n / 2 was set for n up to 150. Unbounded, it makes tall tables slow.
_LARGEST_POOL, _PAPERS_ROWS = 500, 150
# Compiled code cannot be interrupted, so it returns after about this many multiplications.
_WORK_BETWEEN_PAUSES = 2e9


class SearchProblem(NamedTuple):
    """What a search sees: the centred columns and responses, rotated to drop needless rows."""

    columns: Array  # (variables x terms) by coordinates
    targets: Array  # responses by coordinates, scaled to a total sum of squares of one
    live: Array  # variables by curved functions; no columns in the linear form
    n_rows: int
    guided: bool = False  # Whether `columns` is diagonal, and draws follow `_guide`.


class Trace(NamedTuple):
    """The directions that a search ended with, and its course."""

    directions: Array  # components by (variables x terms), in LAR's order
    deviance: Array  # by iteration: the share of the sum of squares that least squares leaves
    sparsity: Array  # by iteration: the share of variables that the directions leave out


class _Schedule(NamedTuple):
    components: int
    sparsity: float  # Negative if it adapts.
    curvature: float
    sizes: Array  # Of the pool, by iteration.


def pose(columns: Array, targets: Array, live: Array) -> SearchProblem:
    """The problem for centred `columns` and `targets`, both with a row for each observation."""
    n_rows, width = columns.shape
    targets = targets / np.linalg.norm(targets)
    if n_rows > width:
        # LAR needs inner products alone, and a triangular factor keeps all of them.
        triangle = np.asarray(np.linalg.qr(np.hstack([columns, targets]), mode="r"))[:width]
        columns, targets = triangle[:, :width], triangle[:, width:]
    return SearchProblem(columns.T.copy(), targets.T.copy(), live, n_rows)


def pose_guided(columns: Array, targets: Array) -> SearchProblem:
    """The guided problem, for orthogonal columns, with the pool of the paper's largest tables."""
    lengths, live = np.linalg.norm(columns, axis=0), np.zeros((columns.shape[1], 0), dtype=bool)
    targets = targets.T @ columns / (lengths * np.linalg.norm(targets))
    if len(targets) > 1:  # On their principal axes, so that draws do not follow the classes' names.
        targets = (np.linalg.eigh(targets @ targets.T)[1].T @ targets)[1:]
        targets *= np.where(np.sum(targets**3, axis=1, keepdims=True) < 0, -1.0, 1.0)
    return SearchProblem(np.diag(lengths), targets, live, min(len(columns), _PAPERS_ROWS), True)


def pool_sizes(n_rows: int, components: int, iterations: int) -> Array:
    """The paper's L by iteration: it falls from n / 2 to twice the number of components."""
    first = max(min(n_rows // 2, _LARGEST_POOL), 2 * components)
    return np.linspace(first, 2 * components, iterations).round().astype(np.int64)


def iteration_work(n_rows: int, width: int, components: int) -> float:
    """Roughly the most multiplications in an iteration, with a random draw counted as 100."""
    pool, depth = pool_sizes(n_rows, components, 1)[0], min(n_rows, width)
    return float(pool) * (width * (depth + 100) + components * (depth + components + 100))


def search(
    problem: SearchProblem,
    components: int,
    iterations: int,
    sparsity: float | None,
    curvature: float,
    rng: Rng,
) -> Trace:
    """Run one search. A number for `sparsity` fixes it, and None lets it adapt."""
    sizes = pool_sizes(problem.n_rows, components, iterations)
    # A worker may be handed read-only arrays, for which numba would compile all over again.
    columns, targets, live = (np.require(array, requirements=["C", "W"]) for array in problem[:3])
    problem = problem._replace(columns=columns, targets=targets, live=live)
    plan = _Schedule(
        components, -1.0 if sparsity is None else float(sparsity), float(curvature), sizes
    )
    pool = Trace(np.zeros((sizes[0], len(columns))), np.empty(iterations), np.empty(iterations))
    scores = np.zeros((sizes[0], columns.shape[1]))
    work = iteration_work(problem.n_rows, len(columns), components)
    stride = max(1, int(_WORK_BETWEEN_PAUSES / work))
    for start in range(0, iterations, stride):
        _iterate(problem, plan._replace(sizes=sizes[: start + stride]), start, pool, scores, rng)
    # A direction's sign is arbitrary. Make it rise with the response, or with the last target.
    signs = np.where(scores[:components] @ targets[-1] < 0, -1.0, 1.0)
    return pool._replace(directions=pool.directions[:components] * signs[:, None] + 0.0)


@kernel
def draw_directions(
    out: Array, live: Array, sparsity: float, adaptive: bool, curvature: float, rng: Rng
) -> None:
    """Fill each row of `out` with a random direction (equations 7 to 9, and appendix B).

    The slopes have a sum of squares of one, and each chosen variable's curved weights have a sum
    of squares of `curvature`.
    """
    variables, curves = live.shape
    terms = curves + 1
    edge = min(0.01, 1.0 / variables)
    mean = min(max(sparsity, edge), 1.0 - edge)
    chosen = np.empty(variables, np.int64)
    for i in range(len(out)):
        row = out[i]
        share = rng.beta(_BETA_SHAPE, _BETA_SHAPE * (1.0 - mean) / mean) if adaptive else sparsity
        count = 0
        for k in range(variables):
            # A coin toss defeats branch prediction, so this is written without a branch.
            chosen[count] = k
            count += rng.random() >= share
        if count == 0:
            chosen[0], count = int(rng.random() * variables), 1
        for k in range(len(row)):
            row[k] = 0.0
        total = 0.0
        for c in range(count):
            slope = rng.standard_normal()
            row[chosen[c] * terms] = slope
            total += slope * slope
        shrink = 1.0 / np.sqrt(total)
        for k in range(len(row)):
            row[k] *= shrink
        for c in range(count if curves else 0):
            first, total = chosen[c] * terms + 1, 0.0
            for t in range(curves):
                if live[chosen[c], t]:
                    row[first + t] = rng.standard_normal()
                    total += row[first + t] * row[first + t]
            if total > 0:
                shrink = np.sqrt(curvature / total)
                for t in range(curves):
                    row[first + t] *= shrink


@kernel
def _guide(problem: SearchProblem, directions: Array, scores: Array, rng: Rng) -> None:
    """Turn random directions on orthogonal variables towards the response, and set their scores.

    Each weight's size multiplies the variable's own slope for a random mixture of the targets.
    Blind draws would have to guess the signs of all the variables at once, and past a few dozen
    they cannot.
    """
    columns, targets = problem.columns, problem.targets
    for j in range(len(directions)):
        row, score, total = directions[j], scores[j], 0.0
        score[:] = 0.0
        for target in targets:
            add(score, rng.standard_normal(), target, len(score))
        for i in range(len(row)):
            score[i] *= abs(row[i])
            row[i] = score[i] / columns[i, i]
            total += row[i] * row[i]
        shrink = 1.0 / np.sqrt(total) if total > 0 else 0.0
        for i in range(len(row)):
            row[i] *= shrink


@kernel
def _iterate(
    problem: SearchProblem, plan: _Schedule, start: int, trace: Trace, scores: Array, rng: Rng
) -> None:
    """Run iterations from `start`. `trace` holds the whole pool; the incumbents come first."""
    (columns, targets, live, _, guided), (components, fixed, curvature, sizes) = problem, plan
    pool, deviances, sparsities = trace
    variables, terms = live.shape[0], live.shape[1] + 1
    order = np.empty(components, np.int64)
    kept_pool = np.empty((components, pool.shape[1]))
    kept_scores = np.empty((components, scores.shape[1]))
    for iteration in range(start, len(sizes)):
        held, size = (components if iteration else 0), sizes[iteration]
        sparsity = fixed if fixed >= 0 else (sparsities[iteration - 1] if iteration else 0.5)
        draw_directions(pool[held:size], live, sparsity, fixed < 0, curvature, rng)
        if guided:
            _guide(problem, pool[held:size], scores[held:size], rng)
        else:
            np.dot(pool[held:size], columns, scores[held:size])
        for j in range(held, size):
            total = 0.0
            for i in range(scores.shape[1]):
                total += scores[j, i] * scores[j, i]
            shrink = 1.0 / np.sqrt(total) if total > 0 else 0.0
            for i in range(scores.shape[1]):
                scores[j, i] *= shrink

        count, explained = lar_entrants(scores[:size], targets, order)
        spare = 0
        while count < components:  # Too few were independent: incumbents fill the places.
            taken = False
            for c in range(count):
                taken |= order[c] == spare
            if not taken:
                order[count] = spare
                count += 1
            spare += 1

        _gather(pool, order, kept_pool)
        _gather(scores, order, kept_scores)
        zeros = 0
        for c in range(components):
            for k in range(variables):
                zeros += pool[c, k * terms] == 0.0
        deviances[iteration] = max(1.0 - explained, 0.0)
        sparsities[iteration] = zeros / (components * variables)


@kernel
def _gather(rows: Array, order: Array, buffer: Array) -> None:
    """Move the rows in `order` to the front. Loops compile far sooner than fancy indexing."""
    for c in range(len(order)):
        source = rows[order[c]]
        for k in range(rows.shape[1]):
            buffer[c, k] = source[k]
    for c in range(len(order)):
        for k in range(rows.shape[1]):
            rows[c, k] = buffer[c, k]
