"""Separation, against a linear program over every comparison that the likelihood makes."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from widefit._engine.families import likelihood
from widefit._engine.families.poisson import Poisson
from widefit._engine.inference import separation
from widefit._engine.matrix.columns import Columns
from widefit._engine.model.sample import Sample

FAMILIES = ("binomial", "multinomial", "poisson", "cox")


def loss_of(sample):
    return Poisson(sample) if sample.kind == "numeric" else likelihood(sample)


def separated(sample, x):
    return separation.separated(sample, loss_of(sample), x)


def infinite(sample, x):
    return separation.infinite(sample, loss_of(sample), x)


def every_comparison(sample, x):
    n, with_ones = len(x), np.column_stack([np.ones(len(x)), x])
    if sample.kind == "survival":
        time, event = sample.y.T
        rows = [
            x[i] - x[j]
            for i, j in product(range(n), repeat=2)
            if event[i]
            and sample.entry[j] < time[i] <= time[j]
            and sample.strata[i] == sample.strata[j]
        ]
        return np.array(rows)
    if sample.kind == "numeric":
        signs = [(i, s) for i in range(n) for s in (-1, 1) if s < 0 or sample.y[i] > 0]
        return np.array([s * with_ones[i] for i, s in signs])
    rows, classes = [], sorted(set(sample.y))
    for i, other in product(range(n), range(len(classes))):
        row = np.zeros((len(classes), with_ones.shape[1]))
        row[classes.index(sample.y[i])] += with_ones[i]
        row[other] -= with_ones[i]
        rows.append(row[1:].ravel())
    return np.array(rows)


def oracle(sample, x):
    """Stiemke's alternative: estimates exist if positive weights balance the comparisons."""
    a = every_comparison(sample, x)
    balance = linprog(np.zeros(len(a)), A_eq=a.T, b_eq=np.zeros(a.shape[1]), bounds=(1, None))
    assert balance.status in (0, 2)
    return balance.status == 2


def problem(family, rng):
    n, p = rng.integers(6, 22), rng.integers(1, 5)
    x = rng.normal(size=(n, p))
    coarse = rng.random(p) < 0.6  # Ties make quasi-complete separation.
    x[:, coarse] = (x[:, coarse] > 0.7) * 1.0
    eta = x @ rng.normal(size=p) * rng.choice([0, 1, 4])
    if family == "poisson":
        y = rng.poisson(np.exp(np.minimum(eta - 0.7, 3))).astype(float)
        return Sample(Columns(x), y, "numeric"), x
    if family == "cox":
        time = np.ceil(4 * np.argsort(np.argsort(rng.gumbel(size=n) - eta)) / rng.choice([4, 9]))
        event = rng.random(n) < 0.5
        event[0] = True
        entry = time - rng.integers(1, rng.choice([8, 1000]), n)
        strata = rng.integers(rng.choice([1, 2]), size=n)
        y = np.column_stack([time, event])
        return Sample(Columns(x), y, "survival", entry=entry, strata=strata), x
    k = 2 if family == "binomial" else 3
    y = np.argmax(np.outer(eta, np.arange(k)) / 3 + rng.gumbel(size=(n, k)), axis=1)
    y[:2] = 0, 1
    return Sample(Columns(x), y, "classes", k), x


@pytest.mark.parametrize("family", FAMILIES)
def test_agrees_with_a_linear_program(family):
    rng, left = np.random.default_rng(0), {True: 85, False: 85}
    while any(left.values()):
        sample, x = problem(family, rng)
        truth = oracle(sample, x)
        if left[truth]:
            left[truth] -= 1
            units = 10.0 ** rng.integers(-9, 9, x.shape[1])
            assert separated(sample, (x + 64) * units) == truth


@pytest.mark.parametrize("family", FAMILIES)
def test_infinite_coefficients_are_those_that_a_separating_direction_moves(family):
    rng = np.random.default_rng(1)
    for _ in range(15):
        sample, x = problem(family, rng)
        a = every_comparison(sample, x)
        if np.linalg.matrix_rank(a) < a.shape[1]:
            continue
        reach = [
            min(linprog(s * unit, -a, np.zeros(len(a)), bounds=(-1, 1)).fun for s in (-1, 1))
            for unit in np.eye(a.shape[1])
        ]
        moved = np.reshape(reach, (-1, x.shape[1] + (family != "cox"))) < -1e-7
        assert infinite(sample, x).tolist() == moved.any(axis=0)[-x.shape[1] :].tolist()


def classes(y):
    return Sample(Columns(np.empty((len(y), 0))), np.array(y), "classes", 2)


def test_an_outlier_a_narrow_overlap_and_a_twin_are_not_separation():
    sample = classes([0, 0, 1, 0, 1, 1])
    for x in ([0, 1, 2, 3, 4, 1e12], [0, 1, 2, 2.00001, 3, 4]):
        twins = np.column_stack([x, x, np.ones(6)])
        assert not separated(sample, twins) and not infinite(sample, twins).any()
    assert separated(sample, np.array([[0, 1, 2, 2, 4, 1e12]]).T)
    assert not separated(sample, np.empty((6, 0))) and not infinite(sample, np.empty((6, 0))).size


def test_a_large_cox_problem_with_one_level_that_has_no_event():
    rng = np.random.default_rng(0)
    x = rng.normal(size=(40_000, 4))
    y = np.column_stack([rng.exponential(np.exp(-x[:, 0])), rng.random(len(x)) < 0.7])
    sample = Sample(Columns(x), y, "survival", entry=y[:, 0] * rng.random(len(x)))
    assert not separated(sample, x)
    x[:, 3] = (y[:, 1] == 0) & (x[:, 3] > 2)
    assert infinite(sample, x).tolist() == [False, False, False, True]
