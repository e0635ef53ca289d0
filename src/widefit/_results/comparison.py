"""Several fits side by side, on the same folds or on the same new rows."""

from collections.abc import Hashable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from widefit._arguments import resolve_seed
from widefit._design.inputs.table import some_of
from widefit._design.pairing import check_same_rows, shared_names
from widefit._engine.inference.measures import shortfall
from widefit._errors import ArgumentError, DataError
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.summary import Block, Facts, Note, Summary, Tabular, count_of
from widefit._report.view import View
from widefit._results.base import Result
from widefit._results.crossval import MEASURE_NAMES, check_predicts
from widefit._results.scoring import Fits, Scores, on_folds, on_new_rows
from widefit._results.validation import asked_of

C = TypeVar("C", bound="Comparison")


class Comparison(Result):
    """The result of `compare`."""

    _views: dict[Hashable, View[Any, Any]]
    _measures: pd.DataFrame
    _differences: pd.DataFrame
    _scores: Scores

    @property
    def table(self) -> pd.DataFrame:
        """A row for each fit: its `method`, `n_selected`, and its measures on held-out rows.

        Under cross-validation, `se` is the standard error of the first measure. `difference` is
        that measure less the best fit's, and `difference_se` is its paired standard error.
        """
        views = self._views.values()
        facts = {
            "method": [view.call.function.__name__ for view in views],
            "n_selected": [len(view.model.terms) for view in views],
        }
        table = pd.DataFrame(facts, self._measures.index).join(self._measures)
        main = self._differences.head(len(table))
        table = table.assign(
            difference=main["difference"].to_numpy(), difference_se=main["se"].to_numpy()
        )
        return table[[*table.columns.drop(self._further), *self._further]]

    @property
    def _further(self) -> list[str]:
        """The measures beyond the main ones."""
        view = next(iter(self._views.values()))
        return list(
            self._measures.columns.drop(
                ["se", "rps", *view.sample.outcome.measures(view.training)], errors="ignore"
            )
        )

    def _tables(self) -> list[Block]:
        further = self._measures[self._further].T.rename_axis(index="measure", columns=None)
        return [
            Tabular("On held-out rows", self.tidy().drop(columns=self._further), rows=None),
            Tabular("Further measures", further.reset_index(allow_duplicates=True), rows=None),
        ]

    @property
    def differences(self) -> pd.DataFrame:
        """For each `measure` and `fit`: its `difference` from the `best` fit, and the `se` of that.

        The fits are paired on the held-out rows, with subjects as the independent units. The error
        takes the fitted models as given, so it omits their variation over training sets.
        """
        return self._differences.copy()

    @property
    def overlap(self) -> pd.DataFrame:
        """For each pair of fits, how many features both use. The diagonal counts a fit's own."""
        sets = _features(self._views)
        counts = [[len(a.keys() & b.keys()) for b in sets] for a in sets]
        return pd.DataFrame(counts, self._measures.index, self._measures.index.rename(None))

    @property
    def features(self) -> pd.DataFrame:
        """For each feature that any fit uses, which fits do; the most shared first."""
        sets = _features(self._views)
        names = {key: name for one in sets for key, name in one.items()}
        used = np.array([[key in one for one in sets] for key in names], bool).reshape(
            -1, len(sets)
        )
        index = pd.Index(list(names.values()), dtype=object, name="feature")
        table = pd.DataFrame(used, index, self._measures.index)
        return table.iloc[np.argsort(-used.sum(axis=1), kind="stable")]

    def to_frame(self) -> pd.DataFrame:
        """The same as `table`."""
        return self.table

    def tidy(self) -> pd.DataFrame:
        """`table`, with the fit's name as a column."""
        return self.table.reset_index()

    def summary(self) -> Summary:
        """The measures, and the overlap of the selected features."""
        first, features = next(iter(self._views.values())), self.features
        shared = features.index[features.all(axis=1)].map(str).tolist()
        facts = [
            ("Response", str(first.response.name)),
            ("Assessed", self._scores.basis),
            ("In every fit", some_of(shared[:10], len(shared)) or "no feature"),
        ]
        overlap = self.overlap.reset_index(allow_duplicates=True)
        blocks: list[Block] = [
            Facts(facts),
            *self._tables(),
            Tabular("Features in common", overlap, rows=None),
        ]
        led = [str(name) for name, view in self._views.items() if view.stability_note()]
        if led:
            blocks.append(
                Note(f"For {', '.join(led)}, the overlap counts only the leading features.")
            )
        note = (
            f"'difference' is a fit's {self._measures.columns[0]} less the best fit's, on the same "
            "rows. Within two standard errors, it may be chance. If you pick the best of these, "
            "its figure becomes a little optimistic."
        )
        blocks.append(Note(note))
        return Summary(f"Comparison of {count_of(len(self._views), 'fit')}", blocks)

    def to_markdown(self) -> str:
        """The summary as Markdown."""
        return self.summary().to_markdown()

    def to_latex(self) -> str:
        """The summary as a LaTeX fragment."""
        return self.summary().to_latex()

    def to_html(self) -> str:
        """The summary as an HTML fragment."""
        return self.summary().to_html()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each fit's main measure, with one standard error under cross-validation."""
        table = self._measures
        ax = plots.axes(ax, height=plots.rows_height(len(table)))
        ax.errorbar(
            table.iloc[:, 0], range(len(table)), xerr=table.get("se"), fmt="o", color=plots.BLUE
        )
        plots.named_rows(ax, list(table.index))
        x = MEASURE_NAMES[table.columns[0]] + (
            " (with one standard error)" if "se" in table else ""
        )
        return plots.finish(ax, "On held-out rows", x, "Fit")


