"""The public function `rank_features`."""

import numbers
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np

from widefit._arguments import count, documented, flag, number
from widefit._design.call import Call
from widefit._engine.adapters.classifiers import NAMES, check_classifier
from widefit._errors import ArgumentError, warn
from widefit._methods.ranking.procedure import OWN_CLASSIFIERS, RULES, Ranking
from widefit._methods.ranking.result import RankingFit
from widefit._methods.ranking.scrambled import SMALLEST_ALPHA

_PAPERS_ALPHA = 0.2


@documented
def rank_features(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    cut: str | int | float = "auto",
    alpha: float | None = None,
    limit: int | None = None,
    classifier: Any = "auto",
    standardize: bool = True,
    keep: Hashable | Iterable[Hashable] = (),
    groups: Any = None,
    weights: Any = None,
    missing: str = "drop",
    seed: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> RankingFit:
    """Rank features by their marginal logistic loss, keep the best, and classify on them.

    The method of Hall, Jin and Miller (2014) suits classes that differ a little in each of
    hundreds or thousands of features.

    Parameters
    ----------
    formula, data : str, table
        Such as `"y ~ ."`, and a pandas, polars or pyarrow table. The response holds classes.
    x, y : table or matrix, array
        In place of both. A matrix is read in blocks: it may be a memory map, a sparse matrix, a
        Dask array or the path of a PLINK `.bed` file.
    cut : {"auto", "threshold", "changepoint", "blocks"}, int or float
        How many features to keep, beside `keep`. "auto" takes the best of 1, 3, 10, 30, ... in
        cross-validation. The paper's rules keep those whose loss is below the `alpha` quantile of
        scrambled losses; those before the change in the ratio of observed to scrambled losses; or
        blocks of n while that helps. Or give a number, or a share between 0 and 1.
    alpha : float, optional
        The share of useless features that "threshold" lets through; by default 0.2. Giving it
        turns "auto" into "threshold".
    limit : int, optional
        The most features to keep, whatever `cut` says (the paper's q).
    classifier : {"auto", "ridge", "centroid", "svm", "forest", "logistic", "knn"} or a classifier
        "ridge" is tuned, and shrinks the weaker features most. "auto" takes it for the automatic
        cut and beside covariates, and otherwise the paper's "centroid". Any scikit-learn
        classifier will do too.
    standardize : bool
        Whether the centroid's distances are in each feature's standard deviation within the
        classes, or in its own units as in the paper. Other classifiers get standardised features.
    {study}
    {shared}

    Examples
    --------
    >>> import widefit as wf
    >>> train, test = wf.datasets.khan(split=True)
    >>> fit = wf.rank_features("tumor ~ .", train, cut=50)
    >>> fit.ranking.shape
    (2308, 4)
    >>> bool((fit.predict(test) == test["tumor"]).mean() >= 0.9)
    True
    """
    call = Call.of(rank_features, locals())
    cut = _checked_cut(cut)
    cut = "threshold" if cut == "auto" and alpha is not None else cut
    alpha = number("alpha", _PAPERS_ALPHA if alpha is None else alpha, SMALLEST_ALPHA, 1, "[)")
    limit = None if limit is None else count("limit", limit)
    standardize = flag("standardize", standardize)
    design = call.design("classes", blocks=True)
    covariates = len(design.sample.keep)
    ranked = design.sample.shape[1] - covariates
    if not ranked:
        raise ArgumentError("`keep` names every term, which leaves no feature to rank.")
    if isinstance(cut, int):
        count("cut", cut, 1, ranked, "the number of features")
    names = ("auto", *OWN_CLASSIFIERS, *NAMES)
    classifier = check_classifier(classifier, names=names, labels=design.response.levels)
    if isinstance(classifier, str) and classifier == "auto":
        classifier = "ridge" if standardize and (cut == "auto" or covariates) else "centroid"
    procedure = Ranking(cut, alpha, limit, classifier, standardize)
    if not standardize and procedure.own != "centroid":
        raise ArgumentError("`standardize=False` works only with `classifier='centroid'`.")
    fit = RankingFit._run(call, design, procedure)
    if cut == "auto":
        fit._secure_summary()
    for notice in fit._view.convergence_notes():
        warn(notice)
    return fit


def _checked_cut(cut: Any) -> str | int | float:
    if isinstance(cut, str):
        if cut in RULES:
            return cut
    elif isinstance(cut, numbers.Real) and not isinstance(cut, bool):
        if isinstance(cut, numbers.Integral) and int(cut) >= 1:
            return int(cut)
        if 0 < float(cut) <= 1:
            return float(cut)
    raise ArgumentError(
        f"`cut` must be one of {', '.join(map(repr, RULES))}, a whole number of features, or a "
        f"share of them above 0 and up to 1.0; got {cut!r}."
    )
