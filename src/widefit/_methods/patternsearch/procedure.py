"""The search as a procedure that resampling can rerun, and its model."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr

from widefit._engine.model.bases import ProductBasis
from widefit._engine.model.predictor import Affine, Link, Predictor
from widefit._engine.model.sample import Evidence, Model, Sample
from widefit._engine.runtime.arrays import Rng
from widefit._engine.runtime.runner import SERIAL, Runner
from widefit._errors import DataError
from widefit._methods.patternsearch.cells import Pattern
from widefit._methods.patternsearch.deletion import Refit, refit
from widefit._methods.patternsearch.factors import Factors
from widefit._methods.patternsearch.search import PatternSettings, PatternSteps, search
from widefit._methods.patternsearch.study import Study


@dataclass(frozen=True, eq=False)
class PatternModel(Model):
    """A finished search. Its patterns count within `factors`; `terms`, within the design."""

    search: PatternSteps
    factors: Factors
    study: Study
    final: Refit  # As it is reported.
    used: list[int]  # The factors of the final model.

    @classmethod
    def of(
        cls, found: PatternSteps, factors: Factors, study: Study, sample: Sample
    ) -> "PatternModel":
        final = study.reported(found.final, sample, factors)
        patterns, coef = final.patterns[found.cells.fixed :], final.coef
        used = sorted({j for pattern in patterns for j in pattern})
        basis = ProductBasis(
            tuple(tuple(map(used.index, pattern)) for pattern in patterns),
            tuple(factors.names[j] for j in used),
            len(study.covariates),
        )
        linear = Affine(np.zeros(len(coef) - 1), coef[1:, None], coef[:1])
        columns = np.array([*study.covariates, *(factors.columns[j] for j in used)], dtype=np.intp)
        predictor = Predictor(columns, linear, Link("logit"), basis=basis)
        return cls(predictor, found, factors, study, final, used)

    @property
    def terms(self) -> list[Pattern]:
        return [self.term(pattern) for pattern in self.final.patterns[1:]]

    def term(self, pattern: Pattern) -> Pattern:
        """A pattern or a covariate in the design's columns."""
        own = self.study.covariates
        return tuple(int(own[j]) if j < 0 else self.factors.columns[j] for j in pattern)


@dataclass(frozen=True)
class PatternSearch:
    """LASSO-Patternsearch with its settings. It draws no random numbers."""

    factors: Factors
    settings: PatternSettings

    def fit(self, sample: Sample, rng: Rng, runner: Runner) -> PatternModel:
        if sample.y.min() == sample.y.max():
            raise DataError("These rows hold only one class of the response. Use more rows.")
        study, tune = Study.of(sample), sample.validation
        held_out = None if tune is None else study.cells(tune, self.factors)
        cells = study.cells(sample, self.factors)
        found = search(cells, self.factors.widths, self.settings, held_out, runner)
        return PatternModel.of(found, self.factors, study, sample)

    def evidence(self, sample: Sample, rng: Rng) -> Evidence:
        """The best extended BIC of any model with a pattern, against that of the one with none."""
        model = self.fit(sample, rng, SERIAL)
        found, cells = model.search, model.search.cells
        *others, baseline = found.deletion.scores["ebic"]
        # Step 1 is often empty on noise. Its first entrant keeps the statistic from tying there.
        if found.leader:
            alone = refit(cells, [*cells.baseline, found.leader], np.zeros(cells.fixed + 1))
            others.append(found.rule.ebic(alone, cells))
        worst = baseline + found.rule.charges[-1] / cells.n
        statistic = 2 * cells.n * (baseline - min(others, default=worst))
        terms, z = model.terms[cells.fixed - 1 :], model.final.z[cells.fixed :]
        strengths = (-(log_ndtr(-np.abs(z)) + math.log(2)) / math.log(10)).tolist()
        detail = [(len(term), value) for term, value in zip(terms, strengths, strict=True)]
        return Evidence(statistic, dict(zip(terms, strengths, strict=True)), detail=detail)
