"""What the summary and the plots of a pattern search read."""

from collections.abc import Hashable
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from widefit._arguments import number
from widefit._methods.patternsearch.cells import Pattern, by_order, evaluate
from widefit._methods.patternsearch.deletion import Refit
from widefit._methods.patternsearch.flips import Recoding, find_recoding
from widefit._methods.patternsearch.procedure import PatternModel, PatternSearch
from widefit._report.view import View
from widefit._report.wording import tuning_figures

_UNCONVERGED = (
    "The solver did not converge in some fit of the search, so the patterns and their estimates "
    "may be wrong. Raise `lam` or lower `order`."
)


class PatternSearchView(View[PatternSearch, PatternModel]):
    title = "LASSO-Patternsearch"

    @property
    def lam(self) -> float:
        """The lambda of step 1."""
        found = self.model.search
        return found.path[found.best].lam

    @property
    def screened(self) -> list[Any]:
        """The names of the patterns that passed step 1."""
        return self.screened_coef.index[self.fixed :].tolist()

    @property
    def screened_coef(self) -> pd.Series:
        """The L1-penalised coefficients of step 1, after `"Intercept"` and any covariates'."""
        found = self.model.search
        point = found.path[found.best]
        values = self.model.study.to_units(len(point.coef)) @ point.coef
        coef = dict(zip(point.patterns, values.tolist(), strict=True))
        patterns = sorted(coef, key=by_order)
        index = pd.Index([self.pattern_name(p) for p in patterns], dtype=object, name="term")
        return pd.Series([coef[p] for p in patterns], index, name="estimate")

    @property
    def tuning(self) -> pd.DataFrame:
        """Step 1, a row for each `lam`: its `n_terms`, `training_loss`, `gacv`, and if `chosen`.

        With validation rows, `validation` is their log loss.
        """
        found = self.model.search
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
        steps = self.model.search.deletion
        models = steps.models
        gone = [(set(a.patterns) - set(b.patterns)).pop() for a, b in pairwise(models)]
        return pd.DataFrame(
            {
                "n_terms": [len(model.patterns) - self.fixed for model in models],
                "deleted": pd.Series([None, *map(self.pattern_name, gone)], dtype=object),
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
        columns = self.recoding.columns if self.recoding else []
        return [self.model.factors.names[j] for j in columns]

    @property
    def fixed(self) -> int:
        """How many rows of a table come before the patterns: the intercept and the covariates."""
        return self.model.search.cells.fixed

    @cached_property
    def recoding(self) -> Recoding | None:
        widths = self.model.factors.widths
        return find_recoding(self.model.search, [w == 1 for w in widths for _ in range(w)])

    def pattern_name(self, pattern: Pattern) -> Hashable:
        return self.name(self.model.term(pattern)) if pattern else "Intercept"

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        return self.table(self.model.final, number("level", level, 0, 1, "()"))

    def table(self, model: Refit, level: float = 0.95) -> pd.DataFrame:
        """The table of a model that is in the user's units."""
        sample, searched = self.sample, model.patterns[self.fixed :]
        patterns = [()] * self.fixed + searched
        rows = evaluate(self.model.factors.of(sample.x).T != 0, patterns)
        margin = ndtri((1 + level) / 2) * model.error
        with np.errstate(over="ignore"):  # As for a covariate in tiny units.
            ratio, low, high = np.exp([model.coef, model.coef - margin, model.coef + margin])
        return pd.DataFrame(
            {
                "term": pd.Series(map(self.pattern_name, model.patterns), dtype=object),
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

    def warnings(self) -> list[str]:
        return [] if self.model.search.converged else [_UNCONVERGED]

    def statistic(self) -> str:
        baseline = "the covariates alone" if self.fixed > 1 else "the constant"
        return f"the fall in extended BIC from {baseline} to the best model with a pattern"

    def figures(self) -> dict[str, Any]:
        found = self.model.search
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
