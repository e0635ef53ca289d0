"""`sda` and its result."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from widefit._arguments import choice, count, flag
from widefit._core.arrays import Array, Rng
from widefit._design.call import Call
from widefit._errors import warn
from widefit._methods.projection.arguments import (
    check_components,
    lams,
    split_count,
    taus,
    warn_unless,
)
from widefit._methods.projection.discriminant import Discriminant, DiscriminantModel
from widefit._methods.projection.result import ProjectionFit
from widefit._results import plots, wording
from widefit._results.summary import Block, Facts, Note, Table, count_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SDAFit(ProjectionFit[Discriminant, DiscriminantModel]):
    """The result of `sda`.

    Its plots are `"scores"`, `"coefficients"`, `"tuning"` and `"fitted"`.
    """

    _title = "Sparse discriminant analysis"
    _criterion = ("brier", "Held-out Brier score")

    @property
    def tau(self) -> float:
        """The weight of the penalty, as chosen or given."""
        return self._model.tau

    @property
    def coef(self) -> pd.DataFrame:
        """A column for each component, in the user's units; scores have within-class variance 1."""
        values = np.vstack([self._model.intercept, self._model.coef])
        return pd.DataFrame(values, self._term_index(), self._components())

    @property
    def centroids(self) -> pd.DataFrame:
        """Each class's mean score. A row goes to the class whose centroid is nearest."""
        model = self._model
        return pd.DataFrame(model.centroids, self._class_index(), self._components(), copy=True)

    @property
    def within_correlation(self) -> pd.DataFrame:
        """The components' pooled correlations within classes, on the rows used."""
        return self._correlation(self._model.within)

    @property
    def between_correlation(self) -> pd.DataFrame:
        """The correlations of the components' class means, weighted by class size."""
        return self._correlation(self._model.between)

    def _correlation(self, covariance: Array) -> pd.DataFrame:
        # Variances are in units of the within-class one, so this is a score that does not vary.
        spread = np.sqrt(np.where(np.diag(covariance) > 1e-16, np.diag(covariance), np.inf))
        values = covariance / spread / spread[:, None]
        np.fill_diagonal(values, 1.0)
        return pd.DataFrame(values, self._components(), self._components())

    def _shortfalls(self) -> list[str]:
        """Where the features were too few or too alike for what was asked."""
        model, sample, notes = self._model, self._design.sample, []
        found = model.coef.shape[1]
        if model.relaxed:
            notes.append(
                f"The features are too few for both constraints after "
                f"{count_of(found - model.relaxed, 'component')}, so the rest are uncorrelated "
                "between classes only. uncorrelated='between' asks for no more than that."
            )
        expected = self._procedure.components or min(sample.n_classes - 1, sample.shape[1])
        if 0 < found < expected:
            notes.append(
                f"The class means span only {count_of(found, 'component')} for "
                f"{sample.n_classes} classes. Set components={found} to accept that."
            )
        return notes

    def _report(self) -> list[Block]:
        model = self._model
        blocks: list[Block] = []
        if len(model.support):
            coef, effects = self.coef.iloc[1:], model.coef * model.spread[:, None]
            caption = wording.selected_caption("Coefficients", len(coef), wording.BY_EFFECT)
            blocks += [self._component_table(), self._weights_table(caption, coef, effects)]
        held = f"{model.held_error:.1%} (Brier score {model.held_brier:.3g})"
        facts = [
            self._tuning_fact(),
            ("Classifier", "nearest centroid of the scores; classes weigh alike"),
            self._held_fact("error", held),
            self._training_fact(),
        ]
        blocks.append(Facts(facts))
        if not len(model.support):
            blocks.append(Note("No feature was selected: none has a mean that differs by class."))
        blocks += map(Note, self._shortfalls())
        if (np.diag(model.within) < 0.99).any():
            blocks.append(
                Note("A component is all but constant within classes: perfect separation.")
            )
        else:
            blocks += map(Note, wording.separation_notes(self))
        return blocks + self._caveats()

    def _component_table(self) -> Table:
        model, caption = self._model, "Components"
        table = pd.DataFrame(
            {
                "component": np.arange(model.coef.shape[1]) + 1,
                "terms": np.count_nonzero(model.coef, axis=0),
                "between/within variance": np.diag(model.between),
            }
        )
        if len(table) > 1:
            caption += " on the training rows, with their largest correlation with another"
            for name, frame in (
                ("within-class r", self.within_correlation),
                ("between-class r", self.between_correlation),
            ):
                others = frame.to_numpy() - np.eye(len(table))
                largest = others[np.arange(len(table)), np.abs(others).argmax(axis=1)]
                table[name] = largest.round(4) + 0.0
        return Table(caption, table)

    def _figures(self) -> dict[str, Any]:
        return {"components": self._model.coef.shape[1], **super()._figures()}

    def _statistic(self) -> str:
        return "held-out Brier skill (0 is guessing, 1 is perfect) at the best grid point"

    def _plots(self) -> dict[str, Callable[..., Any]]:
        return {
            "scores": SDAFit._plot_scores,
            "coefficients": SDAFit._plot_coef,
            "tuning": SDAFit._plot_tuning,
            "fitted": plots.fitted,
        }

    def _plot_coef(self, ax: "Axes | None") -> "Axes":
        effects = self.coef.iloc[1:].mul(self._model.spread, axis=0)
        return self._plot_weights(effects, ax, "Selected terms", wording.PER_SD)


