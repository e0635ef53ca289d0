"""The public function."""

from collections.abc import Sequence
from typing import Any

from widefit._arguments import choice, count, documented, flag, grid
from widefit._design.call import Call
from widefit._engine.runtime.arrays import Rng
from widefit._errors import warn
from widefit._methods.patternsearch.factors import find_factors
from widefit._methods.patternsearch.procedure import PatternSearch
from widefit._methods.patternsearch.report import UNCONVERGED
from widefit._methods.patternsearch.result import PatternSearchFit
from widefit._methods.patternsearch.search import PatternSettings


@documented
def patternsearch(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    order: int | None = None,
    lam: float | Sequence[float] | None = None,
    validation: Any = None,
    criterion: str = "auto",
    rerank: bool = True,
    keep: Any = (),
    groups: Any = None,
    weights: Any = None,
    missing: str = "drop",
    seed: int | Rng | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> PatternSearchFit:
    """Find the combinations of binary risk factors that change the odds of an event.

    This is LASSO-Patternsearch (Shi et al., 2006). A pattern is a product of risk factors. Step 1
    screens all patterns by L1 logistic regression, tuned by GACV. Step 2 refits the survivors
    without penalty and deletes them one at a time, tuned by BGACV. Neither draws random numbers.

    Parameters
    ----------
    formula : str
        A two-class response and the risk factors, as in ``"death ~ I(age > 60) + sex"``. Each is
        a boolean, a 0/1 column, a factor or a cut. Code the risky side as 1 where you know it.
        Terms in `keep` may be continuous.
    data : table
        A pandas, polars or pyarrow table.
    x, y : array or table, optional
        The risk factors and the response, in place of `formula` and `data`.
    order : int, optional
        The most factors in one pattern. By default, the highest order that stays within the limit
        of 5 million patterns: all orders up to 22 binary factors, 3 up to 310, 2 up to 3,161.
    lam : float or list of float, optional
        The weight of the L1 norm against the mean negative log likelihood (equation 1), or a grid
        of them. By default, a falling path that ends once its score has turned.
    validation : table or (x, y), optional
        Rows whose log loss tunes both steps, in place of GACV and BGACV.
    criterion : {"auto", "bgacv", "ebic"}
        What chooses the model in step 2. "bgacv" is equation 7. "ebic", the extended BIC, also
        charges for the number of patterns searched, and admits fewer false ones. "auto" takes
        `validation` if given, "ebic" past 5,000 patterns, and otherwise BGACV among the models
        that are no smaller than the choice of "ebic".
    rerank : bool
        Rank the patterns afresh after each deletion. False ranks them once, as the paper does.
    {study}
    {shared}

    Examples
    --------
    >>> import widefit as wf
    >>> data = wf.simulate.patternsearch(1).data
    >>> wf.patternsearch("y ~ .", data, criterion="ebic").selected
    ['x1', 'x7', 'x2:x3', 'x4:x5:x6']
    """
    call = Call.of(patternsearch, locals())
    settings = PatternSettings(
        order=None if order is None else count("order", order),
        lam=grid("lam", lam, 0, ends="()"),
        criterion=choice("criterion", criterion, ("auto", "bgacv", "ebic")),
        rerank=flag("rerank", rerank),
    )
    design = call.design("classes")
    procedure = PatternSearch(find_factors(design, settings.order), settings)
    fit = PatternSearchFit._run(call, design, procedure)
    if not fit._model.search.converged:
        warn(UNCONVERGED)
    return fit
