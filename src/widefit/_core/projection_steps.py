"""The compiled loops of the projection solver: Newton on the dual, and a primal active set.

Both minimise |Z'u|^2/2 + a|u|_2^2/2 + b|u|_1^2/2 - c'u, where `z` holds a row for each feature.
On a *face* (a support A with signs s) that is the linear system H u = c, where H = aI + WW' and
W = [Z_A, sqrt(b) s]. Off the face, optimality asks that |g_j| <= t, where g = c - ZZ'u - Q nu,
t = b|u|_1 and nu holds the multipliers of the constraints Q'u = 0.
"""

import numpy as np

from widefit._core.arrays import Array
from widefit._core.jit import kernel

RELATIVE_SLACK = 1e-9  # A feature violates optimality if |g| > t(1 + this) + ROUNDING max|c|.
ROUNDING = 1e-13
NEGLIGIBLE = 1e-11  # Of the largest weight.


@kernel
def _dot(left: Array, right: Array, size: int) -> float:
    total = 0.0
    for i in range(size):
        total += left[i] * right[i]
    return total


@kernel
def _add(target: Array, factor: float, source: Array, size: int) -> None:
    for i in range(size):
        target[i] += factor * source[i]


@kernel
def _largest(values: Array) -> float:
    top = 0.0
    for value in values:
        top = max(top, abs(value))
    return top


@kernel
def _forward(lower: Array, vector: Array, size: int) -> None:
    for i in range(size):
        vector[i] = (vector[i] - _dot(lower[i], vector, i)) / lower[i, i]


@kernel
def _backward(lower: Array, vector: Array, size: int) -> None:
    for i in range(size - 1, -1, -1):
        vector[i] /= lower[i, i]
        _add(vector, -vector[i], lower[i], i)


@kernel
def _extend(lower: Array, row: int, floor: float) -> None:
    """Turn a row of a symmetric matrix into the next row of its Cholesky factor."""
    _forward(lower, lower[row], row)
    lower[row, row] = np.sqrt(max(lower[row, row] - _dot(lower[row], lower[row], row), floor))


@kernel
def _factor(
    z: Array, products: Array, work: Array, face: Array, signs: Array, a: float, b: float
) -> tuple[Array, Array]:
    """W, and the Cholesky factor of the smaller of aI + WW' and aI + W'W."""
    m, n = len(face), z.shape[1]
    w = np.empty((m, n + 1))
    for i in range(m):
        source, target = z[face[i]], w[i]
        for j in range(n):
            target[j] = source[j]
        target[n] = np.sqrt(b) * signs[face[i]]
    if m <= n + 1 and len(products):
        gram = np.empty((m, m))
        for i in range(m):
            source, target, pull = products[work[face[i]]], gram[i], b * signs[face[i]]
            for j in range(m):
                target[j] = source[work[face[j]]] + pull * signs[face[j]]
    else:
        gram = np.dot(w, w.T) if m <= n + 1 else np.dot(w.T, w)
    for i in range(len(gram)):
        gram[i, i] += a
    return w, np.linalg.cholesky(gram)


@kernel
def _invert(
    w: Array, lower: Array, a: float, face: Array, c: Array, q: Array
) -> tuple[Array, Array, Array]:
    """With the columns of `c` and `q` on the face as the rows of R: U = R H^-1, UW and UR'."""
    m, k, size = len(face), c.shape[1], len(lower)
    right = np.empty((k + q.shape[1], m))
    for i in range(len(right)):
        for j in range(m):
            right[i, j] = c[face[j], i] if i < k else q[face[j], i - k]
    if m <= w.shape[1]:
        weights = right.copy()
        for i in range(len(right)):
            _forward(lower, weights[i], size)
            _backward(lower, weights[i], size)
        return weights, np.dot(weights, w), np.dot(weights, right.T)
    # Woodbury's identity cancels digits when a is tiny; a pass on the residual wins them back.
    top = 0.0
    for i in range(size):
        top = max(top, lower[i, i] ** 2)
    weights, scores, rest = np.zeros(right.shape), np.zeros((len(right), size)), right.copy()
    for again in range(2 if a < 1e-5 * top else 1):
        if again:
            rest = np.dot(np.dot(weights, w), w.T)
            for i in range(len(right)):
                for j in range(m):
                    rest[i, j] = right[i, j] - a * weights[i, j] - rest[i, j]
        solved = np.dot(rest, w)
        for i in range(len(right)):
            _forward(lower, solved[i], size)
            _backward(lower, solved[i], size)
        spanned = np.dot(solved, w.T)
        for i in range(len(right)):
            _add(rest[i], -1.0, spanned[i], m)
            _add(weights[i], 1 / a, rest[i], m)
        if not again:
            scores = solved
    return weights, scores, np.dot(weights, right.T)


