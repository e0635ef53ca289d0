"""The whole of `sis` on arrays: the rounds, the tuning, and the model that comes of them."""

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np

from widefit._engine import newton
from widefit._engine import path as paths
from widefit._engine.arrays import Array, Rng
from widefit._engine.losses import Loss
from widefit._engine.predictor import Predictor
from widefit._engine.runner import SERIAL, Runner
from widefit._engine.sample import Evidence, Model, Sample
from widefit._engine.screening import Marginal
from widefit._methods.sis import crossval
from widefit._methods.sis import rounds as iteration
from widefit._methods.sis.recruiting import Recruiter
from widefit._methods.sis.settings import Settings
from widefit._methods.sis.stage import Candidates, Stage

_PRECISION = 1e-8


@dataclass(frozen=True, eq=False)
class SISModel(Model):
    """The model at `point` of `stage`, and how it was found.

    `beta` is on the standardised scale, for all of the stage's regressors.
    """

    loss: Loss
    stage: Stage
    point: int
    beta: Array
    state: int
    rule: str
    marginal: Marginal
    rounds: list[iteration.Round]
    grid: crossval.Grid | None

    def regressors(self) -> tuple[Array, Array]:
        """The standardised regressors in the model, and the design column of each (-1 if none)."""
        problem = self.stage.path.problem
        columns = np.append([-1] * self.loss.intercept, self.stage.candidates.features).astype(int)
        inside = self.beta.any(axis=1) | (problem.factors == 0)
        return problem.z[inside], columns[inside]


@dataclass(frozen=True, eq=False)
class SIS:
    """The procedure."""

    settings: Settings

    def fit(self, sample: Sample, rng: Rng, runner: Runner) -> SISModel:
        return self._fit(sample, rng, runner)[0]

    def evidence(self, sample: Sample, rng: Rng) -> Evidence:
        """The gain over the empty model: in held-out loss, or in the criterion.

        Only models with features compete, and the gain may be negative. Otherwise most scrambles
        would tie at zero. The best single feature competes too, unshrunk, for power.
        """
        model, recruiter = self._fit(sample, rng, SERIAL)
        loss, keep = recruiter.whole.loss, self.settings.keep
        (n, p), first = sample.shape, model.rounds[0]
        single = Candidates.of(sample, keep, recruiter.whole.best(loss, keep, 1))
        z = newton.with_intercept(loss, single.z)
        added = len(single.features) > single.kept
        strongest = float(_drops(loss, z, [len(z) - 1])[0]) if added else 0.0
        if model.grid is not None:
            statistic = model.grid.gain
        else:
            rivals = np.concatenate([one.criterion[one.stage.sizes > 0] for one in model.rounds])
            statistic = float(first.criterion[0] - rivals.min(initial=np.inf))
            if model.rule != "validation":
                statistic = max(
                    statistic, strongest - iteration.price(model.rule, n, p, loss.outputs)
                )
        strengths = _strengths(model, loss, keep)
        return Evidence(statistic, strengths, max([strongest, *strengths.values()]))

    def _fit(self, sample: Sample, rng: Rng, runner: Runner) -> tuple[SISModel, Recruiter]:
        settings, grid = self.settings, None
        rule, loss = settings.tune, settings.loss(sample)
        screening, tuning = rng.spawn(2)
        recruiter = Recruiter(settings, sample, loss, screening, True, runner)
        marginal = recruiter.whole.marginal
        rounds = iteration.run(recruiter, rule, _PRECISION, runner)
        if rule == "cv":
            grid = crossval.search(settings, sample, loss, tuning, runner)
            size, alpha = grid.sizes[grid.choice[0]], grid.alphas[grid.choice[1]]
            candidates = crossval.pool(recruiter, rounds, size)
            stage = crossval.final_stage(
                settings, candidates, rounds[-1].stage.loss, alpha, _PRECISION
            )
            point = crossval.final_point(grid, stage, sample)
        else:
            number, point = iteration.best_of(rounds)
            stage = rounds[number].stage
        beta, state = paths.sharpen(stage.path, point)
        own, first = stage.candidates, int(loss.intercept)
        inside = np.flatnonzero(beta[first:].any(axis=1) | (np.arange(len(own.z)) < own.kept))
        inside = inside[np.argsort(own.features[inside])]
        loss = stage.loss.calibrated(beta.T @ stage.path.problem.z)
        slopes, level = stage.unscaled(beta)[inside], beta[:first].sum(axis=0)
        linear = loss.affine(own.mean[inside], slopes, level)
        model = SISModel(
            predictor=Predictor(own.features[inside], linear, loss.link),
            loss=loss,
            stage=stage,
            point=point,
            beta=beta,
            state=state,
            marginal=marginal,
            rounds=rounds,
            rule=rule,
            grid=grid,
        )
        return model, recruiter


def _drops(loss: Loss, z: Array, rows: list[int]) -> Array:
    """The rise in deviance when each of these regressors leaves the unpenalised fit on `z`."""
    sets = [z, *(np.delete(z, row, axis=0) for row in rows)]
    deviance = loss.deviance(np.array([newton.fit(loss, one).beta.T @ one for one in sets]))
    return np.maximum(deviance[1:] - deviance[0], 0.0)


def _strengths(model: SISModel, loss: Loss, keep: Array) -> dict[Hashable, float]:
    """Each selected feature's fall in deviance: beside the others, or, under cross-validation
    (whose models are too large for that), beside the kept ones alone."""
    z, columns = model.regressors()
    rows = np.flatnonzero((columns >= 0) & ~np.isin(columns, keep))
    if model.grid is None and len(z) < loss.n / 2:
        gains = _drops(loss, z, rows.tolist())
    else:
        base = np.delete(z, rows, axis=0)
        start = newton.fit(loss, base).beta
        betas = newton.fit_each(loss, base, start, z[rows]).beta
        etas = betas[:, :-1].transpose(0, 2, 1) @ base + betas[:, -1, :, None] * z[rows, None, :]
        deviance = loss.deviance(np.concatenate([(start.T @ base)[None], etas]))
        gains = np.maximum(deviance[0] - deviance[1:], 0.0)
    return dict(zip(columns[rows].tolist(), gains.tolist(), strict=True))
