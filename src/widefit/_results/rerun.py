"""The members of a fit that rerun its procedure: the scramble test and stability."""

from typing import Any, ClassVar

import numpy as np

from widefit._arguments import count, resolve_seed
from widefit._assessment.exchange import Exchange
from widefit._assessment.reruns import MOST_RUNS, run_halves, run_scrambles
from widefit._design.builders.covariates import row_codes, row_values
from widefit._design.builders.design import Design
from widefit._design.call import Call, make_runner
from widefit._engine.model.sample import Evidence, Procedure
from widefit._engine.runtime.runner import Runner, one_blas_thread
from widefit._errors import ArgumentError
from widefit._report.view import View
from widefit._results.base import Result
from widefit._results.scramble import ScrambleTest
from widefit._results.stability import Stability


class Rerunnable(Result):
    """A result that holds its procedure and its rows, so that it can be resampled."""

    _call: Call
    _design: Design
    _procedure: Procedure
    _view: View[Any, Any]

    _scramble_result: ClassVar[type[ScrambleTest]] = ScrambleTest

    def _evidence(self) -> Evidence:
        """The scramble statistic on the real data."""
        with one_blas_thread():
            return self._procedure.evidence(
                self._design.sample, np.random.default_rng(self._call.seed)
            )

    def scramble_test(
        self,
        n: int = 99,
        strata: Any = None,
        *,
        seed: Any = "fit",
        n_jobs: Any = "fit",
        progress: Any = "fit",
    ) -> ScrambleTest:
        """Test for any association, by rerunning the whole procedure on permuted responses.

        The scrambles respect the fit's covariates, offset, weights, groups and strata. The test
        is then of what the features add to them, and its summary says what was permuted.

        Parameters
        ----------
        n : int
            The number of scrambles. The smallest p-value is 1 / (n + 1).
        strata : column name, list of names, or a value for each row, optional
            Permute only within these groups, such as batches or centres.
        seed, n_jobs, progress
            As for the fit, and by default the fit's own.
        """
        self._view.statistic()
        n, sample = count("n", n, 1, MOST_RUNS), self._design.sample
        seed, runner = self._resampling(seed, n_jobs, progress)
        codes = np.zeros(len(self._design.rows), dtype=np.intp)
        if strata is not None:
            codes = row_codes(self._design, strata, "strata")
        with one_blas_thread():
            exchange = Exchange.of(sample, codes)
        null, strongest, details = run_scrambles(
            self._procedure, self._design, exchange, n, seed, runner
        )
        return self._scramble_result._of(
            view=self._view,
            observed=self._evidence(),
            null=null,
            strongest=strongest,
            details=details,
            exchange=exchange,
            seed=seed,
        )

    def stability(
        self,
        n: int = 100,
        *,
        groups: Any = None,
        seed: Any = "fit",
        n_jobs: Any = "fit",
        progress: Any = "fit",
    ) -> Stability:
        """How often each term is selected when the whole procedure is rerun on half the rows.

        Parameters
        ----------
        n : int
            The number of half-samples.
        groups : column name, or a value for each row, optional
            Rows that stay together. By default, the fit's own groups.
        seed, n_jobs, progress
            As for the fit, and by default the fit's own.
        """
        n = count("n", n, 1, MOST_RUNS)
        seed, runner = self._resampling(seed, n_jobs, progress)
        split = self._grouped(groups)
        counts = run_halves(self._procedure, self._refitted(split), split.sample, n, seed, runner)
        grouped = split.sample.groups is not None
        return Stability._of(view=self._view, counts=counts, n=n, grouped=grouped, seed=seed)

    def _resampling(self, seed: Any, n_jobs: Any, progress: Any) -> tuple[int, Runner]:
        """The seed and the runner; "fit" stands for the fit's own setting."""
        self._design.check_unchanged()
        own = self._call.arguments

        def given(name: str, value: Any) -> Any:
            return own[name] if isinstance(value, str) and value == "fit" else value

        runner = make_runner(given("n_jobs", n_jobs), given("progress", progress))
        return resolve_seed(given("seed", seed)), runner

    def _grouped(self, groups: Any) -> Design:
        """The design to split: with the user's `groups` if there are any, and else the fit's."""
        design, own = self._design, self._design.sample.groups
        if groups is None:
            return design
        codes = row_codes(design, groups, "groups")
        if own is None:
            _check_no_feature(design, groups)
        elif len(np.unique(np.column_stack([own, codes]), axis=0)) > own.max() + 1:
            raise ArgumentError(
                "`groups` parts rows that the fit's own `groups` keep together. Leave it out, or "
                "give groups that hold whole subjects."
            )
        return design.with_groups(codes)

    def _refitted(self, split: Design) -> Design:
        """The design to refit on parts of `split`. It tunes by the fit's groups, if it has any."""
        return split if self._design.sample.groups is None else self._design


def _check_no_feature(design: Design, groups: Any) -> None:
    """Subjects are often numbered by class, and their number would then predict the response."""
    for name, values in row_values(design, groups, "groups").items():
        for j in (j for j, own in enumerate(design.names) if str(own) == str(name)):
            same = np.array_equal(design.as_given.sample.columns.take([j])[:, 0], values.to_numpy())
            if same and j not in design.sample.keep:
                raise ArgumentError(
                    f"`groups` is the column {name!r}, which the fit uses as a feature, so the "
                    "assessment could be optimistic. Give `groups` to the fit itself, or leave "
                    "that column out of its features."
                )
