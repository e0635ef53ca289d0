"""The public function `sis`, and its result."""

from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from widefit._arguments import choice, count, documented, flag, number
from widefit._design.builders.design import Design
from widefit._design.builders.families import family_of, family_request
from widefit._design.call import Call
from widefit._engine.model.sample import Sample
from widefit._engine.runtime.arrays import Array, Rng
from widefit._engine.runtime.memory import require_floats
from widefit._engine.runtime.runner import Runner
from widefit._engine.solvers.penalties import Shape
from widefit._errors import ArgumentError, TooLargeError
from widefit._methods.sis import plots, report
from widefit._methods.sis.procedure import SIS, SISModel
from widefit._methods.sis.rounds import best_of
from widefit._methods.sis.settings import MOST_PARAMETERS, PENALTIES, Settings
from widefit._methods.sis.terms import Terms
from widefit._methods.sis.view import SISView
from widefit._report.fitted import fitted
from widefit._results.base import from_view
from widefit._results.family import FamilyFit
from widefit._results.fit import Plots


class SISFit(FamilyFit[SIS, SISModel]):
    """A model selected by `sis`.

    The kinds of `plot` are "coefficients" (the default), "utilities", "path", "tuning",
    "rounds", and "fitted": observed against fitted, scores by class, or survival by risk.
    """

    _view: SISView
    _viewed = SISView
    _report = report.blocks
    _drawn = plots.coefficients, plots.utilities, plots.path, plots.tuning, plots.rounds, fitted

    tuning = from_view(SISView.tuning)

    @property
    def utilities(self) -> pd.Series:
        """Each feature's marginal utility: the least mean loss with it alone. Lower is better.

        On large data only the leaders' may be exact. The summary then says so.
        """
        index = pd.Index(self._design.names, dtype=object, name="feature")
        return pd.Series(self._model.marginal.utility, index, name="utility", copy=True)

    @property
    def screened(self) -> list[Any]:
        """The features that screening passed to the penalty, in any round."""
        stages = [self._model.stage, *(one.stage for one in self._model.rounds)]
        return self._view.names(np.unique(np.concatenate([s.candidates.features for s in stages])))

    @property
    def path(self) -> pd.DataFrame:
        """The path that holds the final model: its candidates' coefficients at each lambda.

        With several classes the columns are pairs of term and class.
        """
        stage = self._model.stage
        order = np.argsort(stage.candidates.features)
        slopes = self._view.shown(stage.unscaled(stage.path.betas)[:, order])
        names = self._view.names(stage.candidates.features[order])
        columns = pd.Index(names, dtype=object, name="term")
        if stage.loss.outputs > 1:
            columns = pd.MultiIndex.from_product([columns, self._view.response.classes])
        index = pd.Index(self._view.lambdas(stage.path), name="lam")
        return pd.DataFrame(slopes.reshape(len(index), len(columns)), index, columns)

    @property
    def rounds(self) -> pd.DataFrame:
        """For each round: who was `recruited`, who `entered` and `left` the set, and its `size`."""
        rows, before = [], np.empty(0, dtype=np.intp)
        for place, one in enumerate(self._model.rounds, 1):
            rows.append(
                {
                    "round": place,
                    "recruited": self._view.names(one.recruits),
                    "entered": self._view.names(np.setdiff1d(one.members, before)),
                    "left": self._view.names(np.setdiff1d(before, one.members)),
                    "size": len(one.members),
                }
            )
            before = one.members
        return pd.DataFrame(rows)

    def _signal_starts(self) -> list[Array]:
        if not self._model.is_larger:
            return super()._signal_starts()
        best, point = best_of(self._model.rounds)
        return [*super()._signal_starts(), best.stage.members(point)]

    def _reselect(self, sample: Sample, rng: Rng, runner: Runner) -> SISModel:
        """The larger model serves only prediction, so the criterion's short one takes its place."""
        model = self._procedure.fit(sample, rng, runner)
        if model.is_larger:
            return SIS(replace(self._view.settings, tune="ebic")).fit(sample, rng, runner)
        return model

    def _plots(self) -> Plots:
        return super()._plots() | ({"survival": fitted} if self.family == "cox" else {})


