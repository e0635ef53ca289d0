"""Several fits side by side, on the same folds or on the same new rows."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from widefit._arguments import resolve_seed
from widefit._design.table import some_of
from widefit._engine.arrays import Array
from widefit._engine.columns import Columns
from widefit._engine.metrics import measures
from widefit._engine.predictor import Prediction
from widefit._engine.sample import Sample
from widefit._errors import ArgumentError, DataError, warn
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.summary import Block, Facts, Note, Summary, Tabular, count_of
from widefit._results.base import Result
from widefit._results.crossval import MEASURE_NAMES, check_predicts, cross_validate
from widefit._results.fit import Fit

Fits = Mapping[Hashable, Fit[Any, Any]]


class Comparison(Result):
    """The result of `compare`."""

    _fits: dict[Hashable, Fit[Any, Any]]
    _measures: pd.DataFrame
    _basis: str

    @property
    def table(self) -> pd.DataFrame:
        """A row for each fit: its `method`, `n_selected`, and its measures on held-out rows.

        Under cross-validation, `se` is the standard error of the first measure.
        """
        fits = self._fits.values()
        facts = {
            "method": [fit._call.function.__name__ for fit in fits],
            "n_selected": [len(fit._model.terms) for fit in fits],
        }
        return pd.DataFrame(facts, self._measures.index).join(self._measures)

    @property
    def overlap(self) -> pd.DataFrame:
        """For each pair of fits, how many features both use. The diagonal counts a fit's own."""
        sets = [_features(fit) for fit in self._fits.values()]
        counts = [[len(a.keys() & b.keys()) for b in sets] for a in sets]
        return pd.DataFrame(counts, self._measures.index, self._measures.index.rename(None))

    @property
    def features(self) -> pd.DataFrame:
        """For each feature that any fit uses, which fits do; the most shared first."""
        sets = [_features(fit) for fit in self._fits.values()]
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
        first, features = next(iter(self._fits.values())), self.features
        shared = features.index[features.all(axis=1)].map(str).tolist()
        facts = [
            ("Response", str(first._design.response.name)),
            ("Assessed", self._basis),
            ("In every fit", some_of(shared[:10], len(shared)) or "no feature"),
        ]
        overlap = self.overlap.reset_index(allow_duplicates=True)
        blocks: list[Block] = [
            Facts(facts),
            Tabular("On held-out rows", self.tidy(), rows=None),
            Tabular("Features in common", overlap, rows=None),
        ]
        led = [str(name) for name, fit in self._fits.items() if fit._stability_note()]
        if led:
            blocks.append(
                Note(f"For {', '.join(led)}, the overlap counts only the leading features.")
            )
        blocks.append(
            Note("If you pick the best of these, its figure becomes a little optimistic.")
        )
        return Summary(f"Comparison of {count_of(len(self._fits), 'fit')}", blocks)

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


def _features(fit: Fit[Any, Any]) -> dict[str, Hashable]:
    """The design columns in a fit's terms, by the text of their names."""
    terms = fit._model.leading
    columns = (j for term in terms for j in (term if isinstance(term, tuple) else (term,)))
    return {str(fit._design.names[j]): fit._design.names[j] for j in columns}


def compare(
    fits: Fits,
    newdata: Any = None,
    *,
    folds: int = 5,
    repeats: int = 1,
    groups: Any = None,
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
    folds, repeats, groups, seed, n_jobs, progress
        As for `cross_validate`.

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
    if newdata is not None:
        if (folds, repeats) != (5, 1) or groups is not None:
            raise ArgumentError("`folds`, `repeats` and `groups` do not apply with `newdata`.")
        rows, basis = _on_new_rows(fits, newdata)
    else:
        shared = {
            "groups": groups,
            "seed": resolve_seed(seed),
            "n_jobs": n_jobs,
            "progress": progress,
        }
        results = [cross_validate(fit, folds, repeats, **shared) for fit in fits.values()]
        rows = []
        for metrics in (result.metrics for result in results):
            (main, value), *rest = metrics["mean"].items()
            rows.append({main: value, "se": metrics["se"].iloc[0], **dict(rest)})
        basis = (
            f"by cross-validating each whole procedure on the same folds ({results[0]._scheme()})"
        )
    index = pd.Index(list(fits), dtype=object, name="fit", tupleize_cols=False)
    return Comparison._of(fits=dict(fits), measures=pd.DataFrame(rows, index), basis=basis)


def _check_alike(fits: Fits, same_rows: bool) -> None:
    (first, one), *others = ((name, fit._design) for name, fit in fits.items())
    for name, two in others:
        pair, kind = f"The fits {first!r} and {name!r}", one.sample.kind
        if kind != two.sample.kind or set(one.response.levels) != set(two.response.levels):
            raise ArgumentError(f"{pair} have different responses, so their errors do not compare.")
        if not same_rows:
            continue
        if not np.array_equal(one.rows, two.rows):
            raise DataError(
                f"{pair} used different rows ({len(one.rows):,} and {len(two.rows):,}), so they "
                "cannot share folds. Fit both to the same complete rows, or give `newdata`."
            )
        a, b = (
            d.response.decode(d.sample.y) if kind == "classes" else d.sample.y for d in (one, two)
        )
        if not np.array_equal(np.asarray(a), np.asarray(b)):
            raise DataError(f"{pair} have different responses, so their errors do not compare.")


def _on_new_rows(fits: Fits, newdata: Any) -> tuple[list[dict[str, float]], str]:
    """Each fit's measures, on the rows that all of them can predict."""
    parts = [fit._design.scored(newdata) for fit in fits.values()]
    predictions = [
        new.predict(fit._predictor) for fit, (new, _, _) in zip(fits.values(), parts, strict=True)
    ]
    usable = np.all([part[2] for part in parts] + [one.known for one in predictions], axis=0)
    if not usable.any():
        raise DataError("No row of `newdata` has its response and all the features that are used.")
    rows, first = [], None
    for (name, fit), (new, y, _), whole in zip(fits.items(), parts, predictions, strict=True):
        _warn_if_seen(name, fit, new.take(fit._model.support)[usable], y[usable])
        prediction = Prediction(*(None if part is None else part[usable] for part in whole))
        rows.append(
            measures(
                Sample(Columns(np.empty((usable.sum(), 0))), y[usable], fit._design.sample.kind),
                prediction,
            )
        )
        is_classes = fit._design.sample.kind == "classes"
        shown = np.asarray(fit._design.response.decode(y[usable]) if is_classes else y[usable])
        first = shown if first is None else first
        if not np.array_equal(first, shown):
            raise DataError("The fits have different responses, so their errors do not compare.")
    basis = f"on {count_of(int(usable.sum()), 'new row')}"
    if not usable.all():
        basis += f"; {np.sum(~usable):,} more were left out for missing values"
        warn(f"The fits were compared {basis}.")
    return rows, basis


def _warn_if_seen(name: Hashable, fit: Fit[Any, Any], x: Array, y: Array) -> None:
    """Warn if the new rows are the very ones that a fit was made from."""
    sample = fit._design.sample
    for role, own in (("fitted", sample), ("tuned", sample.validation)):
        if own is None or not np.array_equal(own.y, y):
            continue
        if x.size and np.allclose(own.columns.take(fit._model.support), x):
            warn(
                f"The fit {name!r} was {role} on the rows of `newdata`, so its error is optimistic."
            )
