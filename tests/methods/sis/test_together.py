from itertools import pairwise

import cvxpy as cp
import numpy as np
import pandas as pd
import pytest

import widefit as wf


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(200, 6)), columns=list("abcdeu"))
    data["g"], data["h"] = rng.choice(list("pqrs"), (2, 200))
    signal = data["a"] + 2 * (data["g"] == "r") + np.cos(2 * data["u"]) * 2
    return data.assign(y=signal + rng.normal(size=200) / 2)


FORMULA = "y ~ a + b + c + d + e + g + h + bs(u, df=6)"


@pytest.mark.parametrize("options", [{}, {"tune": "cv"}, {"penalty": "lasso", "tune": "bic"}])
def test_terms_are_whole_all_along_the_path(data, options):
    fit = wf.sis(FORMULA, data, together=True, **options)
    for start, width in (("g[", 3), ("bs(", 6)):
        assert sum(name.startswith(start) for name in fit.selected) == width
        inside = fit.path.loc[:, fit.path.columns.str.startswith(start)] != 0
        assert set(inside.sum(axis=1)) == {0, width}


def test_columns_enter_one_by_one_otherwise(data):
    assert sum(name.startswith("g[") for name in wf.sis(FORMULA, data, tune="ebic").selected) == 1


def test_the_reference_level_does_not_matter(data):
    other = data.assign(g=pd.Categorical(data["g"], list("rsqp")))
    one, two = (wf.sis(FORMULA, d, together=True, penalty="lasso").fitted for d in (data, other))
    assert one.to_numpy() == pytest.approx(two.to_numpy(), abs=1e-5)


def test_the_path_is_the_group_lasso(data):
    path = wf.sis(FORMULA, data, together=True, penalty="lasso", iterate=False)._model.stage.path
    problem, point = path.problem, 8
    beta, edges = cp.Variable(len(problem.z)), [*problem.starts, len(problem.z)]
    norms = [np.sqrt(b - a) * cp.norm(beta[a:b]) for a, b in pairwise(edges[1:])]
    error = cp.sum_squares(problem.z.T @ beta - problem.loss.data[0]) / (2 * len(data))
    cp.Problem(cp.Minimize(error + path.lambdas[point] * sum(norms))).solve()
    assert path.betas[point, :, 0] == pytest.approx(beta.value, abs=1e-4)
