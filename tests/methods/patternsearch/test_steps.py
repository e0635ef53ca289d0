"""Both steps against explicit matrices, independent solvers and the paper's formulas."""

import itertools
import math

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.linear_model import LogisticRegression

import widefit as wf
from widefit._methods.patternsearch.cells import collapse
from widefit._methods.patternsearch.deletion import refit
from widefit._methods.patternsearch.scan import Scanner
from widefit._methods.patternsearch.search import PatternSettings, search
from widefit._methods.patternsearch.space import pattern_counts, resolve_order


def arrays(example=1, **options):
    data = wf.simulate.patternsearch(example, **options).data
    return data.iloc[:, 1:].to_numpy(float), data["y"].to_numpy(float)


def all_patterns(p, order):
    return [c for k in range(1, order + 1) for c in itertools.combinations(range(p), k)]


def explicit(x, patterns):
    return np.column_stack([x[:, list(pattern)].prod(axis=1) for pattern in patterns])


def run(x, y, **options):
    return search(collapse(x, y), [1] * x.shape[1], PatternSettings(**options))


def paper_scores(basis, y, coef):
    """Equations 6 and 7, with the n x n matrix H."""
    n, link = len(y), basis @ coef
    prob = expit(link)
    hat = basis @ np.linalg.inv(basis.T @ np.diag(prob * (1 - prob)) @ basis) @ basis.T
    observed = np.mean(-y * link + np.log1p(np.exp(link)))
    optimism = np.trace(hat) / n**2 * np.sum(y * (y - prob)) / (1 - basis.shape[1] / n)
    return observed + optimism, observed + math.log(n) / 2 * optimism


def assert_optimal(x, y, fit):
    everything = explicit(x, all_patterns(x.shape[1], fit.order))
    for point in fit.path:
        basis = explicit(x, point.patterns)
        residual = (y - expit(basis @ point.coef)) / len(y)
        assert point.converged
        assert np.abs(everything.T @ residual).max() <= point.lam * (1 + 1e-4)
        wanted = point.lam * np.r_[0, np.sign(point.coef[1:])]
        np.testing.assert_allclose(basis.T @ residual, wanted, atol=1e-4 * point.lam)


@pytest.mark.parametrize(("p", "order", "lam"), [(7, 7, 0.01), (7, 7, 0.002), (30, 2, 0.012)])
def test_step_one_equals_liblinear_on_the_explicit_matrix(p, order, lam):
    x, y = arrays(p=p, seed=1)
    patterns = all_patterns(p, order)
    # liblinear penalises its intercept, which a large scale makes negligible.
    peer = LogisticRegression(
        C=1 / (lam * len(y)), solver="liblinear", tol=1e-9, intercept_scaling=1e4, max_iter=10**4
    )
    l1 = {"l1_ratio": 1} if peer.get_params()["l1_ratio"] == 0 else {"penalty": "l1"}
    peer.set_params(random_state=0, **l1).fit(explicit(x, patterns), y)
    (point,) = run(x, y, order=order, lam=(lam,)).path
    ours = dict(zip(point.patterns, point.coef, strict=True))
    np.testing.assert_allclose([ours.get(c, 0) for c in patterns], peer.coef_[0], atol=5e-4)
    assert ours[()] == pytest.approx(peer.intercept_[0], abs=5e-4)


@pytest.mark.parametrize(("p", "order"), [(8, 8), (10, 3), (25, 3), (70, 2), (24, 4)])
def test_the_whole_path_meets_the_optimality_conditions(p, order):
    x, y = arrays(2, n=300, p=p, seed=2)
    assert_optimal(x, y, run(x, y, order=order))


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(st.integers(4, 40), st.integers(1, 9), st.floats(0.1, 0.9), st.integers(0, 10**6))
def test_tiny_degenerate_tables_give_optimal_and_finite_fits(n, p, prevalence, seed):
    rng = np.random.default_rng(seed)
    x = (rng.random((n, p)) < prevalence).astype(float)
    y = np.r_[0, 1, rng.integers(0, 2, n - 2)].astype(float)
    fit = run(x, y)
    assert_optimal(x, y, fit)
    assert fit.converged
    assert all(np.abs(model.coef).max() < 50 for model in fit.deletion.models)


