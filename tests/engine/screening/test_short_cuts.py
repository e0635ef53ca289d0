"""Screening by the short cuts for large data, against screening every dense column in full."""

import numpy as np
import pytest
import scipy.sparse
from bed_reader import to_bed

from widefit._design.inputs.genotypes import open_genotypes
from widefit._engine import families
from widefit._engine.matrix.columns import Columns
from widefit._engine.matrix.joined import join
from widefit._engine.matrix.kinds import columns_of
from widefit._engine.matrix.scaling import standardize
from widefit._engine.model.sample import Sample
from widefit._engine.screening import conditional, shortlist
from widefit._engine.screening.marginal import marginal

N, P = 203, 150


def _loss(family, eta, rng, weights=None):
    nothing, noisy = Columns(np.empty((len(eta), 0))), eta + rng.logistic(size=len(eta))
    if family == "gaussian":
        sample = Sample(nothing, 100 + 3 * noisy, "numeric", weights=weights)
    elif family == "cox":
        times = np.column_stack([rng.exponential(np.exp(-eta)), rng.random(len(eta)) < 0.7])
        sample = Sample(nothing, times, "survival")
    else:
        cuts = np.quantile(noisy, [0.8] if family == "binomial" else [0.3, 0.8])
        sample = Sample(
            nothing, np.digitize(noisy, cuts), "classes", len(cuts) + 1, weights=weights
        )
    return families.FAMILIES[family].loss(sample)


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial"])
@pytest.mark.parametrize("kind", ["packed", "sparse"])
def test_single_fits_are_those_of_the_dense_columns(kind, family, weighted, tmp_path):
    rng = np.random.default_rng(0)
    x = rng.binomial(2, np.geomspace(0.4, 0.002, P), (N, P)).astype(float)
    x[:, 1], x[:, 2] = 0, 2
    rows = rng.permutation(N)[:180]
    loss = _loss(family, x[rows, 0], rng, rng.uniform(0.5, 2, 180) if weighted else None)
    if kind == "packed":
        x[:, 3:][rng.random((N, P - 3)) < 0.02] = np.nan
        to_bed(tmp_path / "study.bed", x)
        source = open_genotypes(tmp_path / "study.bed", "x")
    else:
        x[:, 4:] *= rng.lognormal(size=(N, P - 4)) * np.geomspace(1e-6, 1e6, P - 4)
        x[:, 3] += 1e8
        source = scipy.sparse.csc_array(x)
    fills = rng.choice([0, 0.5, 1], P)
    columns, covariate = columns_of(source, rows, fills), Columns(rng.normal(size=(180, 1)))
    assert len(columns.value_counts(np.arange(180) % 2, 2, loss.weights).columns) > 0.9 * P

    joined = join([covariate, columns])
    # Values that are not whole numbers are fitted row by row.
    found, expected = (marginal(c, loss) for c in (joined, Columns(np.pi * joined.dense())))
    np.testing.assert_array_equal(found.constant, expected.constant)
    np.testing.assert_allclose(found.total, expected.total, rtol=1e-6)
    np.testing.assert_allclose(found.score, expected.score, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(found.slope[:20], np.pi * expected.slope[:20], rtol=1e-3, atol=1e-6)


@pytest.mark.parametrize("members", [0, 4, 30])
@pytest.mark.parametrize("family", ["gaussian", "binomial", "multinomial", "cox"])
def test_a_shortlist_holds_a_feature_that_the_current_set_hides(family, members, monkeypatch):
    monkeypatch.setattr(shortlist, "_LEAST_CELLS", 0)
    rng = np.random.default_rng(1)
    common = rng.normal(size=(600, 1))
    x = common + rng.normal(size=(600, 2000))
    x[:, 1999] = common[:, 0]
    loss = _loss(family, 1.5 * (x[:, :3].sum(axis=1) - 3 * x[:, 1999]), rng)
    current = np.arange(members)
    z = standardize(x[:, current])[0].T
    quick, full = (
        conditional.recruit(Columns(x), loss, z, 3, exclude=current, prove=False, quick=quick)
        for quick in (True, False)
    )
    assert not members or quick.features[0] == 1999
    np.testing.assert_array_equal(quick.features, full.features)
    np.testing.assert_allclose(quick.gain, full.gain, rtol=1e-6)
