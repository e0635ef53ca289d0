"""The result of a fit: the members that are alike across methods."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
import pandas as pd

from widefit._arguments import choice
from widefit._design.builders.design import Design
from widefit._design.call import Call
from widefit._design.inputs.table import some_of
from widefit._design.reader import Reader, new_data
from widefit._design.study.response import Response
from widefit._engine.model.predictor import Prediction, Predictor
from widefit._engine.model.sample import Model, Procedure
from widefit._engine.runtime.arrays import Array
from widefit._engine.runtime.runner import one_blas_thread
from widefit._engine.runtime.waiting import plain_interrupts
from widefit._errors import ArgumentError
from widefit._report import plots
from widefit._report.plots import Axes
from widefit._report.summary import Block, Facts, Summary, count_of, format_number
from widefit._results.header import design_facts
from widefit._results.reporting import write_report
from widefit._results.rerun import Rerunnable
from widefit._results.saving import archive_of
from widefit._storage.files import destination, write_whole

M = TypeVar("M", bound=Model)
P = TypeVar("P", bound=Procedure)

Plots = dict[str, Callable[..., Any]]


class Fit(Rerunnable, Generic[P, M]):
    """A fitted model. Every method returns a subclass of this one.

    A fit cannot be changed, and each member returns a fresh copy. It can be pickled for workers
    and caches of the same widefit version. To keep a model, use `save`.
    """

    _call: Call
    _design: Design
    _procedure: P
    _model: M
    _predictor: Predictor  # The model's, with the training medians.
    _reader: Reader  # With the predictor, all that `predict` needs of the training data.
    _training: Prediction

    _title: ClassVar[str]
    _report: ClassVar[Callable[[Any], list[Block]]]  # The summary, after the call and the data.

    @classmethod
    def _run(cls, call: Call, design: Design, procedure: P) -> Self:
        """Fit the procedure to the design, and wrap the model."""
        with one_blas_thread(), plain_interrupts():
            model = procedure.fit(design.sample, np.random.default_rng(call.seed), call.runner)
            training = model.fitted(design.sample)
        predictor = replace(model.predictor, fills=design.medians(model.support))
        return cls._of(
            call=call,
            design=design,
            procedure=procedure,
            model=model,
            predictor=predictor,
            reader=design.reader(model.support),
            training=training,
        )

    # What each method supplies.

    @property
    def coef(self) -> pd.Series | pd.DataFrame:
        """The selected terms' coefficients on the user's scale, after any `"Intercept"`."""
        return self._coefficients(self._predictor.linear.coefficients())

    @property
    def tuning(self) -> pd.DataFrame:
        """The settings that were tried, and how each scored."""
        raise NotImplementedError

    def refit(self) -> Any:
        """The unpenalised statsmodels fit on the selected terms, where one exists."""
        raise ArgumentError(
            f"`{self._call.function.__name__}` has no unpenalised statsmodels counterpart to refit."
        )

    def _plots(self) -> Plots:
        """For each kind, a function of (fit, ax). The first is the default."""
        raise NotImplementedError

    def _figures(self) -> dict[str, Any]:
        """The method's own columns of `glance`."""
        return {}

    # What all methods share.

    @property
    def selected(self) -> list[Any]:
        """The names of the terms in the model."""
        return [self._name(term) for term in self._model.terms]

    @property
    def nobs(self) -> int:
        """The number of rows used."""
        return len(self._design.rows)

    @property
    def seed(self) -> int:
        """The seed that reproduces this fit."""
        return self._call.seed

    @property
    def fitted(self) -> pd.Series | pd.DataFrame:
        """`predict()` on the rows used: the mean, or the class."""
        return self.predict()

    @property
    def residuals(self) -> pd.Series | pd.DataFrame:
        """The response less its fitted mean, on the rows used.

        With two classes: the event indicator less its probability. With more: one less the
        probability of the observed class.
        """
        sample = self._design.sample
        if sample.kind != "classes":
            fitted = self.predict()
            return (sample.y - fitted).rename("residual") if fitted.ndim == 1 else sample.y - fitted
        prob = self.predict(type="prob").to_numpy()
        if sample.n_classes == 2:
            values = sample.y - prob[:, 1]
        else:
            values = 1 - prob[np.arange(len(prob)), sample.y]
        return pd.Series(values, self._design.index, name="residual")

    def predict(
        self, newdata: Any = None, type: str = "response", *, x: Any = None
    ) -> pd.Series | pd.DataFrame:
        """Predictions, one row for each row given and on its index.

        Parameters
        ----------
        newdata : table or matrix, optional
            It needs only the columns that the model uses. By default, the training rows.
        type : {"response", "prob", "link", "scores"}
            The mean or the class; a column of probabilities for each class; the linear
            predictor; or the projections.
        x : table or matrix, optional
            The features of those rows, if the fit was made from both `data` and `x`.

        Returns
        -------
        Series or DataFrame
            A row that lacks a used feature is missing, unless the fit had `missing="median"`.
        """
        choice("type", type, Prediction._fields)
        if type not in self._predictor.types:
            offered = ", ".join(map(repr, self._predictor.types))
            raise ArgumentError(f"This fit has no `type={type!r}`; it has {offered}.")
        newdata = new_data(self._reader, newdata, x)
        if newdata is None:
            return self._labelled(self._training, type, self._design.index)
        rows = self._reader.rows(newdata)
        return self._labelled(rows.predict(self._predictor), type, rows.index)

    def summary(self) -> Summary:
        """An R-style report, with `to_markdown()`, `to_latex()` and `to_html()`."""
        return Summary(self._title, [Facts(self._header()), *self._report()])

    def tidy(self) -> pd.DataFrame:
        """The coefficients as `term` and `estimate`; in long form if there are several sets."""
        coef = self.coef
        if isinstance(coef, pd.Series):
            return pd.DataFrame({"term": coef.index, "estimate": coef.to_numpy()})
        return pd.DataFrame(
            {
                "term": coef.index.repeat(coef.shape[1]),
                coef.columns.name or "component": list(coef.columns) * len(coef),
                "estimate": coef.to_numpy().ravel(),
            }
        )

    def glance(self) -> pd.DataFrame:
        """One row of figures about the fit. Those measured on the training rows say so."""
        sample = self._design.sample
        training = sample.outcome.measures(self._training)
        figures = {
            "method": self._call.function.__name__,
            "nobs": self.nobs,
            "n_features": sample.shape[1],
            "n_selected": len(self._model.terms),
            **self._figures(),
            **{f"training_{name}": value for name, value in training.items()},
        }
        return pd.DataFrame([figures])

    def plot(self, kind: str | None = None, ax: Axes | None = None) -> Any:
        """Draw a picture, by default the most telling, and return its Axes (a Figure for panels).

        The method's page lists the kinds, and so does the error for an unknown one.
        """
        kinds = self._plots()
        return kinds[next(iter(kinds)) if kind is None else choice("kind", kind, kinds)](self, ax)

    def update(self, formula: str | None = None, /, **changes: Any) -> Self:
        """The same call on the same data and seed, with some arguments changed.

        As in R, the formula `". ~ . + z"` adds a term to the old one.
        """
        if "x" not in changes:
            self._design.check_unchanged()
        updated: Self = self._call.repeat(
            changes if formula is None else {"formula": formula, **changes}
        )
        return updated

    def save(self, path: Any) -> None:
        """Write the model to a file that `load` reads, in this and every later release.

        The file holds no training rows and no code. A model that would need either is refused, as
        one with `classifier="svm"` is. A save that fails leaves any old file as it was.

        Parameters
        ----------
        path : str or path
            By convention it ends in ".wf".
        """
        write_whole(destination(path), self._archive())

    def report(
        self,
        path: Any,
        *,
        title: str | None = None,
        cross_validation: Any = True,
        scramble_test: Any = False,
        stability: Any = False,
        signals: Any = False,
    ) -> None:
        """Write one self-contained HTML file: the summary, the plots, and how to reproduce them.

        Parameters
        ----------
        path : str or path
        title : str, optional
            By default, the method's name.
        cross_validation, scramble_test, stability, signals : bool or result
            True runs that assessment with its defaults. For other settings, or to spare the time,
            give a result of this fit, as in `scramble_test=fit.scramble_test(999)`.
        """
        write_report(
            self,
            path,
            title,
            cross_validation=cross_validation,
            scramble_test=scramble_test,
            stability=stability,
            signals=signals,
        )

    def _archive(self) -> bytes:
        return archive_of(self)

    # Helpers for the methods' own members.

    @property
    def _response(self) -> Response:
        return self._design.response

    def _name(self, term: Any) -> Hashable:
        """A term's name. A tuple of columns is their product."""
        names = self._design.names
        if not isinstance(term, tuple):
            return names[term]
        return names[term[0]] if len(term) == 1 else ":".join(str(names[j]) for j in term)

    def _names(self, columns: Array) -> list[Any]:
        """The names of these design columns."""
        return [self._design.names[j] for j in columns]

    def _term_index(self, intercept: bool = True) -> pd.Index:
        """The index of `coef`."""
        return pd.Index(["Intercept"] * intercept + self.selected, dtype=object, name="term")

    def _components(self) -> pd.Index:
        """The scores' names, as the columns of a frame."""
        assert self._predictor.scores is not None
        count = len(self._predictor.scores.level)
        return pd.Index([f"component {k + 1}" for k in range(count)], name="component")

    def _class_index(self) -> pd.Index:
        """The classes, as the columns of a frame."""
        return pd.Index(self._response.levels.tolist(), name="class")

    def _training_fact(self) -> tuple[str, str]:
        """The summary's line on the training rows, labelled as such."""
        sample = self._design.sample
        name, value = next(iter(sample.outcome.measures(self._training).items()))
        text = format_number(value)
        if name == "error":
            text = f"{round(value * self.nobs):,} of {self.nobs:,} wrong ({value:.1%})"
            text = text if sample.weights is None else f"{value:.1%}, weighted"
        name = "RMSE" if name == "rmse" else name
        return f"Training {name}", f"{text}; optimistic, see cross_validate()"

    def _coefficients(self, values: Array, intercept: bool = True) -> pd.Series | pd.DataFrame:
        """`coef`, from a row for the intercept and each term, and a column for each link."""
        index, values = self._term_index(intercept), values[not intercept :]
        if values.shape[1] == 1:
            return pd.Series(values[:, 0], index, name="estimate")
        return pd.DataFrame(values, index, self._class_index())

    def _plot_fitted(self, ax: Axes | None) -> Axes:
        """The training rows: observed against fitted, or the link by class."""
        y, response = self._design.sample.y, self._design.response
        if response.kind != "classes":
            return plots.observed_against_fitted(y, self.predict().to_numpy(), response.name, ax)
        link = self.predict(type="link").to_numpy()
        if link.ndim == 1:
            scores = pd.DataFrame({"Linear predictor": link})
        else:
            left, sizes, _ = np.linalg.svd(link - link.mean(axis=0), full_matrices=False)
            names = [f"{which} axis of the class scores" for which in ("First", "Second")]
            scores = pd.DataFrame(left[:, :2] * sizes[:2], columns=names)
        return plots.scores_by_class(scores, y, list(response.levels), response.name, ax)

    def _plot_scores(self, ax: Axes | None) -> Axes:
        """The training rows' scores, by class."""
        response, scores = self._design.response, self.predict(type="scores")
        codes = self._design.sample.y
        return plots.scores_by_class(scores, codes, list(response.levels), response.name, ax)

    def _header(self) -> list[tuple[str, str]]:
        return [("Call", str(self._call)), *design_facts(self._design)]

    def _selection(self) -> list[tuple[str, str]]:
        names = [str(self._name(term)) for term in self._model.terms[:8]]
        total = len(self._model.terms)
        text = f"{count_of(total, 'term')}: {some_of(names, total)}" if total else "nothing"
        return [("Selected", text)]

    def _brief(self) -> Summary:
        return Summary(self._title, [Facts(self._header() + self._selection())])

    def _labelled(self, prediction: Prediction, type: str, index: pd.Index) -> Any:
        """One part of a prediction, in the user's labels."""
        response, values = self._response, getattr(prediction, type).copy()
        if type == "scores":
            return pd.DataFrame(values, index, self._components().rename(None))
        if values.ndim == 2:
            names = self._class_index() if response.kind == "classes" else list(response.names)
            return pd.DataFrame(values, index, names)
        if type == "response":
            values = response.decode(values)
        return pd.Series(values, index, name=response.name)