@pytest.mark.parametrize("lattice", [True, False])
def test_scans_give_the_shortest_of_the_strongest_patterns(lattice):
    rng = np.random.default_rng(3)
    levels = rng.integers(0, 4, 40)
    x = np.column_stack([rng.random((40, 3)) < 0.7, levels[:, None] == [1, 2, 3]])
    x = np.column_stack([x, x[:, 1], np.ones(40), rng.random((40, 3)) < 0.5])
    # Empty factors make the lattice too large, and change nothing else.
    padding = 0 if lattice else 30
    cells = collapse(np.pad(x, [(0, 0), (0, padding)]), np.zeros(40))
    scanner = Scanner(cells, [1, 1, 1, 3] + [1] * (5 + padding), 4)
    assert scanner.lattice == lattice
    residual = rng.normal(size=len(cells.subjects))
    residual -= residual.mean()
    shortest = {}
    for pattern in all_patterns(x.shape[1], 4):
        shortest.setdefault(cells.basis([pattern]).tobytes(), pattern)
    sums = {c: abs(cells.basis([c])[0] @ residual) for c in shortest.values()}
    wanted = sorted(sums, key=sums.get, reverse=True)[:25]
    patterns, sizes = scanner.strongest(residual, 0.5, 25)
    assert patterns == wanted
    np.testing.assert_allclose(sizes, [sums[c] for c in wanted], atol=1e-6)


def test_scores_equal_the_formulas_with_the_full_hat_matrix():
    x, y = arrays(n=500, seed=4)
    fit = run(x, y)
    for point in fit.path:
        assert point.gacv == pytest.approx(
            paper_scores(explicit(x, point.patterns), y, point.coef)[0], rel=1e-9
        )
    for model in fit.deletion.models:
        wanted = paper_scores(explicit(x, model.patterns), y, model.coef)
        assert (model.gacv, model.bgacv) == pytest.approx(wanted, rel=1e-9)


@pytest.mark.parametrize("rerank", [False, True])
@pytest.mark.parametrize("p", [7, 10])
def test_step_two_equals_backward_deletion_in_statsmodels(rerank, p):
    x, y = arrays(p=p, seed=5)
    fit = run(x, y, criterion="bgacv", rerank=rerank)
    patterns = sorted(fit.path[fit.best].patterns, key=lambda c: (len(c), c))
    pvalues, scores = None, []
    for model in fit.deletion.models:
        peer = sm.Logit(y, explicit(x, patterns)).fit(disp=0, tol=1e-12)
        assert model.patterns == patterns
        np.testing.assert_allclose(model.coef, peer.params, atol=1e-7)
        np.testing.assert_allclose(model.error, peer.bse, rtol=1e-7)
        scores.append(paper_scores(explicit(x, patterns), y, peer.params)[1])
        if rerank or pvalues is None:
            pvalues = dict(zip(patterns, peer.pvalues, strict=True))
        patterns.remove(max(patterns[1:], key=pvalues.get, default=()))
    assert fit.deletion.chosen == np.argmin(scores)


@pytest.mark.parametrize("seed", range(5))
def test_stopping_early_finds_the_minimum_of_a_long_path(seed):
    x, y = arrays(2, seed=seed)
    fit = run(x, y)
    longer = run(x, y, lam=tuple(fit.path[0].lam * 0.85 ** np.arange(45)))
    assert len(fit.path) < len(longer.path)
    assert longer.best == fit.best


def test_a_separated_pattern_gets_half_an_event_and_half_a_non_event():
    x = np.repeat([[1.0], [0.0]], [20, 100], axis=0)
    y = np.r_[np.ones(50), np.zeros(70)]
    model = refit(collapse(x, y), [(), (0,)], np.zeros(2))
    design = np.vstack([np.c_[np.ones(120), x], [0, 1]])
    peer = sm.GLM(np.r_[y, 0.5], design, family=sm.families.Binomial()).fit(tol=1e-12)
    assert model.separated.tolist() == [False, True]
    np.testing.assert_allclose(model.coef, peer.params, atol=1e-7)
    np.testing.assert_allclose(model.error, peer.bse, rtol=1e-5)
    ratio = 30 * math.log(0.3) + 70 * math.log(0.7) - 50 * math.log(5 / 12) - 70 * math.log(7 / 12)
    assert model.z[1] == pytest.approx(math.sqrt(2 * ratio))


@pytest.mark.parametrize("exceptions", [0, 1])
def test_a_nearly_certain_pattern_is_kept_though_bgacv_would_delete_it(exceptions):
    rng = np.random.default_rng(6)
    x = rng.integers(0, 2, (1000, 5)).astype(float)
    y = (rng.random(1000) < 0.6).astype(float)
    inside = np.flatnonzero(x[:, :3].all(axis=1))
    y[inside] = np.arange(len(inside)) >= exceptions
    assert (0, 1, 2) not in run(x, y, criterion="bgacv").final.patterns
    assert (0, 1, 2) in run(x, y).final.patterns


def test_pattern_counts_equal_enumeration():
    widths = [1, 3, 1, 2, 3]
    wanted = [sum(map(math.prod, itertools.combinations(widths, k))) for k in range(1, 6)]
    assert list(pattern_counts(widths)) == np.cumsum(wanted).tolist()


@pytest.mark.parametrize(
    ("p", "order"), [(1, 1), (20, 20), (22, 22), (200, 3), (2000, 2), (5000, 1)]
)
def test_the_default_order_is_the_highest_within_the_limit(p, order):
    assert resolve_order([1] * p, None) == order
