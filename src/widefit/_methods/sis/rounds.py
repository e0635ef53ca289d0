"""The rounds of iterated screening: recruit, fit a penalised path, keep what it keeps."""

import itertools
from dataclasses import dataclass

import numpy as np

from widefit._core import path as paths
from widefit._core.arrays import Array
from widefit._core.runner import Runner
from widefit._methods.sis.recruiting import Recruiter
from widefit._methods.sis.stage import Candidates, Stage

_RATIOS = 0.85 ** np.arange(1, 86)
_PATIENCE = 3  # Rounds in a row that may fail to find a better set.
_SAME = 1e-8  # A gain below this share of the criterion's range is the same model again.


@dataclass(frozen=True, eq=False)
class Round:
    """`members` survive the round, by BIC. `criterion` judges each lambda for the final choice."""

    stage: Stage
    recruits: Array
    members: Array
    deviance: Array
    criterion: Array


def price(rule: str, n: int, p: int, outputs: int) -> float:
    """What a criterion charges for a feature. EBIC adds the cost of finding it among p."""
    if rule == "aic":
        return 2.0 * outputs
    return float(outputs * np.log(n) + 2 * np.log(p) * (rule != "bic"))


def best_of(rounds: list[Round]) -> tuple[int, int]:
    """The round and the point with the least criterion; the first, if later ones only repeat it."""
    least = min(one.criterion.min() for one in rounds)
    limit = least + _slack(rounds)
    number = next(k for k, one in enumerate(rounds) if one.criterion.min() <= limit)
    return number, int(np.argmax(rounds[number].criterion <= limit))


def _slack(rounds: list[Round]) -> float:

    values = rounds[0].criterion[np.isfinite(rounds[0].criterion)]
    return _SAME * float(np.ptp(values)) if values.size else 0.0


def run(recruiter: Recruiter, rule: str, precision: float, runner: Runner) -> list[Round]:
    """Rounds until the set recurs, is full, separates the classes, or has stopped improving."""
    settings, sample, loss = recruiter.settings, recruiter.sample, recruiter.whole.loss
    (n, p), size = sample.shape, settings.size_for(sample)
    # Near n parameters every criterion is fooled by a perfect fit.
    most = max(min(size, 2 * n // 3 - len(settings.keep)), 1)
    alpha = 1.0 if rule == "cv" and not settings.alpha else settings.fixed_alpha
    rounds: list[Round] = []
    members, seen = np.empty(0, dtype=np.intp), set()
    leaders: dict[frozenset[int], int] = {}  # Each set that has been the best, and since when.
    for number in runner.track(itertools.count(), "Screening rounds"):
        room = size - len(members)
        if number == 0:
            count = room = max(2 * size // 3, min(size, 1)) if settings.iterate else size
        else:
            count = room if settings.step is None else min(settings.step, room)
        recruits = recruiter.recruit(loss, np.concatenate([settings.keep, members]), count, room)
        if rounds and not recruits.size:
            break
        candidates = Candidates.of(sample, settings.keep, np.concatenate([members, recruits]))
        limit = len(candidates.features) if alpha < 1 else most
        problem = candidates.problem(settings, loss, alpha)
        stage = Stage(candidates, paths.trace(problem, _RATIOS, limit, precision))
        etas, sizes = stage.etas(), stage.sizes
        deviance = loss.deviance(etas)
        if sample.validation is not None:
            criterion = candidates.judge(loss, sample.validation)(stage.path.betas)
        else:
            criterion = deviance + sizes * price(rule, n, p, loss.outputs)
        point = int(np.argmin(deviance + sizes * price("bic", n, p, loss.outputs)))
        members = stage.members(point)
        rounds.append(Round(stage, recruits, members, deviance, criterion))
        done = frozenset(members) in seen or len(members) >= size or not settings.iterate
        separated = stage.path.states[point] == paths.SEPARATED
        best, at = best_of(rounds)
        leaders.setdefault(frozenset(rounds[best].stage.members(at)), number)
        if done or separated or number - max(leaders.values()) >= _PATIENCE:
            break
        seen.add(frozenset(members))
        loss = loss.adapted(etas[point], len(members) + candidates.kept + 1)
    return rounds