@kernel
def _constraint_factor(cross: Array, first: int, damping: float) -> Array:
    """The factor of Q'H^-1 Q, damped because the constraints may be dependent on a face."""
    d = len(cross) - first
    for i in range(d):
        damping += ROUNDING * abs(cross[first + i, first + i])
    lower = np.zeros((d, d))
    for i in range(d):
        for j in range(i + 1):
            lower[i, j] = cross[first + i, first + j]
        lower[i, i] += damping
        _extend(lower, i, damping)
    return lower


@kernel
def _threshold(g: Array, a: float, b: float, t: float) -> float:
    """The t with a t = b sum(|g| - t)+, by Newton's method from the `t` given."""
    before = -1
    for _ in range(100):
        total, size = 0.0, 0
        for j in range(len(g)):
            above = abs(g[j]) > t
            total += abs(g[j]) if above else 0.0
            size += above
        if size == before:
            break
        t, before = b * total / (a + b * size), size
    return t


@kernel
def _line_search(
    g: Array, g_end: Array, score: Array, score_end: Array, a: float, b: float, t: float
) -> float:
    """The step in (0, 1] at which the dual stops falling, by regula falsi on its slope."""
    trial = np.empty(len(g))
    low, high, slope_low, slope_high, first, step, side = 0.0, 1.0, 0.0, 0.0, 0.0, 0.0, 0
    for attempt in range(60):
        for j in range(len(g)):
            trial[j] = g[j] + step * (g_end[j] - g[j])
        t = _threshold(trial, a, b, t)
        slope = 0.0
        for j in range(len(g)):
            slope += (trial[j] - min(max(trial[j], -t), t)) * (g_end[j] - g[j])
        slope /= a
        for i in range(len(score)):
            change = score_end[i] - score[i]
            slope += (score[i] + step * change) * change
        if attempt == 0:
            if slope >= 0:  # Only rounding is left.
                return 1.0
            first, slope_low, step = slope, slope, 1.0
            continue
        if abs(slope) <= -0.01 * first or (attempt == 1 and slope < 0):
            break
        if slope > 0:
            high, slope_high = step, slope
            slope_low *= 0.5 if side > 0 else 1.0
            side = 1
        else:
            low, slope_low = step, slope
            slope_high *= 0.5 if side < 0 else 1.0
            side = -1
        step = low + (high - low) * slope_low / (slope_low - slope_high)
    return step


@kernel
def newton(
    z: Array,
    products: Array,
    work: Array,
    q: Array,
    c: Array,
    a: float,
    b: float,
    damping: float,
    u: Array,
    score: Array,
    nu: Array,
    probes: Array,
    limit: int,
) -> tuple[bool, Array]:
    """Move whole sets of features in and out at once, from the face of `u`, which is not zero.

    Overwrites `u`, `score` (Z'u) and `nu`. Returns whether they are optimal, and P'H^-1 P for the
    columns P of `probes`, on the last face and within the constraints. `products` is empty, or ZZ'
    for a larger Z of which `z` holds the rows `work`.
    """
    p, n, d, k = len(c), z.shape[1], q.shape[1], probes.shape[1]
    signs, g = np.empty(p), np.zeros(p)
    for j in range(p):
        signs[j] = np.sign(u[j])
    members, slack = np.empty(p, np.int64), ROUNDING * _largest(c)
    t, optimal = 0.0, False
    for iteration in range(limit):
        m = int(np.intp(0))
        for j in range(p):
            members[m] = j
            m += signs[j] != 0
        if m == 0:
            return False, np.zeros((k, k))
        face = members[:m]
        w, lower = _factor(z, products, work, face, signs, a, b)
        weights, scores, cross = _invert(w, lower, a, face, c.reshape(p, 1), q)
        small = _constraint_factor(cross, len(cross) - d, damping)
        nu_end, residual = nu.copy(), np.empty(d)
        for _ in range(6):  # Each pass removes most of the error that the damping left.
            for i in range(d):
                residual[i] = cross[0, 1 + i]
                for j in range(d):
                    residual[i] -= nu_end[j] * cross[1 + j, 1 + i]
            _forward(small, residual, d)
            _backward(small, residual, d)
            _add(nu_end, 1.0, residual, d)
        on_face, score_end = weights[0], scores[0]
        for i in range(d):
            _add(on_face, -nu_end[i], weights[1 + i], m)
            _add(score_end, -nu_end[i], scores[1 + i], n + 1)
        g_end = np.dot(z, score_end[:n])
        for j in range(p):
            g_end[j] = c[j] - g_end[j]
        for i in range(d):
            for j in range(p):
                g_end[j] -= q[j, i] * nu_end[i]

        t, tiny = np.sqrt(b) * score_end[n], NEGLIGIBLE * _largest(on_face)
        optimal = True
        for j in range(p):
            u[j] = 0.0
            if signs[j] == 0 and abs(g_end[j]) > t * (1 + RELATIVE_SLACK) + slack:
                optimal = False
        for i in range(d):
            residual[i] = 0.0
        for i in range(m):
            if abs(on_face[i]) > tiny or b == 0:
                u[face[i]] = on_face[i]
                for j in range(d):
                    residual[j] += on_face[i] * q[face[i], j]
                if b > 0 and on_face[i] * signs[face[i]] < 0:
                    optimal = False
        optimal = optimal and _largest(residual) <= 100 * tiny

        step = 1.0
        if iteration > 0 and not optimal:
            step = _line_search(g, g_end, score, score_end, a, b, t)
        for i in range(n):
            score[i] = (1 - step) * score[i] + step * score_end[i]
        for i in range(d):
            nu[i] = (1 - step) * nu[i] + step * nu_end[i]
        if optimal or iteration == limit - 1:
            break
        for j in range(p):
            g[j] = (1 - step) * g[j] + step * g_end[j]
        t = _threshold(g, a, b, max(t, 0.0))
        for j in range(p):
            signs[j] = np.sign(g[j]) if abs(g[j]) > t else 0.0

    curvature = np.zeros((k, k))
    if k > 0:
        cross = _invert(w, lower, a, face, probes, q)[2]
        for i in range(k):
            _forward(small, cross[i, k:], d)
            for j in range(i + 1):
                curvature[i, j] = cross[i, j] - _dot(cross[i, k:], cross[j, k:], d)
                curvature[j, i] = curvature[i, j]
    return optimal, curvature


