"""`load`, and the model that it gives."""

from collections.abc import Mapping
from typing import Any, NoReturn

import pandas as pd

from widefit._arguments import near_matches
from widefit._design.formula.names import Scope
from widefit._design.outcomes import OutcomeReader
from widefit._engine.inference.baseline import Baseline
from widefit._engine.inference.conformal import Quantiles
from widefit._errors import ArgumentError
from widefit._report.summary import Note, Summary
from widefit._results.base import Absent
from widefit._results.family import survival_curves
from widefit._results.fit import Fit
from widefit._storage import archive
from widefit._storage.contents import Contents, read_contents
from widefit._storage.fields import Node
from widefit._storage.files import as_path

_REMEDY = "Use the original fit, or repeat its call on the data."


def _needs_rows(what: str) -> Absent:
    return Absent(f"{what} needs the training rows, and a saved model has none. {_REMEDY}")


class SavedModel(Fit[Any, Any]):
    """A model from `load`. It predicts and describes itself as its fit did, with no training rows.

    It has `predict`, `validate`, `survival`, `selected`, `coef`, `tidy`, `glance`, `summary`,
    `tuning`, `nobs`, `seed` and `save`, and such tables of its method as `loadings` and
    `importance`. Members that need the rows, as `fitted`, `plot` and `scramble_test` do, raise an
    error that says so.
    """

    _document: Node
    _supplied: Scope
    _contents: Contents

    @property
    def selected(self) -> list[Any]:  # type: ignore[override]
        """The names of the terms in the model."""
        return list(self._contents.selected)

    @property
    def coef(self) -> pd.Series | pd.DataFrame:
        """The fit's coefficients."""
        return self._table("coef")

    @property
    def tuning(self) -> pd.DataFrame:
        """The settings that the fit tried, and how each scored."""
        return self._table("tuning")

    @property
    def nobs(self) -> int:  # type: ignore[override]
        """The number of rows that the fit used."""
        return int(self._contents.about["nobs"])

    @property
    def seed(self) -> int:
        """The seed that reproduces the fit."""
        return int(self._contents.about["seed"])

    def predict(
        self, newdata: Any = None, type: str | None = None, *, x: Any = None, **options: Any
    ) -> pd.Series | pd.DataFrame:
        """As for the fit, but only for new data. With no response, the default is "scores"."""
        type = self._predictor.types[0] if type is None else type
        return super().predict(newdata, type, x=x, **options)

    def survival(
        self, newdata: Any = None, times: Any = None, *, x: Any = None, absent: str = "raise"
    ) -> pd.DataFrame:
        """Survival curves of a Cox model for new data, as the fit gives them."""
        baseline = self._contents.baseline
        if baseline is None:
            raise ArgumentError("Survival curves need the Cox family, and this model has another.")
        return survival_curves(self, baseline, self._contents.stratified, newdata, times, x, absent)

    def tidy(self) -> pd.DataFrame:
        """The fit's table of terms."""
        return self._table("tidy")

    def glance(self) -> pd.DataFrame:
        """The fit's row of figures."""
        return self._table("glance")

    def summary(self) -> Summary:
        """The fit's summary, as it was when it was saved."""
        return self._contents.summary

    def _table(self, name: str) -> Any:
        return self._contents.tables[name].copy()

    def _brief(self) -> Summary:
        brief = self._contents.brief
        return Summary(
            brief._title, [*brief._blocks, Note("A saved model, with no training rows.")]
        )

    @property
    def _quantiles(self) -> Quantiles:  # type: ignore[override]
        if self._contents.quantiles is None:
            raise ArgumentError(
                "This model was saved without intervals. Save the original fit again, with "
                "`intervals=True`."
            )
        return self._contents.quantiles

    @property
    def _baseline(self) -> Baseline | None:
        return self._contents.baseline

    def _outcome_reader(self, y: Any) -> OutcomeReader:
        outcomes = self._contents.outcomes
        if y is None and outcomes.left is None and self._contents.about.get("formula"):
            raise ArgumentError(
                f"This saved model cannot compute its response, {self._response.name}. Give that "
                "as `y=`."
            )
        return outcomes

    def _archive(self, with_intervals: bool) -> bytes:
        if with_intervals and self._contents.quantiles is None:
            raise _needs_rows("`intervals=True`")
        return archive.pack(self._document)  # With any additions that this release passes over.

    def _plots(self) -> NoReturn:
        raise _needs_rows("A plot")

    def __reduce__(self) -> tuple[Any, ...]:
        return _model_of, (self._document, self._supplied)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise _needs_rows("This")
        tables = self._contents.tables
        if name in tables:
            return self._table(name)
        if name == "dispersion" and name in tables["glance"]:
            return float(tables["glance"][name].iloc[0])
        if hasattr(Fit, name):
            raise _needs_rows(f"`{name}`")
        hint = near_matches(name, [*tables, *dir(Fit)])
        raise Absent(
            f"A saved model has no `{name}`: it holds no training rows, and only the main tables "
            f"and the figures of `glance()`. {_REMEDY}{hint}"
        )


def load(path: Any, *, functions: Mapping[str, Any] | None = None) -> SavedModel:
    """Read a model that `fit.save` wrote, in this or any earlier release.

    No code is run from the file.

    Parameters
    ----------
    path : str or path
    functions : dict, optional
        Your own functions that the model's terms call, by the names in its formula; and any of
        your tables or long lists that they read. The file holds only those names.

    Returns
    -------
    SavedModel

    Examples
    --------
    >>> import tempfile
    >>> import widefit as wf
    >>> fit = wf.sis("y ~ .", wf.simulate.sis(n=100).data)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/model.wf")
    ...     model = wf.load(f"{folder}/model.wf")
    >>> model.selected == fit.selected
    True
    """
    if not isinstance(functions, Mapping | None):
        raise ArgumentError(
            f"`functions` must be a dict by name, as {{'f': f}}; got {type(functions).__name__}."
        )
    return _model_of(archive.read(as_path(path)), functions or {})


def _model_of(document: Node, functions: Mapping[str, Any]) -> SavedModel:
    contents = read_contents(document, functions)
    return SavedModel._of(
        document=document,
        supplied=Scope({name: functions[name] for name in document["supplied"]}),
        contents=contents,
        reader=contents.reader,
        predictor=contents.predictor,
        response=contents.response,
        reference=contents.reference,
    )
