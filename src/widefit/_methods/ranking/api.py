"""The public function `rank_features`."""

import numbers
from typing import Any

import numpy as np

from widefit._arguments import count, documented, flag, number
from widefit._design.call import Call
from widefit._engine.classifiers import NAMES, check_classifier
from widefit._errors import ArgumentError, warn
from widefit._methods.ranking.procedure import RULES, Ranking
from widefit._methods.ranking.report import convergence_notes
from widefit._methods.ranking.result import RankingFit
from widefit._methods.ranking.scrambled import SMALLEST_ALPHA


@documented
def rank_features(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    cut: str | int | float = "threshold",
    alpha: float = 0.2,
    limit: int | None = None,
    classifier: Any = "centroid",
    standardize: bool = True,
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
    cut : {"threshold", "changepoint", "blocks"}, int or float
        How many features to keep: those whose loss is below the `alpha` quantile of scrambled
        losses; those before the change in the ratio of observed to scrambled losses; as many
        as cross-validation favours; this number; or this share, between 0 and 1.
    alpha : float
        For "threshold", the share of useless features that are let through.
    limit : int, optional
        The most features to keep, whatever `cut` says (the paper's q).
    classifier : {"centroid", "svm", "forest", "logistic", "knn"} or a scikit-learn classifier
    standardize : bool
        Whether the centroid's distances are in each feature's standard deviation within the
        classes, or in its own units as in the paper. Other classifiers get standardised features.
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
    procedure = Ranking(
        cut=_checked_cut(cut),
        alpha=number("alpha", alpha, SMALLEST_ALPHA, 1, "[)"),
        limit=None if limit is None else count("limit", limit),
        classifier=check_classifier(classifier, names=("centroid", *NAMES)),
        standardize=flag("standardize", standardize),
    )
    if not standardize and not procedure.by_centroid:
        raise ArgumentError("`standardize=False` works only with `classifier='centroid'`.")
    design = call.design("classes", blocks=True)
    if isinstance(procedure.cut, int):
        count("cut", cut, 1, design.sample.shape[1], "the number of features")
    fit = RankingFit._run(call, design, procedure)
    for notice in convergence_notes(fit._model):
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
