"""LAR's entry order, against a textbook version and scikit-learn."""

import numpy as np
import pytest
from scipy.optimize import brentq
from sklearn.linear_model import lars_path

from widefit._methods.mass.lar import lar_entrants


def problem(seed, n=40, size=25, responses=1, correlation=0.5):
    rng = np.random.default_rng(seed)
    z = rng.standard_normal((n, size)) + np.sqrt(correlation) * rng.standard_normal((n, 1))
    y = z[:, :4] @ rng.standard_normal((4, responses)) + rng.standard_normal((n, responses))
    return unit(z), y - y.mean(axis=0)


def unit(z):
    z = z - z.mean(axis=0)
    lengths = np.linalg.norm(z, axis=0)
    return z / np.where(lengths > 0, lengths, 1)


def entrants(z, y, count):
    order = np.empty(count, np.int64)
    found, explained = lar_entrants(z.T.copy(), y.T.copy(), order)
    return order[:found].tolist(), explained


def textbook(z, y, count):
    """Walk towards the least-squares fit until an outsider is as correlated as the insiders."""
    residual = y.copy()
    active = [int(np.argmax(np.linalg.norm(z.T @ y, axis=1).round(10)))]
    while len(active) < count:
        move = z[:, active] @ np.linalg.lstsq(z[:, active], residual, rcond=None)[0]

        def gap(step, j, residual=residual, move=move):
            sizes = np.linalg.norm(z[:, [j, active[0]]].T @ (residual - step * move), axis=1)
            return sizes[0] - sizes[1]

        steps = {
            j: brentq(gap, 0, 1, args=(j,), xtol=1e-14)
            for j in range(z.shape[1])
            if np.linalg.matrix_rank(z[:, [*active, j]], tol=1e-6) > len(active)
        }
        if not steps:
            break
        active.append(min(steps, key=lambda j: round(steps[j], 10)))
        residual = residual - steps[active[-1]] * move
    return active


@pytest.mark.parametrize("responses", [1, 3])
@pytest.mark.parametrize("seed", range(6))
def test_order_equals_the_textbook(seed, responses):
    z, y = problem(seed, responses=responses)
    order, explained = entrants(z, y, 20)
    assert order == textbook(z, y, 20)
    fit = z[:, order] @ np.linalg.lstsq(z[:, order], y, rcond=None)[0]
    assert explained == pytest.approx(np.sum(fit**2))


def test_order_equals_scikit_learn_until_a_coefficient_crosses_zero():
    compared = 0
    for seed in range(30):
        z, y = problem(seed, n=60, size=40)
        _, active, path = lars_path(z, y[:, 0], method="lar", max_iter=15)
        if not np.any(path[:, 1:] * path[:, :-1] < 0) and len(active) == 15:
            assert entrants(z, y, 15)[0] == list(active)
            compared += 1
    assert compared >= 15


@pytest.mark.parametrize("responses", [1, 2])
@pytest.mark.parametrize("seed", range(6))
def test_duplicate_collinear_and_zero_columns_are_skipped(seed, responses):
    z, y = problem(seed, size=8, responses=responses)
    mixed = z[:, :4] @ np.random.default_rng(seed).standard_normal((4, 3))
    z = unit(np.column_stack([np.zeros(len(z)), z, z[:, :3], -z[:, 3], mixed]))
    order, _ = entrants(z, y, 12)
    assert order == textbook(z, y, 12)
    assert len(order) == np.linalg.matrix_rank(z[:, order]) == 8


def test_more_columns_than_rows():
    z, y = problem(0, n=10, size=30)
    order, explained = entrants(z, y, 15)
    assert order == textbook(z, y, 9)
    assert explained == pytest.approx(np.sum(y**2))


def test_stops_when_the_response_is_used_up():
    z, _ = problem(1)
    assert entrants(z, 3 * z[:, [7]], 5)[0] == [7]
    assert entrants(z, np.zeros((len(z), 1)), 5) == ([], 0.0)
