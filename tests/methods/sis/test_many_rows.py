"""The short cuts of `sis` and `blend` for many rows, against the same fits without them."""

import numpy as np
import pandas as pd
import pytest

import widefit as wf
from widefit._engine import tall


@pytest.mark.parametrize("method", ["explicit", "auto", "blend"])
def test_a_few_rows_stand_in_for_many(method, monkeypatch):
    rng = np.random.default_rng(0)
    x = rng.normal(size=(2600, 15)) + rng.normal(size=(2600, 1)) + 50
    x[:, 14] = x[:, 2] + x[:, 3]
    data = pd.DataFrame(x).add_prefix("x").assign(y=x[:, :2] @ [1, -0.2] + rng.normal(size=2600))
    shared = {"keep": "x4", "weights": rng.uniform(0.5, 2, 2600)}

    def fit():
        if method == "blend":
            return wf.blend("y ~ .", data, **shared)
        return wf.sis("y ~ .", data, tune="auto" if method == "auto" else "bic", **shared)

    quick = fit()
    monkeypatch.setattr(tall, "MANY_ROWS", np.inf)
    full = fit()
    pd.testing.assert_series_equal(quick.coef, full.coef, atol=1e-7)
    pd.testing.assert_frame_equal(quick.tuning, full.tuning, atol=1e-6)


@pytest.mark.parametrize("weak", [0, 0.07])
def test_one_fold_ends_the_contest_only_if_the_truth_is_short(weak):
    rng = np.random.default_rng(1)
    x = rng.normal(size=(2000, 600))
    y = x[:, :3] @ [2, -2, 2] + weak * x[:, 3:203].sum(axis=1) + rng.normal(size=2000)
    fit = wf.sis(x=x, y=y)
    if weak:
        assert "In 5 folds" in " ".join(str(fit.summary()).split())
    else:
        assert fit.selected == ["x1", "x2", "x3"]
        assert "in the first fold" in " ".join(str(fit.summary()).split())


def test_many_true_features_are_all_recruited():
    rng = np.random.default_rng(2)
    x = rng.normal(size=(2000, 300))
    fit = wf.sis(x=x, y=x[:, :60].sum(axis=1) + rng.normal(size=2000))
    assert set(fit.selected) == {f"x{j}" for j in range(1, 61)}
