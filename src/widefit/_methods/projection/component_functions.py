"""`spca`, `spls` and `scca`."""

from typing import Any, Literal, TypeVar

from widefit._arguments import choice, count, flag
from widefit._core.arrays import Rng
from widefit._design.call import Call
from widefit._methods.projection.arguments import (
    check_components,
    lams,
    split_count,
    taus,
    warn_unless,
)
from widefit._methods.projection.component_results import ComponentFit, SCCAFit, SPCAFit, SPLSFit
from widefit._methods.projection.components import Components

F = TypeVar("F", bound=ComponentFit)


def spca(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    components: int = 2,
    lam: Any = None,
    constraint: str = "orthogonal",
    splits: int = 10,
    standardize: bool = False,
    missing: str = "drop",
    seed: int | Rng | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SPCAFit:
    """Sparse principal components, by projection (Qi, Luo, Carroll and Zhao, 2015).

    Each component u maximises the variance of Xu subject to (1 - lam) |u|_2^2 + lam |u|_1^2 <= 1
    and to the constraint with the earlier ones.

    Parameters
    ----------
    formula, data : str, table
        The features, with no response: `"~ ."`.
    x : array or table
        In place of `formula` and `data`.
    components : int
    lam : number or list, optional
        From 0 (ordinary PCA) to below 1 (the sparsest). From a list, by default 0.001 to 0.5, the
        largest is taken that keeps 80% of the most variance that any explains on held-out rows.
    constraint : {"orthogonal", "uncorrelated"}
        Orthogonal loadings, or uncorrelated scores. Sparse components cannot have both.
    splits : int
        The number of random splits for tuning, each holding out a third of the rows.
    standardize : bool
        Scale the features to a standard deviation of one. Use it when their units differ.
    missing : {"drop", "median", "raise"}
    seed : int, Generator or None
    n_jobs : int, optional
        Workers for the splits. The result does not depend on it.
    progress : bool or "auto"

    Returns
    -------
    SPCAFit

    Examples
    --------
    >>> import widefit as wf
    >>> genes, _ = wf.datasets.nutrimouse(split=True)
    >>> fit = wf.spca("~ .", genes, lam=0.1)
    >>> fit.scores.shape, len(fit.selected) < 40
    ((40, 2), True)
    """
    return _fit(SPCAFit, "pca", Call.of(spca, locals()))


def spls(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    components: int = 2,
    lam: Any = None,
    constraint: str = "orthogonal",
    splits: int = 10,
    validation: Any = None,
    standardize: bool = False,
    missing: str = "drop",
    seed: int | Rng | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SPLSFit:
    """Sparse partial least squares, by projection (Qi, Luo, Carroll and Zhao, 2015).

    Each component u maximises the summed squared covariance of Xu with the responses, subject to
    (1 - lam) |u|_2^2 + lam |u|_1^2 <= 1 and to the constraint with the earlier ones. The responses
    are then regressed on the scores.

    Parameters
    ----------
    formula, data : str, table
        One or more numeric responses and the features, as `"y1 + y2 ~ ."`.
    x, y : arrays or tables
        In place of `formula` and `data`.
    components : int
    lam : number or list, optional
        From 0 (ordinary PLS) to below 1 (the sparsest). From a list, by default 0.001 to 0.5, the
        largest is taken whose squared error on held-out rows is within 1% of the least.
    constraint : {"orthogonal", "uncorrelated"}
        Orthogonal loadings, or uncorrelated scores. Sparse components cannot have both.
    splits : int
        The number of random splits for tuning, each holding out a third of the rows.
    validation : table or (x, y), optional
        Rows to tune on, in place of splits. They are not fitted.
    standardize : bool
        Scale features and responses to a standard deviation of one. Use it when units differ.
    missing : {"drop", "median", "raise"}
    seed : int, Generator or None
    n_jobs : int, optional
        Workers for the splits. The result does not depend on it.
    progress : bool or "auto"

    Returns
    -------
    SPLSFit

    Examples
    --------
    >>> import widefit as wf
    >>> genes, lipids = wf.datasets.nutrimouse(split=True)
    >>> wf.spls(x=genes, y=lipids, standardize=True).predict(genes).shape
    (40, 21)
    """
    return _fit(SPLSFit, "pls", Call.of(spls, locals()))


def scca(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    components: int = 2,
    tau: Any = None,
    lam: Any = None,
    constraint: str = "orthogonal",
    splits: int = 10,
    validation: Any = None,
    standardize: bool = True,
    missing: str = "drop",
    seed: int | Rng | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SCCAFit:
    """Sparse canonical correlation analysis, by projection (Qi, Luo, Carroll and Zhao, 2015).

    Each pair (u, v) maximises the covariance of Xu and Yv, subject to var(Xu) + tau N(u) <= 1, to
    the same for v, and to the constraint with the earlier pairs, where
    N(u) = (1 - lam) |u|_2^2 + lam |u|_1^2. Both features and responses are selected.

    Parameters
    ----------
    formula, data : str, table
        The two blocks of numeric columns, as `"y1 + y2 ~ ."`.
    x, y : arrays or tables
        In place of `formula` and `data`.
    components : int
        The number of pairs, at most the columns of the smaller block.
    tau : number or list, optional
        The weight of the penalty, above 0, in units of each block's median variance. A list is the
        grid: by default 0.1 to 10, growing if the best point is at an end.
    lam : number or list, optional
        From 0 (every column) to below 1 (the sparsest). By default, 0.01 to 0.5. Tuning maximises
        the pairs' mean correlation on held-out rows.
    constraint : {"orthogonal", "uncorrelated"}
        Orthogonal loadings, or uncorrelated scores. Sparse components cannot have both.
    splits : int
        The number of random splits for tuning, each holding out a third of the rows.
    validation : table or (x, y), optional
        Rows to tune on, in place of splits. They are not fitted.
    standardize : bool
        Scale both blocks' columns to a standard deviation of one.
    missing : {"drop", "median", "raise"}
    seed : int, Generator or None
    n_jobs : int, optional
        Workers for the splits. The result does not depend on it.
    progress : bool or "auto"

    Returns
    -------
    SCCAFit

    Examples
    --------
    >>> import widefit as wf
    >>> genes, lipids = wf.datasets.nutrimouse(split=True)
    >>> fit = wf.scca(x=genes, y=lipids, tau=1, lam=0.15)
    >>> bool(fit.explained["correlation"].iloc[0] > 0.9)
    True
    """
    return _fit(SCCAFit, "cca", Call.of(scca, locals()))


def _fit(result: type[F], method: Literal["pca", "pls", "cca"], call: Call) -> F:
    given = call.arguments
    grids = taus(given.get("tau")), lams(given["lam"])
    design = call.design("none" if method == "pca" else "matrix")
    n, p = design.sample.shape
    most, why = min(n - 1, p), "fewer than the rows, and no more than the features"
    if method == "cca":
        most, why = min(most, design.sample.y.shape[1]), f"{why} or the responses"
    procedure = Components(
        method,
        count("components", given["components"], 1, most, why),
        *grids,
        constraint=choice("constraint", given["constraint"], ("orthogonal", "uncorrelated")),
        splits=split_count(given["splits"]),
        standardize=flag("standardize", given["standardize"]),
    )
    fit = result._run(call, design, procedure)
    check_components(fit._model.x.coef.shape[1], procedure.components)
    warn_unless(fit._model.converged)
    return fit
