"""The speed and memory of `sis`, as ratios to a loop over statsmodels or scikit-learn fits."""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import statsmodels.api as sm
from common import main, peak_bytes, seconds, show
from sklearn.svm import SVC

import widefit as wf
from widefit._engine.screening.marginal import marginal

# For each family: its design, and one marginal fit by the peer. Nothing fits the exponential loss.
PEERS: dict[str, tuple[str, str, Callable[[Any, Any], Any]]] = {
    "binomial": ("binomial", "Logit", lambda x, y: sm.Logit(y, x).fit(disp=0)),
    "gaussian": ("gaussian", "OLS", lambda x, y: sm.OLS(y, x).fit().ssr),
    "poisson": ("poisson", "GLM", lambda x, y: sm.GLM(y, x, sm.families.Poisson()).fit()),
    "multinomial": ("multinomial", "MNLogit", lambda x, y: sm.MNLogit(y, x).fit(disp=0)),
    "exponential": ("binomial", "Logit", lambda x, y: sm.Logit(y, x).fit(disp=0)),
    "hinge": ("binomial", "SVC", lambda x, y: SVC(kernel="linear").fit(x[:, 1:], y)),
    "hinge, 4 classes": ("multinomial", "SVC", lambda x, y: SVC(kernel="linear").fit(x[:, 1:], y)),
    "lad": ("gaussian", "QuantReg", lambda x, y: sm.QuantReg(y, x).fit()),
    "huber": (
        "gaussian",
        "RLM",
        lambda x, y: sm.RLM(y, x).fit(start_scale=sm.robust.mad(y), update_scale=False),
    ),
    "cox": ("cox", "PHReg", lambda x, y: sm.PHReg(y[:, 0], x[:, 1:], status=y[:, 1]).fit()),
}


def loop_seconds(peer: Callable[[Any, Any], Any], sample: Any, timed: int) -> float:
    """One marginal pass by the peer, scaled up from its first `timed` features."""
    designs = [sm.add_constant(x) for x in sample.columns.take(np.arange(timed)).T]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        taken = seconds(lambda: [peer(x, sample.y) for x in designs], repeats=2, warm=False)
    return taken * sample.shape[1] / timed


def binomial() -> None:
    rows = []
    for p, asked in ((1000, 5), (100_000, 30)):
        data = wf.simulate.sis(3, "binomial", p=p).data
        work = partial(wf.sis, "y ~ .", data)
        peer = loop_seconds(PEERS["binomial"][2], work()._design.sample, 1000)
        ours, memory = seconds(work, warm=False), peak_bytes(work) / data.memory_usage().sum()
        rows.append([f"400 x {p:,}", ours, peer, peer / ours, asked, memory])
    headers = ["data", "whole fit (s)", "Logit loop (s)", "ratio", "target", "extra memory / data"]
    show("A whole iterated binomial fit beside one marginal pass", headers, rows)


def families() -> None:
    rows, base = [], None
    for name, (design, label, peer) in PEERS.items():
        sim = wf.simulate.sis(2 if design == "multinomial" else 3, design, 400)
        work = partial(wf.sis, sim.formula, sim.data, family=name.split(",")[0], tune="ebic")
        fit, whole = work(), seconds(work)
        sample, base = fit._design.sample, base or whole
        one = seconds(partial(marginal, sample.columns, fit._view.settings.loss(sample)))
        loop = loop_seconds(peer, sample, 30 if name == "cox" else 100)
        rows.append([name, one, label, loop, loop / one, whole, whole / base])
    headers = [
        "family",
        "marginal pass (s)",
        "peer",
        "peer's loop (s)",
        "ratio (target 30)",
        "whole fit (s)",
        "over binomial (at most 20)",
    ]
    show("Every family at 400 x 1,000, tuned by EBIC", headers, rows)


def tuned_by_cv() -> None:
    rows, base = [], None
    for name, (design, _, _) in PEERS.items():
        sim = wf.simulate.sis(2 if design == "multinomial" else 3, design, 400)
        taken = seconds(
            partial(wf.sis, sim.formula, sim.data, family=name.split(",")[0], tune="cv"), 1
        )
        base = base or taken
        rows.append([name, taken, taken / base])
    headers = ["family", "whole fit (s)", "over binomial"]
    show("Every family at 400 x 1,000, tuned by cross-validation", headers, rows)


def selectors() -> None:
    from abess import LogisticRegression
    from skglm import GeneralizedLinearEstimator
    from skglm.datafits import Logistic
    from skglm.penalties import L1
    from skglm.solvers import ProxNewton

    sim = wf.simulate.sis(3, "binomial", p=10_000)
    x, y = np.asfortranarray(sim.data.iloc[:, 1:]), sim.data["y"].to_numpy()

    def lasso_path() -> Any:
        model = GeneralizedLinearEstimator(Logistic(), L1(1.0), ProxNewton(warm_start=True))
        scores = []
        for lam in np.abs(x.T @ (y - y.mean())).max() / len(y) * np.geomspace(1, 0.05, 20):
            model.penalty.alpha = lam
            coef = model.fit(x, y).coef_.ravel()
            deviance = 2 * np.logaddexp(0, (1 - 2 * y) * (x @ coef + model.intercept_)).sum()
            price = np.log(len(y)) + 2 * np.log(x.shape[1])
            scores.append(
                (deviance + price * np.count_nonzero(coef), np.flatnonzero(coef).tolist())
            )
        return min(scores)[1]

    ways = {
        "widefit sis": lambda: wf.sis("y ~ .", sim.data)._model.terms,
        "abess, sizes 0 to 16": lambda: np.flatnonzero(
            LogisticRegression(support_size=range(17), ic_type="ebic").fit(x, y).coef_
        ),
        "skglm lasso, 20 lambdas": lasso_path,
    }
    rows = []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for name, work in ways.items():
            kept, taken = set(work()), seconds(work, repeats=2, warm=False)
            rows.append(
                [
                    name,
                    taken,
                    taken / (rows[0][1] if rows else taken),
                    len(kept & set(range(5))),
                    len(kept),
                ]
            )
    headers = ["selector", "seconds", "over sis", "true features (of 5)", "size"]
    show("Other selectors, by EBIC: binomial Case 3, 400 x 10,000", headers, rows)


if __name__ == "__main__":
    main(binomial, families, tuned_by_cv, selectors)
