"""The random directions, the search, the splines and the reductions, on arrays."""

import tracemalloc

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from sklearn.decomposition import PCA
from sklearn.feature_selection import f_classif

from widefit._engine.matrix.columns import Columns
from widefit._engine.model.adjustment import Adjustment
from widefit._engine.model.sample import Sample
from widefit._methods.mass import search as search_module
from widefit._methods.mass.model import targets_of
from widefit._methods.mass.reduction import fit_reduction, reduced_size
from widefit._methods.mass.search import draw_directions, pool_sizes, pose, search
from widefit._methods.mass.splines import fit_splines


def linear_problem(x, y):
    return pose(x - x.mean(axis=0), (y - y.mean())[:, None], np.zeros((x.shape[1], 0), bool))


def awkward_columns(n=200):
    rng = np.random.default_rng(0)
    return np.column_stack(
        [
            rng.standard_normal(n),
            1e6 + rng.random(n),
            rng.lognormal(size=n),
            np.arange(n) % 2,
            np.arange(n) % 3,
            np.maximum(rng.standard_normal(n), 0.2),
        ]
    )


@pytest.mark.parametrize("adaptive", [True, False])
@pytest.mark.parametrize("sparsity", [0.2, 0.5, 0.9])
def test_directions_have_unit_length_and_the_asked_sparsity(sparsity, adaptive):
    out = np.empty((4000, 200))
    rng = np.random.default_rng(0)
    draw_directions(out, np.zeros((200, 0), bool), sparsity, adaptive, 0.0, rng)
    np.testing.assert_allclose(np.linalg.norm(out, axis=1), 1)
    zeros = np.mean(out == 0, axis=1)
    assert zeros.mean() == pytest.approx(sparsity, abs=0.015)
    beta = sparsity * (1 - sparsity) / (5 / sparsity + 1) if adaptive else 0
    binomial = (sparsity * (1 - sparsity) - beta) / 200
    assert zeros.var() == pytest.approx(beta + binomial, rel=0.15)


def test_an_empty_direction_gets_one_entry_anywhere():
    out = np.empty((200, 6))
    draw_directions(out, np.zeros((6, 0), bool), 1.0, False, 0.0, np.random.default_rng(0))
    assert np.all(np.count_nonzero(out, axis=1) == 1) and np.all(out.any(axis=0))


@pytest.mark.parametrize("curvature", [0.1, 5.0])
def test_every_nonlinear_candidate_meets_its_curvature_and_slope_norm(curvature):
    x = awkward_columns()
    splines = fit_splines(x)
    assert splines.live.sum(axis=1).tolist() == [3, 3, 3, 0, 1, 1]
    out = np.empty((300, 24))
    draw_directions(out, splines.live, 0.5, True, curvature, np.random.default_rng(1))
    weights = out.reshape(300, 6, 4)

    # Measure both from the functions' values alone, in standard deviations of each variable.
    grid = np.linspace(x.min(axis=0), x.max(axis=0), 1001)
    step = (grid[1] - grid[0]) / x.std(axis=0)
    curves = np.einsum("ivt,cvt->icv", splines.expand(grid), weights)
    bending = np.sum((np.diff(curves, 2, axis=0) / step**2) ** 2, axis=0) / 1000
    bent = (weights[:, :, 0] != 0) & splines.live.any(axis=1)
    np.testing.assert_allclose(bending, curvature * bent, rtol=0.01, atol=1e-4)
    values = np.einsum("ivt,cvt->icv", splines.expand(x), weights)
    slopes = np.einsum("icv,iv->cv", values, (x - x.mean(axis=0)) / x.std(axis=0)) / len(x)
    np.testing.assert_allclose(np.sum(slopes**2, axis=1), 1, rtol=1e-6)


