"""Tuning by cross-validation, with the screening repeated inside every fold."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from widefit._engine.families import Loss
from widefit._engine.folds.tuning import Fold, choose, clearly_below, k_folds, standard_error
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, Rng
from widefit._engine.runtime.runner import SERIAL, Runner
from widefit._engine.solvers import path as paths
from widefit._methods.sis import rounds as iteration
from widefit._methods.sis.recruiting import Recruiter
from widefit._methods.sis.settings import Settings
from widefit._methods.sis.stage import Candidates, Stage

RATIOS = np.geomspace(1, 1e-3, 19)  # Of lambda to its largest value, which each fold finds anew.
_PRECISION = 1e-2
_RISES = 3  # A path stops once its held-out loss has risen so many times in a row.
# A Newton step costs the cube of the number of coefficients, and past about this many a size takes
# longer than all smaller ones together. Another value would change what `tune="cv"` has chosen.
_CHEAP = 380


@dataclass(frozen=True, eq=False)
class Grid:
    """The mean held-out loss and its standard error, by size, alpha and lambda; and the choice.

    The loss is infinite where a path had stopped.
    """

    sizes: list[int]
    alphas: list[float]
    mean: Array
    error: Array
    choice: tuple[int, ...]

    @property
    def gain(self) -> float:
        """How far the best model with features beats the one without; negative if none does."""
        return float(self.mean[0, 0, 0] - self.mean[:, :, 1:].min())


def pool(recruiter: Recruiter, rounds: list[iteration.Round], size: int) -> Candidates:
    """What the rounds found, best model first, then topped up to `size` by marginal rank."""
    settings, sample = recruiter.settings, recruiter.sample
    best, point = iteration.best_of(rounds)
    parts = [best.stage.members(point), rounds[-1].members]
    if not settings.iterate or not settings.tops_up:
        parts = [*(parts if settings.iterate else []), *(one.recruits for one in rounds)]
    if settings.tops_up:
        parts.append(recruiter.recruit(recruiter.whole.loss, sample.keep, size, size))
    features = np.array(list(dict.fromkeys(np.concatenate(parts).tolist())), dtype=np.intp)
    return Candidates.of(sample, settings, features[:size])


def _most(candidates: Candidates, loss: Loss, alpha: float) -> int:
    return len(candidates.features) if alpha < 1 else loss.n - 1


def final_stage(
    settings: Settings, grid: Grid, candidates: Candidates, loss: Loss, precision: float
) -> Stage:
    """The path on all rows, at the grid's lambdas.

    Past those that the folds tried, a large model without a ridge only diverges, and slowly.
    """
    alpha, tried = grid.alphas[grid.choice[1]], np.isfinite(grid.mean[grid.choice[:2]]).sum()
    problem, most = candidates.problem(settings, loss, alpha), _most(candidates, loss, alpha)

    def enough(path: paths.Path) -> bool:
        return problem.levels_off and len(path.lambdas) > tried

    return Stage(candidates, paths.trace(problem, RATIOS[1:], most, precision, enough))


def final_point(grid: Grid, stage: Stage, sample: Sample) -> int:
    """The chosen lambda; or the next at which the fit to all rows matches what the folds found.

    A concave path jumps, and may do so a step later on all rows than in the folds. A fit that
    does worse on its own rows than theirs did on held-out rows is not the model that was judged.
    """
    point = min(grid.choice[2], len(stage.path.lambdas) - 1)
    if not point or not stage.path.problem.shape.concave:
        return point
    training = stage.candidates.judge(stage.loss, sample)(stage.path.betas[point:])
    return point + int(np.argmax(training <= grid.mean[grid.choice]))


@dataclass(frozen=True, eq=False)
class _Screened:
    """What screening found without a fold's held-out rows."""

    candidates: Candidates
    loss: Loss
    whole: Sample
    fold: Fold

    def losses(self, settings: Settings, size: int, alpha: float) -> Iterator[float]:
        """The held-out loss at each lambda; the last one again, once the path has ended."""
        some = self.candidates.first(size)
        judge = some.fold_judge(self.loss, self.whole, self.fold)
        problem = some.problem(settings, self.loss, alpha)
        for _, beta, _ in paths.walk(
            problem, RATIOS[1:], _most(some, self.loss, alpha), _PRECISION
        ):
            yield (last := float(judge(beta[None])[0]))
        yield from itertools.repeat(last)


