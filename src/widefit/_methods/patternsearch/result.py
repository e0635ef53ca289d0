"""The result of `patternsearch`."""

from collections.abc import Hashable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from widefit._arguments import number
from widefit._methods.patternsearch import plots, report, risk
from widefit._methods.patternsearch.cells import Pattern, by_order, evaluate
from widefit._methods.patternsearch.deletion import Refit
from widefit._methods.patternsearch.flips import Recoding, find_recoding
from widefit._methods.patternsearch.procedure import PatternModel, PatternSearch
from widefit._methods.patternsearch.scramble import PatternScrambleTest
from widefit._report.wording import tuning_figures
from widefit._results.confirm import Confirmable
from widefit._results.fit import Fit, Plots
from widefit._results.refit import refit_with_half_events, regressors


class PatternSearchFit(Confirmable[PatternSearch, PatternModel]):
    """The patterns that `patternsearch` found, and how it found them. `coef` is unpenalised.

    The kinds of `plot` are "coefficients" (the default: a forest plot), "screened", "tuning",
    "deletion" and "fitted".
    """

    _title = "LASSO-Patternsearch"
    _report = report.blocks
    _scramble_result = PatternScrambleTest

    @property
    def order(self) -> int:
        """The highest order of pattern that was searched."""
        return self._model.search.order

    @property
    def lam(self) -> float:
        """The lambda of step 1."""
        found = self._model.search
        return found.path[found.best].lam

    @property
    def screened(self) -> list[Any]:
        """The names of the patterns that passed step 1."""
        return self.screened_coef.index[self._fixed :].tolist()

    @property
    def screened_coef(self) -> pd.Series:
        """The L1-penalised coefficients of step 1, after `"Intercept"` and any covariates'."""
        found = self._model.search
        point = found.path[found.best]
        values = self._model.study.to_units(len(point.coef)) @ point.coef
        coef = dict(zip(point.patterns, values.tolist(), strict=True))
        patterns = sorted(coef, key=by_order)
        index = pd.Index([self._pattern_name(p) for p in patterns], dtype=object, name="term")
        return pd.Series([coef[p] for p in patterns], index, name="estimate")

    @property
    def tuning(self) -> pd.DataFrame:
        """Step 1, a row for each `lam`: its `n_terms`, `training_loss`, `gacv`, and if `chosen`.

        With validation rows, `validation` is their log loss.
        """
        found = self._model.search
        table = pd.DataFrame(
            [(p.lam, p.n_patterns, p.loss, p.gacv) for p in found.path],
            columns=["lam", "n_terms", "training_loss", "gacv"],
        )
        if found.rule.validation:
            table["validation"] = [point.held_out for point in found.path]
        return table.assign(chosen=table.index == found.best)

    @property
    def deletion(self) -> pd.DataFrame:
        """Step 2, a row for each model: `n_terms`, the pattern `deleted` to reach it, its scores.

        The scores `training_loss`, `gacv`, `bgacv`, `ebic` and any `validation` are all on the
        scale of a mean negative log likelihood. `chosen` marks the final model.
        """
        steps = self._model.search.deletion
        models = steps.models
        gone = [(set(a.patterns) - set(b.patterns)).pop() for a, b in pairwise(models)]
        return pd.DataFrame(
            {
                "n_terms": [len(model.patterns) - self._fixed for model in models],
                "deleted": pd.Series([None, *map(self._pattern_name, gone)], dtype=object),
                "training_loss": [model.loss for model in models],
                **steps.scores,
                "chosen": np.arange(len(models)) == steps.chosen,
            }
        )

    @property
    def flip_hint(self) -> list[Any]:
        """The risk factors that seem to be coded the wrong way round; usually none.

        Reversing them gives a shorter model in which none of their patterns is negative.
        """
        columns = self._recoding.columns if self._recoding else []
        return [self._model.factors.names[j] for j in columns]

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
        return self._table(self._model.final, number("level", level, 0, 1, "()"))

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
        used = self._model.support[self._fixed - 1 :].tolist()
        columns = risk.resolve(self._design, factors) if factors else used
        assert self._training.prob is not None
        return risk.table(self._design, columns, self._training.prob[:, 1])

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

    @property
    def _fixed(self) -> int:
        """How many rows of a table come before the patterns: the intercept and the covariates."""
        return self._model.search.cells.fixed

    @cached_property
    def _recoding(self) -> Recoding | None:
        widths = self._model.factors.widths
        return find_recoding(self._model.search, [w == 1 for w in widths for _ in range(w)])

    def _pattern_name(self, pattern: Pattern) -> Hashable:
        return self._name(self._model.term(pattern)) if pattern else "Intercept"

    def _table(self, model: Refit, level: float = 0.95) -> pd.DataFrame:
        """The table of a model that is in the user's units."""
        sample, searched = self._design.sample, model.patterns[self._fixed :]
        patterns = [()] * self._fixed + searched
        rows = evaluate(self._model.factors.of(sample.x).T != 0, patterns)
        margin = ndtri((1 + level) / 2) * model.error
        with np.errstate(over="ignore"):  # As for a covariate in tiny units.
            ratio, low, high = np.exp([model.coef, model.coef - margin, model.coef + margin])
        return pd.DataFrame(
            {
                "term": pd.Series(map(self._pattern_name, model.patterns), dtype=object),
                "estimate": model.coef,
                "std_error": model.error,
                "odds_ratio": ratio,
                "or_low": low,
                "or_high": high,
                "pvalue_unadjusted": 2 * ndtr(-np.abs(model.z)),
                "order": [len(pattern) for pattern in patterns],
                "subjects": rows.sum(axis=1, dtype=np.int64),
                "events": rows[:, sample.y == 1].sum(axis=1, dtype=np.int64),
                "separated": model.separated,
            }
        )

    def _plots(self) -> Plots:
        return {
            "coefficients": plots.coefficients,
            "screened": plots.screened,
            "tuning": plots.tuning,
            "deletion": plots.deletion,
            "fitted": Fit._plot_fitted,
        }

    def _statistic(self) -> str:
        baseline = "the covariates alone" if self._fixed > 1 else "the constant"
        return f"the fall in extended BIC from {baseline} to the best model with a pattern"

    def _figures(self) -> dict[str, Any]:
        found = self._model.search
        second = tuning_figures(self.deletion, found.rule.name)
        return {
            "order": found.order,
            "n_patterns": found.candidates,
            "n_screened": found.path[found.best].n_patterns,
            "lam": self.lam,
            **tuning_figures(self.tuning, "validation" if found.rule.validation else "gacv"),
            **{f"deletion_{name}": value for name, value in second.items()},
            "converged": found.converged,
        }
