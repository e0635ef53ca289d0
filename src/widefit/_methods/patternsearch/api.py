"""The public function `patternsearch`, and its result."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from widefit._arguments import choice, count, documented, flag, grid
from widefit._design.call import Call
from widefit._engine.runtime.arrays import Rng
from widefit._methods.patternsearch import plots, report, risk
from widefit._methods.patternsearch.factors import find_factors
from widefit._methods.patternsearch.procedure import PatternModel, PatternSearch
from widefit._methods.patternsearch.scramble import PatternScrambleTest
from widefit._methods.patternsearch.search import PatternSettings
from widefit._methods.patternsearch.view import PatternSearchView
from widefit._report.fitted import fitted
from widefit._report.genome import with_places
from widefit._results.base import from_view
from widefit._results.confirm import Confirmable
from widefit._results.refit import refit_with_half_events, regressors


class PatternSearchFit(Confirmable[PatternSearch, PatternModel]):
    """The patterns that `patternsearch` found, and how it found them. `coef` is unpenalised.

    The kinds of `plot` are "coefficients" (the default: a forest plot), "screened", "tuning",
    "deletion" and "fitted".
    """

    _view: PatternSearchView
    _viewed = PatternSearchView
    _report = report.blocks
    _drawn = plots.coefficients, plots.screened, plots.tuning, plots.deletion, fitted
    _scramble_result = PatternScrambleTest

    lam = from_view(PatternSearchView.lam)
    screened = from_view(PatternSearchView.screened)
    screened_coef = from_view(PatternSearchView.screened_coef)
    tuning = from_view(PatternSearchView.tuning)
    deletion = from_view(PatternSearchView.deletion)
    flip_hint = from_view(PatternSearchView.flip_hint)

    @property
    def order(self) -> int:
        """The highest order of pattern that was searched."""
        return self._model.search.order

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """The final model, a row for the intercept, for each covariate and for each pattern.

        Parameters
        ----------
        level : float
            The confidence level of the Wald intervals, which are sandwich ones under weights or
            groups.

        Returns
        -------
        DataFrame
            `term`, `estimate` and `std_error` of the log odds ratio; `odds_ratio` between
            `or_low` and `or_high`; `pvalue_unadjusted`; the pattern's `order`, `subjects` and
            `events`; and whether it is `separated`. Nothing is adjusted for selection. The counts
            are of rows, whatever their weights. A covariate has the order 0, and counts all rows.
        """
        return with_places(self._view.tidy(level), self._reader)

    def risk_table(self, *factors: Any) -> pd.DataFrame:
        """The observed risk in each combination of some risk factors, as in the paper's Table 6.

        Parameters
        ----------
        *factors : str
            Risk factors, or patterns for all of their factors. `"age"` will do for
            `"I(age > 60)"`. By default, the factors of the final model.

        Returns
        -------
        DataFrame
            Indexed by the combinations that occur, with `subjects`, `events`, `risk`, its 95%
            Wilson interval `risk_low` to `risk_high`, and the model's mean risk, `fitted`.
            Risks are weighted, and intervals count Kish's effective number of subjects.

        Examples
        --------
        >>> import widefit as wf
        >>> fit = wf.patternsearch("y ~ .", wf.simulate.patternsearch(1).data)
        >>> fit.risk_table("x2:x3").index.tolist()
        [(1, 1), (1, 0), (0, 1), (0, 0)]
        """
        used = self._model.support[self._view.fixed - 1 :].tolist()
        columns = risk.resolve(self._design, factors) if factors else used
        assert self._view.training.prob is not None
        return risk.table(self._design, columns, self._view.training.prob[:, 1])

    def refit(self) -> Any:
        """The final model as a statsmodels binomial GLM, for its diagnostics and contrasts.

        Its standard errors are sandwich ones under weights, and cluster-robust under groups.
        """
        design, final, study = self._design, self._model.final, self._model.study
        if not final.separated.any():
            return super().refit()
        x = regressors(self._selected_values(), self.selected, design.index)
        rows = np.diag(1 / np.diag(study.to_units(x.shape[1])))[final.separated]
        weights = study.share * design.sample.unit_weights
        return refit_with_half_events(design, x, rows, weights=weights, start=final.coef)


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
    preprocess: Any = None,
    blocks: Any = None,
    align: bool = False,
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
    return PatternSearchFit._run(call, design, procedure)
