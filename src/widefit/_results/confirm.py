"""The members of a fit whose terms can be estimated without a penalty: `refit` and `confirm`."""

from typing import Any

import numpy as np

from widefit._arguments import flag, number
from widefit._assessment import fresh
from widefit._design.new_data import new_data, shared_rows
from widefit._engine import families
from widefit._engine.inference.estimates import Intervals, capacity
from widefit._engine.model.sample import Model, Sample
from widefit._engine.runtime.arrays import Array, Rng
from widefit._engine.runtime.runner import Runner, one_blas_thread
from widefit._errors import ArgumentError, DataError, WidefitError
from widefit._report.summary import count_of
from widefit._report.view import M, P
from widefit._results.confirmation import Confirmation
from widefit._results.fit import Fit
from widefit._results.refit import refit


class Confirmable(Fit[P, M]):
    """A fit that selects the terms of a regression."""

    def refit(self) -> Any:
        """The unpenalised statsmodels fit on the selected terms, not adjusted for the selection.

        Its standard errors are sandwich ones under weights, and cluster-robust under groups. For
        intervals and p-values that may be published, see `confirm`.
        """
        self._check_refit()
        design, model = self._design, self._model
        loss = self._refit_loss(model, design.sample)
        return refit(design, self._family, loss, self._selected_values(), self.selected)

    def confirm(
        self,
        newdata: Any = None,
        level: float = 0.95,
        *,
        x: Any = None,
        y: Any = None,
        seed: Any = "fit",
        align: bool = False,
    ) -> Confirmation:
        """Valid intervals and p-values, from rows that had no part in selecting the terms.

        The selected model is fitted to those rows without a penalty. Its errors are sandwich ones,
        so it need not be the true model (Rinaldo, Wasserman and G'Sell, 2019).

        Parameters
        ----------
        newdata : table, or a pair (x, y), optional
            New rows with their response, and any weights, subjects and strata. Without them the
            whole procedure is rerun on half of the rows, with subjects kept whole, and the other
            half confirms that model. It may differ from the fit to all the rows.
        level : float
            The confidence level.
        x, y : table or matrix, array, optional
            The new rows' features and response, if the fit took its own by these names.
        seed : int, Generator or None
            For the split; by default the fit's. To try several and choose one voids the intervals.
        align : bool
            Match the new rows' parts by their labels, and keep the rows in all of them.

        Examples
        --------
        >>> import widefit as wf
        >>> data = wf.simulate.sis(case=2, n=200).data
        >>> wf.sis("y ~ .", data[:100]).confirm(data[100:]).table["term"].tolist()
        ['x1', 'x2', 'x3', 'x4']
        """
        level, design = number("level", level, 0, 1, "()"), self._design
        self._check_refit()
        seed, runner = self._resampling(seed, "fit", "fit")
        if y is not None and (x is None or newdata is not None):
            raise ArgumentError("Give `y` only with `x`, in place of `newdata`.")
        if flag("align", align):
            newdata, x, y = shared_rows(self._reader, newdata, x, y)
        given = new_data(self._reader, newdata, x) if y is None else (x, y)
        with one_blas_thread():
            if given is None:
                model, old, new = self._split(np.random.default_rng(seed), runner)
            else:
                model, old = self._model, design.sample
                new = fresh.new_rows(design, self._predictor, given)
            _check_room(len(model.terms) + new.own.shape[1], new.sample, split=given is None)
            loss = self._refit_loss(model, new.sample)
            values = np.hstack([_term_values(model, new.x), new.own])
            found = Intervals.of(new.sample, loss, values, level)
            confirmed = Intervals._make(part[: len(model.terms)] for part in found)
            values = _term_values(model, old.columns.take(model.support))
            discovered = Intervals.of(old, self._refit_loss(model, old), values, level)
        return Confirmation._of(
            view=self._view,
            terms=[self._view.name(term) for term in model.terms],
            full=self.selected if given is None else None,
            ratio=self._family.ratio,
            sizes=(len(old.y), len(new.sample.y)),
            clustered=new.sample.units is not None,
            discovered=discovered,
            confirmed=confirmed,
            cautions=new.notes,
            level=level,
            seed=seed,
        )

    # What a method may change.

    @property
    def _family(self) -> families.Family:
        return families.default_family(self._design.sample)

    def _refit_loss(self, model: Any, sample: Sample) -> families.Loss:
        """The loss under which a model's terms are estimated on this sample."""
        return families.likelihood(sample)

    def _reselect(self, sample: Sample, rng: Rng, runner: Runner) -> M:
        """The model to confirm, from half of the rows."""
        model: M = self._procedure.fit(sample, rng, runner)
        return model

    def _selected_values(self) -> Array:
        """The selected terms, on the rows used."""
        self._design.check_unchanged()
        return _term_values(self._model, self._design.sample.columns.take(self._model.support))

    def _check_refit(self) -> None:
        if reason := self._view.no_refit():
            raise ArgumentError(reason)

    def _split(self, rng: Rng, runner: Runner) -> tuple[M, Sample, fresh.Fresh]:
        """The model of one half, that half, and the other."""
        first, second = fresh.halves(self._design.sample, rng)
        sample, rest = self._design.split(first, second)
        try:
            model = self._reselect(sample, rng, runner)
        except WidefitError as error:
            raise type(error)(f"On the {len(first):,} rows that select: {error}") from error
        design, x, notes = self._design, rest.take(model.support), []
        if design.imputed:
            gaps = np.isnan(design.unfilled().rows.take(model.support)[second])
            notes = fresh.imputed_notes(design, model.support, gaps)
        return model, sample, fresh.Fresh(design.sample.subset(second), x, x[:, :0], notes)


def _term_values(model: Model, x: Array) -> Array:
    """The model's terms, from the design columns that it reads."""
    basis = model.predictor.basis
    return x if basis is None else np.asarray(basis(x), dtype=np.float64)


def _check_room(terms: int, sample: Sample, split: bool) -> None:
    most, limit = capacity(sample)
    if terms <= most:
        return
    rows = count_of(len(sample.y), "confirming row")
    if most < 1:
        raise DataError(f"The {rows} can fit no model, as they have too few {limit}. Give more.")
    raise DataError(
        f"The model{' of the other half' * split} has {count_of(terms, 'term')}, more than the "
        f"{rows} can fit: their {limit} allow at most {most:,}. Select fewer terms first (in "
        f"`sis`, by `size` or tune='ebic'), or give {'' if split else 'more rows in '}`newdata`."
    )
