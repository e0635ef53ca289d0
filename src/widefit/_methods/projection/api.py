"""The public functions `srp`, `sda`, `spca`, `spls` and `scca`."""

from typing import Any, Literal, TypeVar

from widefit._arguments import choice, count, documented, flag, grid
from widefit._design.call import Call
from widefit._engine.folds.splits import MOST_SPLITS, enough_splits
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Rng
from widefit._errors import ArgumentError, TooLargeError
from widefit._methods.projection import discriminant, regression
from widefit._methods.projection.components import CCA_LAMS, CCA_TAUS, LAMS, Components
from widefit._methods.projection.discriminant import Discriminant
from widefit._methods.projection.regression import Regression
from widefit._methods.projection.result import (
    ComponentFit,
    SCCAFit,
    SDAFit,
    SPCAFit,
    SPLSFit,
    SRPFit,
)
from widefit._report.summary import count_of

F = TypeVar("F", bound=ComponentFit)

# In multiplications: hours on one core, and the least that a solve costs. It makes several passes.
_MOST_WORK, _OVERHEAD, _PASSES = 2e14, 1e6, 10


@documented
def srp(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    tau: Any = None,
    lam: Any = None,
    splits: int | None = None,
    validation: Any = None,
    standardize: bool | None = None,
    shrink: bool = True,
    keep: Any = (),
    groups: Any = None,
    weights: Any = None,
    preprocess: Any = None,
    blocks: Any = None,
    align: bool = False,
    missing: str = "drop",
    seed: int | Rng | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SRPFit:
    """Sparse regression by projection (Qi, Luo, Carroll and Zhao, 2015).

    The direction is that of the b that minimises |y - Xb|^2 + tau N(b), where
    N(b) = (1 - lam) |b|_2^2 + lam |b|_1^2. The length is then found by projecting y on Xb, so the
    penalty selects features without shrinking the fit.

    Parameters
    ----------
    {data}
    tau : number or list, optional
        The weight of the penalty, above 0, in the units of X'X. A list is the grid. By default the
        grid follows the scale of X, and grows if the best point is at an end.
    lam : number or list, optional
        From 0 (ridge's direction) to below 1 (the sparsest). By default, 0 to 0.9.
    splits : int, optional
        The number of random splits, each holding out a third of the rows. By default ten, or on
        large tables fewer unless `lam` is given.
    {validation}
    standardize : bool, optional
        Scale the features to a standard deviation of one. Use it when their units differ. By
        default that is done only if `preprocess` is given for several blocks.
    shrink : bool
        Multiply the coefficients by the factor that best predicts the held-out rows, also when
        `tau` and `lam` are given. False is the paper's estimate.
    {study}
    {shared}

    Examples
    --------
    >>> import widefit as wf
    >>> sim = wf.simulate.srp(1)
    >>> fit = wf.srp("y ~ .", sim.data, validation=sim.draw(50))
    >>> set(sim.truth) <= set(fit.selected)
    True
    """
    call = Call.of(srp, locals())
    design = call.design("numeric")
    mixed = preprocess not in (None, "none") and design.sample.blocks is not None
    procedure = Regression(**_shared(call, mixed), shrink=flag("shrink", shrink))
    _check_work(design.sample, procedure, len(regression.TAUS), len(regression.LAMS), 1)
    return SRPFit._run(call, design, procedure)


@documented
def sda(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    tau: Any = None,
    lam: Any = None,
    splits: int | None = None,
    validation: Any = None,
    standardize: bool = True,
    uncorrelated: str = "both",
    components: int | None = None,
    calibration: str = "auto",
    keep: Any = (),
    groups: Any = None,
    weights: Any = None,
    preprocess: Any = None,
    blocks: Any = None,
    align: bool = False,
    missing: str = "drop",
    seed: int | Rng | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SDAFit:
    """Sparse discriminant analysis with uncorrelated components (Qi, Luo, Carroll and Zhao, 2015).

    Each component a maximises the between-class variance a'Sb a, subject to a'Sw a + tau N(a) <= 1
    and to zero correlation with the earlier ones, where N(a) = (1 - lam) |a|_2^2 + lam |a|_1^2.
    A row goes to the class whose mean score is nearest.

    Parameters
    ----------
    {data}
    tau : number or list, optional
        The weight of the penalty, above 0, in the units of a feature's variance. A list is the
        grid. By default the grid follows the scale of X, and grows if the best point is at an end.
    lam : number or list, optional
        From 0 (every feature) to below 1 (the sparsest). By default, 0 to 0.5.
    splits : int, optional
        The number of stratified splits, each holding out a third of the rows. They also calibrate
        the probabilities, so they are drawn even when `tau` and `lam` are given. By default ten,
        or with many rows or classes fewer unless `lam` is given.
    {validation}
    standardize : bool
        Scale the features by their spread within classes.
    uncorrelated : {"both", "within", "between"}
        Which correlations of the components are zero: the paper's sdaBP, sdaBP2 and sdaBP3.
    components : int, optional
        By default, one fewer than the classes.
    calibration : {"auto", "relative", "absolute"}
        Whether probabilities follow the distances to the centroids as they are, or relative to the
        centroids' own spread, which is more accurate on wide data. "auto" is "relative" unless
        `lam` is given.
    {study}
    {shared}

    Examples
    --------
    >>> import widefit as wf
    >>> sim = wf.simulate.sda(3)
    >>> fit = wf.sda("y ~ .", sim.data)
    >>> test = sim.draw(500)
    >>> bool((fit.predict(test) == test["y"]).mean() > 0.95)
    True
    """
    call = Call.of(sda, locals())
    shared = _shared(call)
    design = call.design("classes")
    calibration = choice("calibration", calibration, ("auto", "relative", "absolute"))
    most = min(design.sample.n_classes - 1, _n_features(design.sample))
    if components is not None:
        why = "fewer than the classes, and no more than the features"
        components = count("components", components, 1, most, why)
    procedure = Discriminant(
        **shared,
        uncorrelated=choice("uncorrelated", uncorrelated, ("both", "within", "between")),
        components=components,
        relative=lam is None if calibration == "auto" else calibration == "relative",
    )
    sizes = len(discriminant.TAUS), len(discriminant.LAMS), components or most
    _check_work(design.sample, procedure, *sizes)
    fit = SDAFit._run(call, design, procedure)
    if components is not None:
        _check_components(fit._view.n_components, components)
    return fit


@documented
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
    preprocess: Any = None,
    blocks: Any = None,
    align: bool = False,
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
    {components}
    standardize : bool
        Scale the features to a standard deviation of one. Use it when their units differ.
    {shared}

    Examples
    --------
    >>> import widefit as wf
    >>> genes, _ = wf.datasets.nutrimouse(split=True)
    >>> fit = wf.spca("~ .", genes, lam=0.1)
    >>> fit.scores.shape, len(fit.selected) < 40
    ((40, 2), True)
    """
    return _fit(SPCAFit, "pca", Call.of(spca, locals()))


@documented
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
    keep: Any = (),
    groups: Any = None,
    weights: Any = None,
    preprocess: Any = None,
    blocks: Any = None,
    align: bool = False,
    missing: str = "drop",
    seed: int | Rng | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SPLSFit:
    """Sparse partial least squares, by projection (Qi, Luo, Carroll and Zhao, 2015).

    Each component u maximises the summed squared covariance of Xu with the responses, subject to
    (1 - lam) |u|_2^2 + lam |u|_1^2 <= 1 and to the constraint with the earlier ones. The responses
    are then regressed on the scores. A formula lists them, as `"y1 + y2 ~ ."`.

    Parameters
    ----------
    {data}
    components : int
    lam : number or list, optional
        From 0 (ordinary PLS) to below 1 (the sparsest). From a list, by default 0.001 to 0.5, the
        largest is taken whose squared error on held-out rows is within 1% of the least.
    {components}
    {validation}
    standardize : bool
        Scale features and responses to a standard deviation of one. Use it when units differ.
    {study}
    {shared}

    Examples
    --------
    >>> import widefit as wf
    >>> genes, lipids = wf.datasets.nutrimouse(split=True)
    >>> wf.spls(x=genes, y=lipids, standardize=True).predict(genes).shape
    (40, 21)
    """
    return _fit(SPLSFit, "pls", Call.of(spls, locals()))


@documented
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
    preprocess: Any = None,
    blocks: Any = None,
    align: bool = False,
    missing: str = "drop",
    seed: int | Rng | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SCCAFit:
    """Sparse canonical correlation analysis, by projection (Qi, Luo, Carroll and Zhao, 2015).

    Each pair (u, v) maximises the covariance of Xu and Yv, subject to var(Xu) + tau N(u) <= 1, to
    the same for v, and to the constraint with the earlier pairs, where
    N(u) = (1 - lam) |u|_2^2 + lam |u|_1^2. Both features and responses are selected. A formula
    lists the two blocks, as `"y1 + y2 ~ ."`.

    Parameters
    ----------
    {data}
    components : int
        The number of pairs, at most the columns of the smaller block.
    tau : number or list, optional
        The weight of the penalty, above 0, in units of each block's median variance. A list is the
        grid: by default 0.1 to 10, growing if the best point is at an end.
    lam : number or list, optional
        From 0 (every column) to below 1 (the sparsest). By default, 0.01 to 0.5. Tuning maximises
        the pairs' mean correlation on held-out rows.
    {components}
    {validation}
    standardize : bool
        Scale both blocks' columns to a standard deviation of one.
    {shared}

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
    given, shared = call.arguments, _shared(call)
    design = call.design("none" if method == "pca" else "matrix")
    n, p = len(design.sample.y), _n_features(design.sample)
    most, why = min(n - 1, p), "fewer than the rows, and no more than the features"
    if method == "cca":
        most, why = min(most, design.sample.y.shape[1]), f"{why} or the responses"
    procedure = Components(
        method,
        count("components", given["components"], 1, most, why),
        constraint=choice("constraint", given["constraint"], ("orthogonal", "uncorrelated")),
        **shared,
    )
    sizes = (len(CCA_TAUS), len(CCA_LAMS)) if method == "cca" else (1, len(LAMS))
    _check_work(design.sample, procedure, *sizes, procedure.components)
    fit = result._run(call, design, procedure)
    _check_components(fit._view.n_components, procedure.components)
    return fit


def _shared(call: Call, standardize: bool | None = None) -> dict[str, Any]:
    """The checked arguments that all five functions have. `standardize` stands in for None."""
    given = call.arguments
    splits = given["splits"]
    if splits is not None or call.function not in (srp, sda):
        splits = count("splits", splits, 1, 10_000)
    elif given["lam"] is not None:  # What given settings yield must not depend on a default's rule.
        splits = MOST_SPLITS
    return {
        "tau": grid("tau", given.get("tau"), 0, ends="()"),
        "lam": grid("lam", given["lam"], 0, 1, "[)"),
        "splits": splits,
        "standardize": flag(
            "standardize", standardize if given["standardize"] is None else given["standardize"]
        ),
    }


def _n_features(sample: Sample) -> int:
    """How many columns are not covariates. There must be one."""
    if len(sample.keep) == sample.shape[1]:
        raise ArgumentError("`keep` holds every term, so no feature is left. Add some features.")
    return sample.shape[1] - len(sample.keep)


def _check_work(
    sample: Sample,
    settings: Regression | Discriminant | Components,
    n_taus: int,
    n_lams: int,
    components: int,
) -> None:
    """Refuse tuning that would take many hours. The counts are those of the default grids."""
    n, p = len(sample.y), _n_features(sample)
    splits = 1 if sample.validation else settings.splits or enough_splits(sample)
    points = len(settings.tau or range(n_taus)) * len(settings.lam or range(n_lams))
    # A component reads the features, and factors its constraints, two for each earlier one.
    each = _PASSES * (min(n, 2 * p) * p + p * components**2) + _OVERHEAD
    if splits * points * components * each > _MOST_WORK:
        raise TooLargeError(
            f"Tuning {count_of(components, 'component')} at {count_of(points, 'setting')} on "
            f"{count_of(splits, 'split')} of {n:,} rows and {p:,} features would take many hours. "
            "Lower `splits` or any `components`, or give fewer values of `tau` or `lam`."
        )


def _check_components(found: int, wanted: int) -> None:
    """Refuse a fit that has fewer components than the user asked for."""
    if not found:
        raise ArgumentError(
            "No component exists: the features are constant, or exactly uncorrelated with the "
            "response. Check the data."
        )
    if found < wanted:
        raise ArgumentError(
            f"`components` is {wanted}, but the constraints leave nothing after "
            f"{count_of(found, 'component')} in these data. Set `components={found}`."
        )