def _features(views: dict[Hashable, View[Any, Any]]) -> list[dict[str, Hashable]]:
    """The design columns in each fit's terms, by the text of their names."""
    every, found = shared_names([view.design for view in views.values()]), []
    for view, names in zip(views.values(), every, strict=True):
        terms = view.model.leading
        columns = (j for term in terms for j in (term if isinstance(term, tuple) else (term,)))
        found.append({str(names[j]): names[j] for j in columns})
    return found


def _differences(measures: pd.DataFrame, scores: Scores) -> pd.DataFrame:
    """Each fit against the best under each measure. The first measure comes first."""
    rows, fits = [], list(measures.index)
    for measure in measures.columns.drop("se", errors="ignore"):
        values = measures[measure].to_numpy()
        losses = shortfall(measure, values)
        best = int(np.argsort(losses, kind="stable")[0])  # An undefined value sorts last.
        for k, (fit, value) in enumerate(zip(fits, values, strict=True)):
            error = scores.error(measure, k, best)
            rows.append((measure, fit, fits[best], value - values[best], error))
    return pd.DataFrame(rows, columns=["measure", "fit", "best", "difference", "se"])


def compare(
    fits: Fits,
    newdata: Any = None,
    *,
    folds: Any = 5,
    repeats: int = 1,
    groups: Any = None,
    times: Any = None,
    threshold: float = 0.5,
    seed: int | np.random.Generator | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> Comparison:
    """Set fits of one response side by side, with the overlap of their features.

    Parameters
    ----------
    fits : dict
        A name for each fit.
    newdata : table, or a pair (x, y), optional
        New rows with their response. Without them each fit is cross-validated, on the same folds,
        and all must have been fitted to the same rows.
    folds, repeats, groups, times, threshold, seed, n_jobs, progress
        As for `cross_validate`. With `newdata`, `groups` gives the subjects of the new rows.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> import widefit as wf
    >>> data = wf.simulate.sis(n=100, p=200).data
    >>> fit = wf.sis("y ~ .", data)
    >>> both = wf.compare({"iterated": fit, "plain": fit.update(iterate=False)})
    >>> both.table["rmse"].idxmin()
    'iterated'
    """
    if not isinstance(fits, Mapping) or not fits:
        raise ArgumentError("`fits` must be a dict of named fits, as {'a': fit1, 'b': fit2}.")
    for name, fit in fits.items():
        check_predicts(fit, f"The fit {name!r}")
    _check_alike(fits, same_rows=newdata is None)
    asked = asked_of(next(iter(fits.values()))._response, times, threshold)
    if newdata is not None:
        if not isinstance(folds, int | np.integer) or (folds, repeats) != (5, 1):
            raise ArgumentError("`folds` and `repeats` do not apply with `newdata`.")
        scores = on_new_rows(fits, newdata, groups, asked)
    else:
        scores = on_folds(
            fits, (folds, repeats), groups, (resolve_seed(seed), n_jobs, progress), asked
        )
    return compared(Comparison, fits, scores)


def compared(result: type[C], fits: Fits, scores: Scores, **more: Any) -> C:
    """The result, from the fits' scores."""
    index = pd.Index(list(fits), dtype=object, name="fit", tupleize_cols=False)
    measures = pd.DataFrame(scores.measures, index)
    return result._of(
        views={name: fit._view for name, fit in fits.items()},
        measures=measures,
        differences=_differences(measures, scores),
        scores=scores,
        **more,
    )


def _check_alike(fits: Fits, same_rows: bool) -> None:
    (first, one), *others = ((name, fit._design) for name, fit in fits.items())
    for name, two in others:
        pair, kind = f"The fits {first!r} and {name!r}", one.sample.kind
        if kind != two.sample.kind or set(one.response.levels) != set(two.response.levels):
            raise ArgumentError(f"{pair} have different responses, so their errors do not compare.")
        if not same_rows:
            continue
        check_same_rows(one, two, pair)
        a, b = (d.response.decode(d.sample.y) for d in (one, two))
        if not np.array_equal(np.asarray(a), np.asarray(b)):
            raise DataError(f"{pair} have different responses, so their errors do not compare.")
