"""The search as a procedure that resampling can rerun, and its model."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from widefit._engine.arrays import Array, Rng
from widefit._engine.predictor import Affine, Link, Predictor
from widefit._engine.runner import SERIAL, Runner
from widefit._engine.sample import Evidence, Model, Sample
from widefit._errors import DataError
from widefit._methods.patternsearch.cells import Pattern, evaluate
from widefit._methods.patternsearch.deletion import refit
from widefit._methods.patternsearch.factors import Factors, check_binary
from widefit._methods.patternsearch.search import PatternSettings, Search, search


@dataclass(frozen=True, eq=False)
class Products:
    """From 0/1 columns with these names to a 0/1 column for each pattern of them."""

    patterns: tuple[Pattern, ...]
    names: tuple[Hashable, ...]

    def __call__(self, x: Array) -> Array:
        check_binary(x, self.names, "the new data")
        return evaluate(x.T.astype(np.uint8), self.patterns).T


@dataclass(frozen=True, eq=False)
class PatternModel(Model):
    """A finished search. Its patterns count within `factors`; `terms`, within the design."""

    search: Search
    factors: Factors
    used: list[int]  # The factors of the final model.

    @classmethod
    def of(cls, found: Search, factors: Factors) -> "PatternModel":
        (_, *patterns), coef = found.final.patterns, found.final.coef
        used = sorted({j for pattern in patterns for j in pattern})
        basis = Products(
            tuple(tuple(map(used.index, pattern)) for pattern in patterns),
            tuple(factors.names[j] for j in used),
        )
        linear = Affine(np.zeros(len(patterns)), coef[1:, None], coef[:1])
        columns = np.array([factors.columns[j] for j in used], dtype=np.intp)
        return cls(Predictor(columns, linear, Link("logit"), basis=basis), found, factors, used)

    @property
    def terms(self) -> list[Pattern]:
        return [self.term(pattern) for pattern in self.search.final.patterns[1:]]

    def term(self, pattern: Pattern) -> Pattern:
        """A pattern in the design's columns."""
        return tuple(self.factors.columns[j] for j in pattern)


@dataclass(frozen=True)
class PatternSearch:
    """LASSO-Patternsearch with its settings. It draws no random numbers."""

    factors: Factors
    settings: PatternSettings

    def fit(self, sample: Sample, rng: Rng, runner: Runner) -> PatternModel:
        if sample.y.min() == sample.y.max():
            raise DataError("These rows hold only one class of the response. Use more rows.")
        tune = sample.validation
        held_out = None if tune is None else (self.factors.of(tune.x), tune.y)
        x, widths = self.factors.of(sample.x), self.factors.widths
        found = search(x, sample.y, widths, self.settings, held_out, runner)
        return PatternModel.of(found, self.factors)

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
