"""Credible sets: for each independent effect, the features that could carry it.

Single effects are fitted among a pool of features that is held in memory. One pass over all the
features then checks every effect, and brings in those that the pool lacks.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from widefit._engine.families import Loss
from widefit._engine.inference.dense_signal import background_pvalue
from widefit._engine.inference.score_problem import ScoreProblem
from widefit._engine.inference.score_test import ScoreTest, upheld
from widefit._engine.inference.single_effects import Effect, Effects, fit_effects, single_effect
from widefit._engine.model.adjustment import SPANNED
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import TIED, Array, Rng
from widefit._engine.runtime.runner import Runner

LEAST_CORRELATION = 0.5  # Features that correlate less do not stand for the same effect.

_FEWEST, _MOST = 40, 400  # The features that one effect brings to the pool in one pass.
_NEGLIGIBLE = 1e-4  # A feature with a smaller probability need not be in the pool.
_MOST_PASSES, _MOST_LINEARISATIONS = 8, 4
_BLOCK = 200  # Members whose correlations are taken at once.


class CredibleSet(NamedTuple):
    """`features` and their `probabilities`, likeliest first; and their least `correlation`."""

    features: Array
    probabilities: Array
    correlation: float
    evidence: float


class Findings(NamedTuple):
    """The `sets`, best first, and the number of further effects that are too `diffuse` for one.

    `inclusion` is each feature's probability of carrying any effect. `correlations` has a row for
    each set: those of its likeliest member with every feature. `background` is the p-value of the
    test for signal that the sets leave over. The `overstated` features would lead sets, but fail
    the score test.
    """

    sets: list[CredibleSet]
    diffuse: int
    inclusion: Array
    correlations: Array
    background: float
    overstated: list[int]


class Search(NamedTuple):
    """At most so many `effects`, with sets at this `level`. `starts` are lists of features."""

    level: float
    effects: int
    starts: Sequence[Array]


def find_sets(sample: Sample, loss: Loss, search: Search, rng: Rng, runner: Runner) -> Findings:
    """The credible sets of a sample, under a loss with one linear predictor."""
    around = np.empty(0, dtype=np.intp)
    for _ in range(_MOST_LINEARISATIONS):
        problem = ScoreProblem.of(sample, loss, around, runner)
        effects = _effects(problem, search._replace(starts=[*search.starts, around]))
        claims = {effect.probabilities.argmax(): effect.statistic for effect in effects}
        tried = np.array(list(claims), dtype=np.intp)
        passed = upheld(sample, loss, list(tried[:, None]), np.array(list(claims.values())))
        leaders = np.sort(tried[passed])
        # If a row's variance follows its mean without limit, the weights must follow the fit.
        if not loss.unbounded_variance or np.array_equal(leaders, around):
            break
        around = leaders
    sets: dict[int, CredibleSet] = {}
    diffuse, exclusion, overstated = 0, np.ones(sample.shape[1]), []
    clustered = sample.groups is not None and ScoreTest.of(sample, loss).has_specimens
    for effect in sorted(effects, key=lambda effect: -effect.evidence):
        if (leader := int(effect.probabilities.argmax())) not in leaders:
            overstated += [leader] * bool(_credible_set(problem, effect, search.level))
            continue
        if clustered:
            effect = _tempered(effect, ScoreTest.of(sample, loss, leaders[leaders != leader]))
        exclusion *= 1 - effect.probabilities
        if found := _credible_set(problem, effect, search.level):
            sets.setdefault(int(found.features[0]), found)
        else:
            diffuse += 1
    z = problem.take(np.array(list(sets), dtype=np.intp))
    correlations = problem.products(z) if sets else np.empty((0, sample.shape[1]))
    background = background_pvalue(problem, z, sample.units, rng)
    return Findings(
        list(sets.values()), diffuse, 1 - exclusion, correlations, background, overstated
    )


def _tempered(effect: Effect, test: ScoreTest) -> Effect:
    """The effect, with no more evidence than the test finds for its likeliest feature.

    The subjects' design effect does not allow for specimens within them.
    """
    found = test.statistics(test.sample.columns.take([effect.probabilities.argmax()]).T)[0]
    odds = effect.probabilities ** np.clip(found / effect.statistic, TIED, 1.0)
    return effect._replace(probabilities=odds / odds.sum())


def _effects(problem: ScoreProblem, search: Search) -> list[Effect]:
    """The effects that are not empty, from whichever start ends with the higher bound."""
    usable, y = np.flatnonzero(problem.length), problem.response
    if not usable.size or not y.any():
        return []
    given = [start[problem.length[start] > 0][: search.effects] for start in search.starts]
    given += [_completed(problem, start[: search.effects - 1]) for start in given]
    starts = {tuple(sorted(start.tolist())) for start in given} | {()}
    pool = np.array(sorted(set().union(*starts)), dtype=np.intp)
    fits = [_start(problem, np.array(s, dtype=np.intp), search.effects) for s in sorted(starts)]
    for number in range(_MOST_PASSES + 1):
        checks = _check(problem, fits, usable)
        wanted = [_wanted(squares, effect) for check in checks for squares, effect in check]
        lacking = np.setdiff1d(usable[np.concatenate([needed for needed, _ in wanted])], pool)
        if number == _MOST_PASSES or (number and not lacking.size):
            break
        pool = np.union1d(pool, usable[np.concatenate([useful for _, useful in wanted])])
        z = problem.take(pool)
        fits = [fit_effects(z, y, fit.fitted, problem.size, len(usable)) for fit in fits]
    best = int(np.argmax([fit.bound for fit in fits]))
    effects = []
    for _, effect in checks[best]:
        if effect is not None:
            probabilities = np.zeros(len(problem.length))
            probabilities[usable] = effect.probabilities
            effects.append(effect._replace(probabilities=probabilities))
    return effects


def _completed(problem: ScoreProblem, features: Array) -> Array:
    """The first few of these features, and the one that adds most to them: the best such list.

    A feature that others hide shows only beside them, and may not beside their stand-ins.
    """
    if not features.size:
        return features
    basis = np.linalg.qr(problem.take(features).T)[0].T
    y, along = problem.response, basis @ problem.response
    found = problem.products(np.vstack([y, basis]))
    covariance = found[0] - np.cumsum(along[:, None] * found[1:], axis=0)
    novelty = 1 - np.cumsum(found[1:] ** 2, axis=0)
    gains = covariance**2 / np.where(novelty > np.sqrt(SPANNED), novelty, np.inf)
    errors = np.maximum(y @ y - np.cumsum(along**2) - gains.max(axis=1), TIED * (y @ y))
    prices = np.arange(len(basis)) * (np.log(problem.size) + 2 * np.log(len(problem.length)))
    best = int(np.argmin(problem.size * np.log(errors) + prices))
    return np.union1d(features[: best + 1], gains[best].argmax())


def _start(problem: ScoreProblem, features: Array, count: int) -> Effects:
    """Least squares on these features, with an effect for each."""
    z, y = problem.take(features), problem.response
    fitted = np.zeros((count, len(y)))
    fitted[: len(z)] = np.linalg.lstsq(z.T, y, rcond=None)[0][:, None] * z
    variance = max(np.sum((y - fitted.sum(axis=0)) ** 2), TIED * (y @ y)) / problem.size
    return Effects(fitted, float(variance), -np.inf)


def _check(
    problem: ScoreProblem, fits: list[Effects], usable: Array
) -> list[list[tuple[Array, Effect | None]]]:
    """For each fit's effects, and one empty one: all features' statistics, and the effect."""
    residuals = []
    for fit in fits:
        active = fit.fitted.any(axis=1)
        own = np.append(np.flatnonzero(active), np.flatnonzero(~active)[:1])
        residuals.append(fit.residuals(problem.response)[own] / np.sqrt(fit.variance))
    squares = problem.products(np.vstack(residuals))[:, usable] ** 2
    parts = np.split(squares, np.cumsum([len(part) for part in residuals])[:-1])
    return [[(row, single_effect(row, len(usable))) for row in part] for part in parts]


def _wanted(squares: Array, effect: Effect | None) -> tuple[Array, Array]:
    """The features that the pool must hold for this effect, and those that it should take in."""
    count = min(_MOST, len(squares))
    best = np.argpartition(-squares, count - 1)[:count]
    best = best[np.argsort(-squares[best], kind="stable")]
    if effect is None:
        return best[:0], best[:_FEWEST]
    likely = effect.probabilities[best]
    useful = max(_FEWEST, int(np.sum(likely > _NEGLIGIBLE)))
    return best[likely > 1 / _MOST], best[:useful]


def _credible_set(problem: ScoreProblem, effect: Effect, level: float) -> CredibleSet | None:
    """The fewest features that reach the level; None if two of them correlate too little."""
    # Rounded, so that copies of a feature stay in the order of their columns.
    order = np.argsort(-np.round(effect.probabilities / TIED), kind="stable")
    ranked = effect.probabilities[order]
    last = np.searchsorted(np.cumsum(ranked), level).clip(max=np.count_nonzero(ranked) - 1)
    # Copies of a feature cannot be told apart, so all of them go in.
    members = order[ranked >= ranked[last] * (1 - np.sqrt(TIED))]
    blocks = [members[start : start + _BLOCK] for start in range(0, len(members), _BLOCK)]
    least = 1.0
    for k, block in enumerate(blocks):
        z = problem.take(block)
        for other in (z, *map(problem.take, blocks[:k])):
            least = min(least, float(np.abs(z @ other.T).min()))
            if least < LEAST_CORRELATION:
                return None
    least = 1.0 if least > 1 - TIED else least
    return CredibleSet(members, ranked[: len(members)], least, effect.evidence)