def sda(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    tau: Any = None,
    lam: Any = None,
    splits: int = 10,
    validation: Any = None,
    standardize: bool = True,
    uncorrelated: str = "both",
    components: int | None = None,
    missing: str = "drop",
    seed: int | Rng | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> SDAFit:
    """Sparse discriminant analysis with uncorrelated components (Qi, Luo, Carroll and Zhao, 2015).

    Each component a maximises the between-class variance a'Sb a, subject to a'Sw a + tau N(a) <= 1
    and to zero correlation with the earlier ones, where N(a) = (1 - lam) |a|_2^2 + lam |a|_1^2.
    A row goes to the class whose mean score is nearest.

    Parameters
    ----------
    formula, data : str, table
        A response of two or more classes and its features, as `"y ~ ."`.
    x, y : arrays or tables
        In place of `formula` and `data`.
    tau : number or list, optional
        The weight of the penalty, above 0, in the units of a feature's variance. A list is the
        grid. By default the grid follows the scale of X, and grows if the best point is at an end.
    lam : number or list, optional
        From 0 (every feature) to below 1 (the sparsest). By default, 0.01 to 0.5.
    splits : int
        The number of stratified splits, each holding out a third of the rows. They also calibrate
        the probabilities, so they are drawn even when `tau` and `lam` are given.
    validation : table or (x, y), optional
        Rows to tune on, in place of splits. They are not fitted.
    standardize : bool
        Scale the features by their spread within classes.
    uncorrelated : {"both", "within", "between"}
        Which correlations of the components are zero: the paper's sdaBP, sdaBP2 and sdaBP3.
    components : int, optional
        By default, one fewer than the classes.
    missing : {"drop", "median", "raise"}
    seed : int, Generator or None
    n_jobs : int, optional
        Workers for the splits. The result does not depend on it.
    progress : bool or "auto"

    Returns
    -------
    SDAFit

    Examples
    --------
    >>> import widefit as wf
    >>> sim = wf.simulate.sda(3)
    >>> fit = wf.sda("y ~ .", sim.data)
    >>> test = sim.draw(500)
    >>> bool((fit.predict(test) == test["y"]).mean() > 0.95)
    True
    """
    call = Call.of(sda, locals())
    grids = taus(tau), lams(lam)
    design = call.design("classes")
    if components is not None:
        most = min(design.sample.n_classes - 1, design.sample.shape[1])
        why = "fewer than the classes, and no more than the features"
        components = count("components", components, 1, most, why)
    procedure = Discriminant(
        *grids,
        splits=split_count(splits),
        standardize=flag("standardize", standardize),
        uncorrelated=choice("uncorrelated", uncorrelated, ("both", "within", "between")),
        components=components,
    )
    fit = SDAFit._run(call, design, procedure)
    if components is not None:
        check_components(fit._model.coef.shape[1], components)
    for shortfall in fit._shortfalls():
        warn(shortfall)
    warn_unless(fit._model.converged)
    return fit