@documented
def sis(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    family: str = "auto",
    penalty: str = "scad",
    alpha: float | None = None,
    concavity: float | None = None,
    iterate: bool = True,
    variant: str = "vanilla",
    size: int | None = None,
    step: int | None = 2,
    threshold: str | None = None,
    tune: str = "auto",
    folds: int = 5,
    validation: Any = None,
    keep: Hashable | Iterable[Hashable] = (),
    ties: str = "breslow",
    together: bool = False,
    groups: Any = None,
    weights: Any = None,
    preprocess: Any = None,
    blocks: Any = None,
    align: bool = False,
    missing: str = "drop",
    seed: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SISFit:
    """Select a few features from many by (iterated) sure independence screening.

    Features are ranked by how far each lowers the loss, a penalised model is fitted to the best,
    and the ranking is redone beside the features that it keeps (Fan, Samworth and Wu, 2009).

    Parameters
    ----------
    {data}
    family : str
        "gaussian", "binomial", "poisson", "negbin", "multinomial", "ordinal", "hinge",
        "exponential", "lad", "huber" or "cox". "auto" takes two values as binomial, more labels as
        multinomial, other numbers as gaussian, and `Surv` as Cox. Two classes with `strata(set)`
        are "conditional".
    penalty : {"scad", "mcp", "lasso", "adaptive", "enet"}
    alpha : float, optional
        The share of `penalty` beside a ridge: 1 is no ridge and 0 is all ridge. By default 1
        (0.5 for "enet"), or chosen by cross-validation under `tune="cv"`.
    concavity : float, optional
        SCAD's a (over 2; by default 3.7) or MCP's gamma (over 1; by default 3).
    iterate : bool
        Whether to screen again beside the selected features.
    variant : {"vanilla", "aggressive", "conservative"}
        Screen all rows; or screen two halves and recruit only what both rank within `size`; or
        go as far down both halves' rankings as it takes to fill `size`.
    size : int, optional
        The most features in the model, beside `keep`. By default n / log n, halved for poisson
        and quartered for classes and Cox, or chosen by cross-validation under `tune="cv"`.
    step : int or None
        How many features each later round recruits. None fills up to `size`, as in the paper.
    threshold : {None, "permutation"}
        Recruit only features that beat every candidate whose rows have been permuted.
    tune : {"auto", "ebic", "bic", "aic", "cv"}
        What chooses the final model. "auto" keeps the short model of "ebic", unless a larger one
        predicts held-out rows better.
    folds : int
        The number of folds of "auto" and "cv".
    validation : table, or a pair (x, y), optional
        Rows on which to choose the final model, in place of `tune`.
    ties : {"breslow", "efron"}
        How the Cox family treats tied event times.
    together : bool
        Whether the columns of a factor or a spline enter and leave as one term.
    {study}
    {shared}

    Examples
    --------
    >>> import widefit as wf
    >>> data = wf.simulate.sis(case=3, family="gaussian", n=100).data
    >>> wf.sis("y ~ .", data).selected
    ['x1', 'x2', 'x3', 'x4', 'x5']
    """
    call = Call.of(sis, locals())
    wanted = family_request(family)
    choice("penalty", penalty, PENALTIES)
    choice("variant", variant, ("vanilla", "aggressive", "conservative"))
    choice("threshold", threshold, (None, "permutation"))
    choice("tune", tune, ("auto", "ebic", "bic", "aic", "cv"))
    choice("ties", ties, ("breslow", "efron"))
    if validation is not None and tune != "auto":
        raise ArgumentError(f"`validation` takes the place of `tune={tune!r}`. Give one of them.")
    design = call.design(wanted, streamed=True, offset=True)
    settings = Settings(
        family=family_of(family, design),
        penalty=penalty,
        shape=_shape(penalty, concavity),
        alpha=None if alpha is None else number("alpha", alpha, 0, 1),
        iterate=flag("iterate", iterate),
        variant=variant,
        size=None if size is None else count("size", size),
        step=None if step is None else count("step", step),
        threshold=threshold,
        tune=tune,
        folds=count("folds", folds, 2, design.sample.shape[0], "the number of rows"),
        ties=ties,
        terms=_terms(design) if flag("together", together) else Terms(),
    )
    settings = replace(settings, tune=settings.rule_for(design.sample))
    _check_request(settings, design)
    return SISFit._run(call, design, SIS(settings))


def _shape(penalty: str, concavity: Any) -> Shape:
    shape = PENALTIES[penalty]
    if concavity is None:
        return shape
    if not shape.concave:
        raise ArgumentError(f"`concavity` applies to 'scad' and 'mcp', not to {penalty!r}.")
    return shape._replace(end=number("concavity", concavity, shape.knee + 1, ends="()"))


def _terms(design: Design) -> Terms:
    parts = (np.setdiff1d(columns, design.sample.keep) for columns in design._terms().values())
    return Terms(tuple(part for part in parts if len(part) > 1))


def _check_request(settings: Settings, design: Design) -> None:
    sample = design.sample
    cv = settings.tune == "cv"
    if settings.alpha == 0 and not cv and settings.iterate:
        raise ArgumentError(
            "With `alpha=0` no feature ever leaves, so there is nothing to iterate. Give "
            "`iterate=False` or `tune='cv'`."
        )
    size = settings.size_for(sample)
    parameters = (size + len(sample.keep)) * sample.outputs
    if parameters > MOST_PARAMETERS:
        raise TooLargeError(
            f"A model of {size:,} features would have {parameters:,} coefficients; the limit is "
            f"{MOST_PARAMETERS:,}. Lower `size`, or shorten `keep`."
        )
    if settings.tune != "auto":  # That rule recruits only as many as the data support.
        n, most = sample.shape[0], max(settings.cv_sizes(sample)) if cv else size
        what = f"A path through {most:,} features on {n:,} rows"
        copies = 3  # The regressors, those in the model, and those times the weights.
        require_floats(copies * n * most, what, "Lower `size`, or use `tune='auto'`.")
