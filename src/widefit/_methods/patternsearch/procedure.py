"""The search as a procedure that resampling can rerun, and its model."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, log_ndtr

from widefit._core.arrays import Array, Rng
from widefit._core.runner import SERIAL, Runner
from widefit._core.sample import Evidence, Prediction, Sample
from widefit._errors import DataError
from widefit._methods.patternsearch.cells import Pattern, evaluate
from widefit._methods.patternsearch.deletion import refit
from widefit._methods.patternsearch.factors import Factors, check_binary
from widefit._methods.patternsearch.search import Search, Settings, search


@dataclass(frozen=True, eq=False)
class PatternModel:
    """A finished search. Its patterns count within `factors`; `terms`, within the design."""

    search: Search
    factors: Factors

    @property
    def used(self) -> list[int]:
        """The factors of the final model."""
        return sorted({j for pattern in self.search.final.patterns for j in pattern})

    @property
    def support(self) -> Array:
        return np.array(self.term(tuple(self.used)), dtype=np.intp)

    @property
    def terms(self) -> list[Pattern]:
        return [self.term(pattern) for pattern in self.search.final.patterns[1:]]

    def term(self, pattern: Pattern) -> Pattern:
        """A pattern in the design's columns."""
        return tuple(self.factors.columns[j] for j in pattern)

    def basis(self, x: Array) -> Array:
        """A 0/1 row for the constant and for each selected pattern, from the `support` columns."""
        used = self.used
        check_binary(x, [self.factors.names[j] for j in used], "the new data")
        patterns = [tuple(map(used.index, pattern)) for pattern in self.search.final.patterns]
        return evaluate(x.T.astype(np.uint8), patterns)

    def predict(self, x: Array, offset: Array | None = None) -> Prediction:
        link = self.search.final.coef @ self.basis(x)
        prob = np.column_stack([expit(-link), expit(link)])
        return Prediction((link > 0).astype(np.intp), prob, link)


@dataclass(frozen=True)
class PatternSearch:
    """LASSO-Patternsearch with its settings. It draws no random numbers."""

    factors: Factors
    settings: Settings

    def fit(self, sample: Sample, rng: Rng, runner: Runner) -> PatternModel:
        if sample.y.min() == sample.y.max():
            raise DataError("These rows hold only one class of the response. Use more rows.")
        tune = sample.validation
        held_out = None if tune is None else (self.factors.of(tune.x), tune.y)
        x, widths = self.factors.of(sample.x), self.factors.widths
        found = search(x, sample.y, widths, self.settings, held_out, runner)
        return PatternModel(found, self.factors)

    def evidence(self, sample: Sample, rng: Rng) -> Evidence:
        """The best extended BIC of any model with a pattern, against that of the constant."""
        model = self.fit(sample, rng, SERIAL)
        found = model.search
        *others, constant = found.deletion.scores["ebic"]
        # Step 1 is often empty on noise. Its first entrant keeps the statistic from tying there.
        if found.leader:
            alone = refit(found.cells, [(), found.leader], np.zeros(2))
            others.append(found.rule.ebic(alone, found.cells.n))
        worst = constant + found.rule.charges[-1] / found.cells.n
        statistic = 2 * found.cells.n * (constant - min(others, default=worst))
        strengths = (-(log_ndtr(-np.abs(found.final.z[1:])) + math.log(2)) / math.log(10)).tolist()
        detail = [(len(term), value) for term, value in zip(model.terms, strengths, strict=True)]
        return Evidence(statistic, dict(zip(model.terms, strengths, strict=True)), detail=detail)
