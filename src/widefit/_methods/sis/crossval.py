"""Tuning by cross-validation, with the screening repeated inside every fold."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from widefit._core.arrays import Array, Rng
from widefit._core.losses import Loss
from widefit._core.runner import SERIAL, Runner
from widefit._core.sample import Sample
from widefit._core.splits import Split, folds
from widefit._methods.sis import rounds as iteration
from widefit._methods.sis.recruiting import Recruiter
from widefit._methods.sis.settings import Settings
from widefit._methods.sis.stage import Candidates, Stage

FOLDS = 5
RATIOS = np.geomspace(1, 1e-3, 19)  # Of lambda to its largest value, which each fold finds anew.
_PRECISION = 1e-2


@dataclass(frozen=True, eq=False)
class Grid:
    """The mean held-out loss and its standard error, by size, alpha and lambda; and the choice."""

    sizes: list[int]
    alphas: list[float]
    mean: Array
    error: Array
    choice: tuple[int, int, int]

    @property
    def gain(self) -> float:
        """How far the best model with features beats the one without; negative if none does."""
        return float(self.mean[0, 0, 0] - self.mean[:, :, 1:].min())


def pool(recruiter: Recruiter, rounds: list[iteration.Round], size: int) -> Candidates:
    """What the rounds found, best model first, then topped up to `size` by marginal rank."""
    settings, sample = recruiter.settings, recruiter.sample
    number, point = iteration.best_of(rounds)
    parts = [rounds[number].stage.members(point), rounds[-1].members]
    if not settings.iterate or not settings.tops_up:
        parts = [*(parts if settings.iterate else []), *(one.recruits for one in rounds)]
    if settings.tops_up:
        parts.append(recruiter.recruit(recruiter.whole.loss, settings.keep, size, size))
    features = np.array(list(dict.fromkeys(np.concatenate(parts).tolist())), dtype=np.intp)
    return Candidates.of(sample, settings.keep, features[:size])


def stage_of(
    settings: Settings, candidates: Candidates, loss: Loss, alpha: float, precision: float
) -> Stage:
    """The path on the grid's lambdas."""
    most = len(candidates.features) if alpha < 1 else loss.n - 1
    return Stage.of(settings, candidates, loss, alpha, RATIOS[1:], most=most, precision=precision)


def _fold(
    settings: Settings, sample: Sample, loss: Loss, sizes: list[int], job: tuple[Split, Rng]
) -> Array:
    (train, test), rng = job
    inside, outside = sample.subset(train), sample.subset(test)
    recruiter = Recruiter(settings, inside, loss.on(inside), rng, False, SERIAL)
    rounds = iteration.run(recruiter, "cv", _PRECISION, SERIAL)
    candidates, alphas = pool(recruiter, rounds, sizes[-1]), settings.cv_alphas()
    result = np.empty((len(sizes), len(alphas), len(RATIOS)))
    for s, a in np.ndindex(result.shape[:2]):
        some = candidates.first(sizes[s])
        held = stage_of(settings, some, rounds[-1].stage.loss, alphas[a], _PRECISION).held_out(
            outside
        )
        result[s, a] = np.pad(held, (0, len(RATIOS) - len(held)), mode="edge")
    return np.nan_to_num(result, nan=np.inf, posinf=np.inf)


def search(settings: Settings, sample: Sample, loss: Loss, rng: Rng, runner: Runner) -> Grid:
    """Cross-validate every size, alpha and lambda."""
    sizes, splits = settings.cv_sizes(sample), folds(sample, FOLDS, rng)
    jobs = zip(splits, rng.spawn(len(splits)), strict=True)
    work = partial(_fold, settings, sample, loss, sizes)
    held = np.array(runner.map(work, jobs, "Tuning folds", threads=True))
    weights = np.array([len(test) for _, test in splits])
    with np.errstate(invalid="ignore", over="ignore"):
        mean = np.average(held, axis=0, weights=weights)
        error = held.std(axis=0, ddof=1) / np.sqrt(len(held))
        gains = held[:, :1, :1, :1] - held[..., 1:]
        clear = gains.mean(axis=0) > gains.std(axis=0, ddof=1) / np.sqrt(len(held))
    # Ties go to the smaller model. So does a near tie with the empty one: the best of hundreds
    # of settings beats it a little even on noise.
    tied = mean <= mean.min() + 1e-9 * (mean[0, 0, 0] - mean.min())
    s, a, point = np.argwhere(tied)[0].tolist() if clear.any() else (0, 0, 0)
    return Grid(sizes, settings.cv_alphas(), mean, error, (s, a, point))
