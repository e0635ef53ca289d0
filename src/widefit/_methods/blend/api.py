"""The public function `blend`, and its result."""

from collections.abc import Hashable, Iterable
from typing import Any

from widefit._arguments import choice, count, documented
from widefit._design.builders.families import family_of, family_request
from widefit._design.call import Call
from widefit._engine.runtime.arrays import Rng
from widefit._methods.blend import plots, report
from widefit._methods.blend.procedure import Blend, BlendModel
from widefit._methods.blend.view import BlendView
from widefit._report.fitted import fitted
from widefit._results.base import from_view
from widefit._results.family import FamilyFit


class BlendFit(FamilyFit[Blend, BlendModel]):
    """One linear model, averaged by `blend` from sparse and dense members.

    The kinds of `plot` are "coefficients" (the default), "members", "tuning" and "fitted".
    """

    _view: BlendView
    _viewed = BlendView
    _report = report.blocks
    _drawn = plots.coefficients, plots.members, plots.tuning, fitted

    members = from_view(BlendView.members)
    importance = from_view(BlendView.importance)
    tuning = from_view(BlendView.tuning)


@documented
def blend(
    formula: str | None = None,
    data: Any = None,
    *,
    x: Any = None,
    y: Any = None,
    family: str = "auto",
    size: int | None = None,
    folds: int = 5,
    ties: str = "breslow",
    keep: Hashable | Iterable[Hashable] = (),
    groups: Any = None,
    weights: Any = None,
    preprocess: Any = None,
    blocks: Any = None,
    align: bool = False,
    missing: str = "drop",
    seed: int | Rng | None = 0,
    n_jobs: int | None = None,
    progress: bool | str = "auto",
) -> BlendFit:
    """The best linear model that widefit can find, whether the signal is sparse or dense.

    Six ridges and an elastic net are fitted, each tuned and rescaled on held-out rows. They are
    averaged with weights that follow how well they predicted, which gives one linear model.

    Parameters
    ----------
    {data}
    family : {"auto", "gaussian", "binomial", "multinomial", "ordinal", "poisson", "negbin", "cox"}
        "auto" takes two values as binomial, more labels as multinomial, other numbers as gaussian,
        and `Surv` as Cox. Two classes with `strata(set)` are "conditional".
    size : int, optional
        The most features in the model, beside `keep`. By default all have a coefficient.
    folds : int
        The number of folds on which the members are tuned and weighed.
    ties : {"breslow", "efron"}
        How the Cox family treats tied event times.
    {study}
    {shared}

    Examples
    --------
    >>> import widefit as wf
    >>> train, test = wf.datasets.khan(split=True)
    >>> fit = wf.blend("tumor ~ .", train, size=25)
    >>> len(fit.selected), bool((fit.predict(test) == test["tumor"]).mean() >= 0.9)
    (25, True)
    """
    call = Call.of(blend, locals())
    wanted = family_request(family, likelihoods=True)
    size = None if size is None else count("size", size)
    choice("ties", ties, ("breslow", "efron"))
    design = call.design(wanted, streamed=True, offset=True)
    folds = count("folds", folds, 2, design.sample.shape[0], "the number of rows")
    return BlendFit._run(call, design, Blend(family_of(family, design), size, folds, ties))
