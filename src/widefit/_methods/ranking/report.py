"""The summary of a ranking."""

import numpy as np

from widefit._design.inputs.table import listing
from widefit._methods.ranking import scrambled
from widefit._methods.ranking.view import RankingView
from widefit._report import wording
from widefit._report.summary import Block, Facts, Note, Tabular, count_of, format_number

_POOR = 0.2
_BEYOND_DOUBT = 1e-4  # A p-value, after Bonferroni's correction.


def blocks(view: RankingView) -> list[Block]:
    """The best features, the cut, and the caveats."""
    model, ranking = view.model, view.ranking
    fits, size, covariates = model.fits, model.size, view.names(view.sample.keep)
    kept = f"{size:,} of {count_of(len(ranking), 'feature')}"
    if size < model.wanted:
        cause = "`limit`" if size == view.procedure.limit else "the rest are constant"
        kept += f", not {model.wanted:,} ({cause})"
    if covariates:
        kept += f", beside {listing(covariates, 5)}"
    about = count_of(round(view.share * len(fits.order)), "feature")
    facts = [
        ("Cut", _rule(view)),
        ("Selected", kept),
        ("Influential", f"about {view.share:.1%} ({about}), by the excess of small p-values"),
        ("q below 0.05", count_of(int((ranking["qvalue"] < 0.05).sum()), "feature")),
        ("Inflation", f"{view.inflation:.2f}, the median statistic over its value on noise"),
        ("Classifier", _classifier(view)),
    ]
    if model.inner_error is not None and view.procedure.cut != "blocks":
        how = "5 folds, each picking its own features"
        if model.tried or view.procedure.own == "ridge":
            how = "tuned on these folds, so a little optimistic"
        facts.append(("Held-out error", f"{model.inner_error:.1%} at this size; {how}"))
    caption = f"Ranking by marginal loss ({format_number(fits.null)} with no feature)"
    if covariates:
        caption = f"Ranking by conditional loss ({format_number(fits.null)} with covariates alone)"
    table = Tabular(caption, ranking.reset_index(), rows=10)
    return [table, Facts([*facts, view.training_fact()]), *map(Note, _notes(view))]


def _rule(view: RankingView) -> str:
    cut, alpha, model = view.procedure.cut, view.procedure.alpha, view.model
    if not isinstance(cut, str):
        return "a fixed number" if isinstance(cut, int) else f"a fixed share, {100 * cut:g}%"
    if not len(model.fits.order):
        return "none, as no feature varies"
    if cut == "threshold":
        cutoff = format_number(scrambled.threshold(view.null_losses, alpha))
        return f"loss below {cutoff}, the {alpha:g} quantile under scrambled labels"
    if cut == "changepoint":
        return "change point in the ratio of observed to scrambled losses"
    return f"least cross-validated Brier score of {count_of(len(model.tried), 'size')}"


def _classifier(view: RankingView) -> str:
    if not view.model.support.size:
        return "the largest class, as nothing was selected"
    procedure, name = view.procedure, view.classifier_name()
    if procedure.own == "ridge":
        return f"{name}, lambda {view.model.lam:g}; weaker features are shrunk more"
    if procedure.own != "centroid":
        return name
    scale = "standardised" if procedure.standardize else "unscaled"
    if len(view.sample.keep):
        return f"{name} on adjusted, {scale} features, in a logistic model with the covariates"
    return f"{name} on {scale} features; classes weigh alike"


def _study_notes(view: RankingView) -> list[str]:
    sample, fits, notes = view.sample, view.model.fits, []
    if not fits.exact.all():
        leaders = int(fits.exact[fits.order].sum())
        notes.append(
            f"The {leaders:,} features with the best score tests were fitted exactly. The other "
            "p-values are from score tests, with the losses and slopes that those imply."
        )
    if sample.weights is not None or sample.groups is not None:
        notes.append(
            f"The p-values count the {view.nobs:,} rows as at most {fits.base.rows:,.0f} "
            "independent rows of equal weight."
        )
    if raised := int(np.sum(view.statistics < fits.deviance(fits.loss))):
        notes.append(
            f"For {count_of(raised, 'feature')}, the likelihood ratio overstates the evidence. "
            "There a score test gives the p-value, as it allows for skew, weights and subjects. So "
            "p-values need not rise with the loss."
        )
    if len(sample.keep) and not fits.null:
        notes.append(
            "The covariates alone separate the classes, so no feature can add to them and the "
            "ranking means nothing. Shorten `keep`."
        )
    return notes


def _notes(view: RankingView) -> list[str]:
    model, procedure = view.model, view.procedure
    fits, notes = model.fits, view.warnings() + _study_notes(view)
    if (
        model.lam is not None
        and model.size
        and not model.predictor.linear.slopes[-model.size :].any()
    ):
        notes.append("The features did not help on held-out rows, so their coefficients are zero.")
    if procedure.own == "ridge" and model.short_cut:
        notes.append(
            f"To save time, ridges on {model.short_cut:,} features or more allowed only in part, "
            "or not at all, for the correlations between them. Exact ones might predict better."
        )
    if procedure.cut == "threshold" and model.size and view.sample.groups is None:
        by_chance = count_of(round(procedure.alpha * len(fits.order)), "feature")
        notes.append(
            f"Pure noise would put about {by_chance} below the threshold. The selected set serves "
            "prediction; for single features, read the q-values."
        )
    # One feature beyond doubt, yet a poor classifier: the mark of a common factor in the rest.
    best = fits.tail(view.statistics[fits.order[:1]]) * len(fits.order)
    large = not model.tried and model.size > view.nobs
    if large and (model.inner_error or 0.0) > _POOR and (best < _BEYOND_DOUBT).any():
        notes.append(
            "The best features are strong, yet the held-out error is high. Many weak or "
            "correlated features can drown a few good ones: try cut='auto'."
        )
    if separating := view.separating:
        notes.append(
            f"Some classes are separated by {listing(separating, 3)}. The loss is "
            "then its limit, and the size of the slope means nothing."
        )
    else:
        notes += wording.separation_notes(view.sample, view.training)
    if fits.base.classes > 2:
        notes.append("A slope is the largest log odds ratio, per unit, between two classes.")
    covariates = len(view.sample.keep)
    if constant := int(fits.constant.sum()) - covariates:
        cause = "constant, or determined by the covariates" if covariates else "constant"
        notes.append(f"Left out as {cause}: {count_of(constant, 'feature')}.")
    if fits.base.classes == 2:
        notes.append(
            "Correlated features rank alike: signals() says which could carry each effect."
        )
    notes.append(
        "The influential share misses most weak features, and correlated ones can raise it by "
        "chance: check with scramble_test(). The slopes of the best features are overstated."
    )
    return notes