def _screen(settings: Settings, whole: Sample, loss: Loss, size: int, fold: Fold) -> _Screened:
    rough = loss.on(fold.training).but(smoothing=loss.smoothing[:1])
    recruiter = Recruiter(settings, fold.training, rough, fold.rng, False, SERIAL)
    rounds = iteration.run(recruiter, "cv", _PRECISION, SERIAL)
    return _Screened(pool(recruiter, rounds, size), rounds[-1].stage.loss, whole, fold)


def _curve(settings: Settings, parts: list[_Screened], size: int, alpha: float) -> Array:
    """The (lambdas, folds) held-out losses, until they have clearly turned; infinite after."""
    held = np.full((len(RATIOS), len(parts)), np.inf)
    walks = zip(*(part.losses(settings, size, alpha) for part in parts), strict=True)
    for point, losses in zip(range(len(RATIOS)), walks, strict=False):
        held[point] = np.nan_to_num(losses, nan=np.inf, posinf=np.inf)
        # A large model that has fallen well behind the empty one is given one rise less.
        rises = _RISES - (size > paths.FEW and clearly_below(held[0], held[point]))
        recent = held[max(point - rises, 0) : point + 1].mean(axis=1)
        if point >= _RISES and np.all(recent[1:] > recent[:-1]):
            break
    return held


def _worth_growing(mean: Array, parameters: int) -> bool:
    """Whether to try the next size, which has so many parameters, after these (sizes, alphas).

    A costly size is tried only if the last one won, and with a ridge.
    """
    if parameters <= _CHEAP:
        return True
    size, alpha = np.unravel_index(np.argmin(mean), mean.shape)
    return bool(size == len(mean) - 1 and (alpha > 0 or mean.shape[1] == 1))


def _best(held: Array) -> Array:
    """Of these (..., folds) losses, those of the setting with the least mean."""
    held = held.reshape(-1, held.shape[-1])
    return np.asarray(held[np.argmin(held.mean(axis=1))])


def _still_racing(held: Array, racing: list[int], sparse_first: bool) -> list[int]:
    """The alphas that are worth a larger size, by these (sizes, alphas, lambdas, folds) losses.

    A ridge spreads its weight over all candidates, and weaker ones will not win it back the lead.
    So all ridges leave if the fit without one clearly leads. Otherwise one leaves if it is clearly
    behind, and the last size made it worse by a standard error.
    """
    if sparse_first and clearly_below(_best(held[-1, 0]), _best(held[-1, 1:])):
        return racing[:1]

    def fading(alpha: int) -> bool:
        before, last = (_best(own) for own in held[-2:, alpha])
        return clearly_below(_best(held), last) and clearly_below(before, last, errors=1)

    return [k for k in racing if k == 0 or len(held) < 2 or not fading(k)]


def search(settings: Settings, sample: Sample, loss: Loss, rng: Rng, runner: Runner) -> Grid:
    """Cross-validate sizes, alphas and lambdas."""
    sizes, alphas = settings.cv_sizes(sample), settings.cv_alphas()
    folds = k_folds(sample, settings.folds, rng, runner).learned(
        partial(_screen, settings, sample, loss, sizes[-1]), "Folds", threads=True
    )
    tried, racing = list[Array](), list(range(len(alphas)))
    for size in sizes:
        if tried:
            held = np.array(tried)
            if not _worth_growing(folds.pooled(held)[0].min(axis=2), size * loss.outputs):
                break
            if size > paths.FEW and len(racing) > 1:
                racing = _still_racing(held, racing, alphas[0] == 1)
        work = partial(_curve, settings, folds.parts, size)
        tried.append(np.full((len(alphas), len(RATIOS), len(folds.parts)), np.inf))
        tried[-1][racing] = runner.map(work, [alphas[k] for k in racing], "Paths", threads=True)
    held = np.array(tried)
    mean, error = folds.pooled(held)
    # The best of hundreds of settings beats the empty model a little even on noise, so some
    # setting must beat it by a standard error.
    with np.errstate(invalid="ignore", over="ignore"):
        gains = held[0, 0, 0] - held[:, :, 1:]
        clear = gains.mean(axis=3) > standard_error(gains)
    choice = choose(mean, mean[0, 0, 0] - mean.min()) if clear.any() else (0, 0, 0)
    return Grid(sizes[: len(tried)], alphas, mean, error, choice)