@kernel
def _remove(lower: Array, m: int, gone: int) -> None:
    """Delete a row and column from a Cholesky factor of size m, by Givens rotations."""
    cosines, sines = np.empty(m), np.empty(m)
    for i in range(gone, m - 1):
        old, new = lower[i + 1], lower[i]
        for j in range(gone):
            new[j] = old[j]
        carried = old[gone]
        for j in range(gone, i):
            new[j] = cosines[j] * carried + sines[j] * old[j + 1]
            carried = cosines[j] * old[j + 1] - sines[j] * carried
        new[i] = np.sqrt(carried**2 + old[i + 1] ** 2)
        cosines[i], sines[i] = carried / new[i], old[i + 1] / new[i]


@kernel
def _enter(z: Array, face: Array, signs: Array, lower: Array, m: int, a: float, b: float) -> None:
    """Extend the factor of H with feature `face[m]`."""
    for i in range(m + 1):
        lower[m, i] = _dot(z[face[i]], z[face[m]], z.shape[1]) + b * signs[i] * signs[m]
    lower[m, m] += a
    _extend(lower, m, a)


@kernel
def active_set(z: Array, c: Array, a: float, b: float, u: Array, score: Array, room: int) -> bool:
    """Move one feature at a time from `u`, never raising the objective; no constraints.

    Overwrites `u` and `score` (Z'u). Returns False if the support outgrows `room`.
    """
    p, n = z.shape
    face, signs, target = np.empty(room, np.int64), np.empty(room), np.empty(room)
    lower, slack = np.empty((room, room)), ROUNDING * _largest(c)
    m = int(np.intp(0))  # A bare 0 would have numba compile each helper twice.
    for j in range(p):
        if u[j] != 0:
            if m == room:
                return False
            face[m], signs[m] = j, np.sign(u[j])
            _enter(z, face, signs, lower, m, a, b)
            m += 1
    for _ in range(100 * room):
        for i in range(m):
            target[i] = c[face[i]]
        _forward(lower, target, m)
        _backward(lower, target, m)
        step, gone = 1.0, int(np.intp(-1))
        for i in range(m):
            if target[i] * signs[i] < 0:
                reach = u[face[i]] / (u[face[i]] - target[i])
                if reach <= step:
                    step, gone = reach, i
        if gone >= 0 and gone == m - 1 and u[face[gone]] == 0:
            return True  # The newcomer is sent straight back: it violated by rounding alone.
        for i in range(m):
            u[face[i]] += step * (target[i] - u[face[i]])
        if gone >= 0:
            u[face[gone]] = 0.0
            _remove(lower, m, gone)
            m -= 1
            for i in range(gone, m):
                face[i], signs[i] = face[i + 1], signs[i + 1]
            continue
        t = b * _dot(signs, target, m)
        for i in range(n):
            score[i] = 0.0
        for i in range(m):
            _add(score, target[i], z[face[i]], n)
        worst, newcomer, sign = t * (1 + RELATIVE_SLACK) + slack, -1, 0.0
        explained = np.dot(z, score)
        for j in range(p):
            g = c[j] - explained[j]
            if abs(g) > worst and u[j] == 0:
                worst, newcomer, sign = abs(g), j, np.sign(g)
        if newcomer < 0:
            return True
        if m == room:
            return False
        face[m], signs[m] = newcomer, sign
        _enter(z, face, signs, lower, m, a, b)
        m += 1
    return False
