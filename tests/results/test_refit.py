"""Refits, survival curves and residuals under a study's design, against statsmodels and R."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import widefit as wf


def cohort(n=120):
    """Tied times, entries that tie with events, three sites, and subjects of three rows."""
    rng = np.random.RandomState(0)  # Its stream never changes, and R's results rest on it.
    data = pd.DataFrame(rng.normal(size=(n, 2)).round(2), columns=["a", "b"])
    site, link = rng.randint(3, size=n), 0.8 * data.a - 0.5 * data.b
    entry = rng.randint(4, size=n)
    return data.assign(
        site=np.array(["north", "south", "west"])[site],
        entry=entry,
        time=entry + np.ceil(rng.exponential(4 * (1 + site) * np.exp(-link))),
        event=(rng.rand(n) < 0.8) * 1,
        w=rng.randint(1, 5, size=n),
        id=np.arange(n) // 3,
        number=link + rng.normal(size=n),
        binary=(link > rng.logistic(size=n)) * 1,
        count=rng.poisson(np.exp(link)),
        kind=np.array(list("pqr"))[np.digitize(link + rng.logistic(size=n), [-1, 1])],
    )


DATA = cohort()
X = sm.add_constant(DATA[["a", "b"]])
COX = "Surv(entry, time, event) ~ a + b + strata(site)"


def kept(formula, data=DATA, **options):
    """A fit that holds both features, with no penalty."""
    return wf.sis(formula, data, keep=["a", "b"], **options)


# survival::coxph(Surv(entry, time, event) ~ a + b + strata(site), ties = ...), with `weights = w,
# robust = TRUE` or `cluster = id`: the coefficients, and then their errors.
@pytest.mark.parametrize(
    ("ties", "study", "expected"),
    [
        ("breslow", {}, [0.53508582, -0.47463521, 0.11811047, 0.12143778]),
        ("breslow", {"weights": "w"}, [0.53809225, -0.44669355, 0.10776390, 0.12906808]),
        ("breslow", {"groups": "id"}, [0.53508582, -0.47463521, 0.08185630, 0.10516965]),
        ("efron", {}, [0.57073035, -0.50233717, 0.11934142, 0.12196345]),
        ("efron", {"weights": "w"}, [0.58469566, -0.46709109, 0.11354680, 0.13542182]),
        ("efron", {"groups": "id"}, [0.57073035, -0.50233717, 0.08631192, 0.11172668]),
        (
            "efron",
            {"weights": "w", "groups": "id"},
            [0.58469566, -0.46709109, 0.09761511, 0.13295811],
        ),
    ],
)
def test_a_cox_refit_equals_rs(ties, study, expected):
    refit = kept(COX, ties=ties, **study).refit()
    assert_allclose([*refit.params, *refit.bse], expected, atol=1e-7)
    assert_allclose(refit.conf_int()[:, 1], refit.params + 1.959964 * refit.bse, atol=1e-6)
    assert "not adjusted for selection" in " ".join(str(refit.summary()).split())


def test_survival_curves_and_residuals_equal_rs():
    """survfit() and residuals() of that model, with weights and Efron's rule."""
    fit = kept(COX, ties="efron", weights="w")
    new = pd.DataFrame({"a": 0.5, "b": -1.0, "site": ["west", "north", None]})
    curves = fit.survival(new, [2, 5, 1000])
    assert_allclose(
        curves.iloc[:2, :2].to_numpy().ravel(),
        [0.77866291, 0.51094044, 0.37621716, 0.09158829],
        atol=1e-6,
    )
    assert curves.iloc[2].isna().all()
    assert curves[1000].isna().all()
    assert_allclose(fit.residuals[:4], [0.71679585, 0.67147316, 0.68987204, -0.02153342], atol=1e-6)
    assert_allclose(fit.survival(times=5), fit.survival(DATA, 5))
    with pytest.raises(wf.DataError, match="no baseline hazard"):
        fit.survival(new.assign(site="east"))


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("groups", [None, "id"])
@pytest.mark.parametrize(
    ("response", "family"), [("number", "gaussian"), ("binary", "binomial"), ("count", "poisson")]
)
def test_a_weighted_refit_equals_statsmodels(response, family, groups):
    refit = kept(f"{response} ~ a + b", family=family, weights="w", groups=groups).refit()
    errors = {"cov_type": "HC0"}
    if groups:
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": DATA.id}}
    link = getattr(sm.families, family.capitalize())()
    peer = sm.GLM(DATA[response], X, link, var_weights=DATA.w).fit(tol=1e-12, **errors)
    assert_allclose([refit.params, refit.bse], [peer.params, peer.bse], atol=1e-7)


def test_a_clustered_multinomial_refit_equals_statsmodels():
    refit = kept("kind ~ a + b", groups="id").refit()
    peer = sm.MNLogit(DATA.kind, X).fit(disp=0, cov_type="cluster", cov_kwds={"groups": DATA.id})
    assert_allclose([refit.params, refit.bse], [peer.params, peer.bse], atol=1e-7)
    assert "cluster" in str(refit.summary())


def test_a_weighted_multinomial_refit_equals_one_on_repeated_rows():
    refit, rows = kept("kind ~ a + b", weights="w").refit(), DATA.index.repeat(DATA.w)
    errors = {"cov_type": "cluster", "cov_kwds": {"groups": rows, "use_correction": False}}
    peer = sm.MNLogit(DATA.kind[rows], X.loc[rows]).fit(disp=0, **errors)
    assert_allclose([refit.params, refit.bse], [peer.params, peer.bse], atol=1e-7)
    assert "are not" in str(refit.summary())


def test_a_weighted_huber_refit_solves_its_equations_and_has_their_sandwich():
    fit = kept("number ~ a + b", family="huber", weights="w")
    refit, bend, x = fit.refit(), 1.345 * fit.glance()["scale"][0], X.to_numpy()
    residuals = (DATA.number - x @ refit.params.to_numpy()).to_numpy()
    scores = x.T * (DATA.w.to_numpy() * residuals.clip(-bend, bend))
    assert_allclose(scores.sum(axis=1), 0, atol=1e-5)
    influence = np.linalg.solve(x.T * (DATA.w.to_numpy() * (abs(residuals) < bend)) @ x, scores)
    assert_allclose(refit.bse, np.linalg.norm(influence, axis=1), rtol=1e-5)
    assert refit.summary()


def test_a_weighted_lad_refit_equals_one_on_repeated_rows():
    refit = kept("number ~ a + b", family="lad", weights="w").refit()
    rows = DATA.index.repeat(DATA.w)
    peer = sm.QuantReg(DATA.number[rows], X.loc[rows]).fit()
    assert_allclose(refit.params, peer.params, atol=2e-3)
    assert (refit.bse > peer.bse.to_numpy()).all()  # Repeats are no new evidence.
    assert refit.summary()


def test_only_a_short_blend_has_a_refit():
    dense = wf.blend("number ~ a + b + count", DATA)
    for member in (dense.refit, dense.confirm):
        with pytest.raises(wf.ArgumentError, match=r"update\(size="):
            member()
    short = dense.update(size=2)
    peer = sm.OLS(DATA.number, sm.add_constant(DATA[short.selected])).fit()
    assert_allclose(short.refit().params, peer.params)
    assert len(short.confirm().table) == 2