def test_splines_are_natural_cubic_with_quartile_knots_and_linear_beyond():
    x = awkward_columns()[:, [2]]
    splines = fit_splines(x)
    knots = np.quantile(x, [0, 0.25, 0.5, 0.75, 1], method="nearest")
    peer = CubicSpline(knots, splines.expand(knots[:, None])[:, 0], bc_type="natural")
    grid = np.linspace(x.min() - 5, x.max() + 5, 300)
    within = np.clip(grid, knots[0], knots[-1])
    expected = peer(within) + peer(within, 1) * (grid - within)[:, None]
    np.testing.assert_allclose(splines.expand(grid[:, None])[:, 0], expected, atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_sparsity_rises_on_a_sparse_truth_and_falls_on_a_dense_one(seed):
    rng = np.random.default_rng(seed)
    x, noise = rng.standard_normal((300, 40)), rng.logistic(size=300)

    def settled(signal):
        problem = linear_problem(x, (signal + noise > 0) * 1.0)
        return np.mean([search(problem, 5, 300, None, 0, rng).sparsity[-1] for _ in range(5)])

    assert settled(3 * x[:, 0] - 3 * x[:, 1]) > 0.75
    assert settled(x.sum(axis=1)) < 0.35


@pytest.mark.parametrize("n", [25, 120])
def test_trace_describes_the_kept_directions(n):
    rng = np.random.default_rng(0)
    x = rng.standard_normal((n, 30))
    y = x[:, 0] - x[:, 1] + rng.standard_normal(n)
    trace = search(linear_problem(x, y), 4, 200, None, 0, rng)
    design = np.column_stack([np.ones(n), x @ trace.directions.T])
    left = np.linalg.lstsq(design, y, rcond=None)[1][0]
    assert trace.deviance[-1] == pytest.approx(left / (n * y.var()))
    assert trace.sparsity[-1] == np.mean(trace.directions == 0)
    assert np.all((x @ trace.directions.T).T @ (y - y.mean()) > 0)


def test_pausing_does_not_change_the_search(monkeypatch):
    rng = np.random.default_rng(0)
    problem = linear_problem(rng.standard_normal((50, 12)), rng.standard_normal(50))
    whole = search(problem, 3, 40, None, 0, np.random.default_rng(1))
    monkeypatch.setattr(search_module, "_WORK_BETWEEN_PAUSES", 1)
    paused = search(problem, 3, 40, None, 0, np.random.default_rng(1))
    assert np.array_equal(whole.directions, paused.directions)
    assert np.array_equal(whole.deviance, paused.deviance)


def test_incumbents_fill_the_places_that_collinearity_leaves():
    rng = np.random.default_rng(0)
    x = np.tile(rng.standard_normal((30, 2)), 4)
    trace = search(linear_problem(x, rng.standard_normal(30)), 5, 20, 0.0, 0, rng)
    assert len(np.unique(trace.directions, axis=0)) == 5
    np.testing.assert_allclose(np.linalg.norm(trace.directions, axis=1), 1)


def test_sizes_are_the_papers():
    assert (reduced_size(38), reduced_size(150)) == (21, 60)
    assert pool_sizes(100, 5, 500)[[0, -1]].tolist() == [50, 10]
    assert set(pool_sizes(38, 16, 500)) == {32}


def reduced(x, codes, kind, curved=False):
    sample = Sample(Columns(x), codes, "classes", codes.max() + 1)
    adjustment = Adjustment.of(sample)
    targets = targets_of(codes, sample.n_classes, adjustment)
    return fit_reduction(x, targets, kind, False, curved, adjustment)


@pytest.mark.parametrize("width", [30, 300])
@pytest.mark.parametrize("largest", [1, 1e6])
@pytest.mark.parametrize("kind", ["sis", "pca", "pca-sis"])
def test_reductions_equal_scikit_learn(kind, largest, width):
    rng = np.random.default_rng(0)
    x, codes = rng.standard_normal((40, width)) + 3, rng.permutation(np.arange(40) % 7 % 3)
    x[:, 0] *= largest
    new = rng.standard_normal((5, width))
    reduction = reduced(x, codes, kind)
    if kind == "sis":
        train, expected = x, new - x.mean(axis=0)
    else:
        pca = PCA(min(39, width), svd_solver="full").fit(x)
        train, expected = pca.transform(x), pca.transform(new)
    best = np.arange(22) if kind == "pca" else np.sort(np.argsort(-f_classif(train, codes)[0])[:22])
    variables = reduction.apply(new[:, reduction.features])
    np.testing.assert_allclose(abs(variables), abs(expected[:, best]), atol=1e-6)


def test_nonlinear_screening_finds_a_u_shape():
    rng = np.random.default_rng(0)
    x = rng.standard_normal((100, 3000))
    x[50:, 2900] = -x[:50, 2900]
    codes = (abs(x[:, 2900]) > 0.7) * 1
    assert 2900 in reduced(x, codes, "sis", curved=True).features
    assert 2900 not in reduced(x, codes, "sis").features


@pytest.mark.parametrize("kind", ["sis", "pca", "pca-sis"])
def test_reduction_never_forms_a_features_by_features_matrix(kind):
    x = np.random.default_rng(0).standard_normal((200, 12_000))
    tracemalloc.start()
    reduced(x, np.arange(200) % 2, kind)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3 * x.nbytes  # Such a matrix would be 60 times x.
