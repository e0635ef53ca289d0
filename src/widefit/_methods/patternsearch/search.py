"""The whole procedure on arrays: screen by the lasso, delete backwards, choose a model."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import numpy as np

from widefit._engine.folds.tuning import choose
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import SERIAL, Runner
from widefit._errors import TooLargeError
from widefit._methods.patternsearch.cells import Cells, Pattern, by_order
from widefit._methods.patternsearch.deletion import Refit, deletions, refit
from widefit._methods.patternsearch.lasso import (
    MAX_SCREENED,
    PathPoint,
    WorkingSet,
    automatic_path,
    given_path,
)
from widefit._methods.patternsearch.scan import Scanner
from widefit._methods.patternsearch.space import pattern_counts, resolve_order

BGACV_LIMIT = 5000
"""Past this many patterns, BGACV's charge no longer keeps out the best of the noise."""


@dataclass(frozen=True)
class PatternSettings:
    """The arguments of `patternsearch` that shape the fit."""

    order: int | None = None
    lam: tuple[float, ...] | None = None
    criterion: str = "auto"
    rerank: bool = True


@dataclass(frozen=True, eq=False)
class Rule:
    """How step 2 chooses among its models.

    `name` is "bgacv", "ebic" or "validation". `charges[k]` is what the extended BIC asks of a
    pattern of order k, in log likelihood. If `guarded`, BGACV may not delete what that keeps.
    """

    name: str
    guarded: bool
    rerank: bool
    charges: Array
    validation: Cells | None

    def ebic(self, model: Refit, cells: Cells) -> float:
        """Covariates were not searched for, so they are charged as the constant is."""
        searched = sum(self.charges[len(p)] for p in model.patterns[cells.fixed :])
        return model.loss + float(cells.fixed * self.charges[0] + searched) / cells.n


@dataclass(frozen=True, eq=False)
class Deletion:
    """Step 2: the models from largest to smallest, their scores, and the choice."""

    models: list[Refit]
    scores: dict[str, Array]
    chosen: int

    @property
    def final(self) -> Refit:
        return self.models[self.chosen]


@dataclass(frozen=True, eq=False)
class PatternSteps:
    """Both steps of a fit."""

    cells: Cells
    order: int
    candidates: int
    leader: Pattern
    path: list[PathPoint]
    best: int
    rule: Rule
    deletion: Deletion

    @property
    def final(self) -> Refit:
        return self.deletion.final

    @property
    def converged(self) -> bool:
        return all(fit.converged for fit in self.path) and all(
            fit.converged for fit in self.deletion.models
        )


def delete(
    cells: Cells, patterns: Sequence[Pattern], start: Array, rule: Rule, runner: Runner = SERIAL
) -> Deletion:
    """Step 2 on `patterns`, which include the constant and any covariates."""
    ranks = sorted(range(len(patterns)), key=lambda j: by_order(patterns[j]))
    ordered = [patterns[j] for j in ranks]
    charges = rule.charges[[len(p) for p in ordered]] * (rule.name == "ebic")
    steps = deletions(cells, ordered, start[ranks], rule.rerank, charges)
    models = list(runner.track(steps, "Deletions", len(ordered) - cells.fixed + 1))
    scores = {
        "gacv": np.array([model.gacv for model in models]),
        "bgacv": np.array([model.bgacv for model in models]),
        "ebic": np.array([rule.ebic(model, cells) for model in models]),
    }
    if rule.validation:
        scores["validation"] = np.array([rule.validation.loss(m.patterns, m.coef) for m in models])
    chosen = int(scores[rule.name].argmin())
    if rule.guarded:
        # BGACV charges a pattern by 1 / (p (1 - p)) of its subjects, so that it would delete the
        # very strongest: one with 99 events in 100, say.
        chosen = int(scores["bgacv"][: scores["ebic"].argmin() + 1].argmin())
    if (final := models[chosen]).separated.any():
        models[chosen] = refit(cells, final.patterns, final.coef, final.separated)
    return Deletion(models, scores, chosen)


def search(
    cells: Cells,
    widths: Sequence[int],
    settings: PatternSettings,
    held_out: Cells | None = None,
    runner: Runner = SERIAL,
) -> PatternSteps:
    """LASSO-Patternsearch on `cells`, tuned on any `held_out` ones.

    `widths` gives the number of adjacent, mutually exclusive columns of each risk factor.
    """
    order = resolve_order(widths, settings.order)
    counts = [1, *islice(pattern_counts(widths), order)]
    working = WorkingSet(cells, Scanner(cells, widths, order))
    if settings.lam is None:
        path = list(runner.track(automatic_path(working, held_out), "Lambdas"))
    else:
        points = given_path(working, held_out, settings.lam)
        path = list(runner.track(points, "Lambdas", len(settings.lam)))
    best = choose(np.array([point.score for point in path]), 0.0)[0]
    if settings.lam is not None and path[best].n_patterns > MAX_SCREENED:
        raise TooLargeError(
            f"`lam`={path[best].lam:g} lets {path[best].n_patterns:,} patterns through "
            f"step 1, and step 2 takes at most {MAX_SCREENED}. Raise `lam`, or leave it out to "
            "have it tuned."
        )

    name = "validation" if held_out and settings.criterion == "auto" else settings.criterion
    guarded = name == "auto" and counts[-1] <= BGACV_LIMIT
    if name == "auto":
        name = "bgacv" if guarded else "ebic"
    charges = math.log(cells.n) / 2 + np.log(counts)
    rule = Rule(name, guarded, settings.rerank, charges, held_out)
    deletion = delete(cells, path[best].patterns, path[best].coef, rule, runner)
    return PatternSteps(cells, order, counts[-1], working.leader, path, best, rule, deletion)
