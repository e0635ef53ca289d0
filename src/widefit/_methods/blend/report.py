"""The summary of a blend."""

from typing import TYPE_CHECKING

import numpy as np

from widefit._methods.blend.priors import PRIORS, STRONGEST, uses_strongest
from widefit._methods.blend.procedure import LEADING, BlendModel
from widefit._report import wording
from widefit._report.summary import Block, Facts, Note, Tabular, count_of, format_number

if TYPE_CHECKING:
    from widefit._methods.blend.result import BlendFit

_SOME_SIGNAL = 10.0  # A gain in deviance that the best member reaches on under 5% of noise.
_CLEAR_LEAD = 6.0  # A lead in deviance of one kind of member over the other.


def verdict(model: BlendModel) -> tuple[str, str]:
    """A word for the signal, and the reason: from the elastic net and the unranked ridges."""
    gains = model.members.gains
    lead = gains[-1] - max(
        gain for gain, prior in zip(gains, PRIORS, strict=False) if not prior.rank
    )
    few = count_of(model.sparse_size, "feature")
    if gains.max() < _SOME_SIGNAL:
        return "faint", "the features predict little better than chance would"
    if lead > _CLEAR_LEAD:
        return "sparse", f"{few} predict better than all of them together"
    if lead < -_CLEAR_LEAD:
        return "dense", "all the features together predict better than a selection of them"
    return "sparse or dense", f"{few} predict about as well as all of them together"


def concentration(model: BlendModel, count: int) -> str:
    """What share of the effects the `count` largest carry."""
    sizes = np.sort(model.importance)[::-1]
    share = sizes[:count].sum() / sizes.sum()
    return f"the largest {count} of {len(sizes):,} terms carry {share:.0%} of the summed effects"


def blocks(fit: "BlendFit") -> list[Block]:
    """The verdict, the largest coefficients, the members and the caveats."""
    model, members = fit._model, fit._model.members
    size, (word, reason) = len(model.support), verdict(model)
    top = [("Signal", f"{word}: {reason}")]
    if size:
        names = ", ".join(map(str, fit.importance.index[:5]))
        share = f"; {concentration(model, LEADING)}" if size > LEADING else ""
        top.append(("Carried most by", names + share))
    held = f"{format_number(members.blend_loss)}, against {format_number(members.null_loss)}"
    base = "the kept terms alone" if len(fit._design.sample.keep) else "no features"
    facts = [
        fit._family_fact(),
        ("Held-out loss", f"{held} with {base}; a little optimistic, as it guided the tuning"),
        fit._training_fact(),
    ]
    caption = wording.selected_caption("Coefficients", size, wording.BY_EFFECT)
    table = fit.members.reset_index().round({"weight": 2, "gain": 1}).drop(columns="lam")
    return [
        Facts(top),
        Tabular(caption, fit._by_effect(fit._coefficient_table()), rows=11),
        Tabular(f"Members, in {fit._procedure.folds}-fold cross-validation", table),
        Facts(facts),
        *map(Note, _notes(fit)),
    ]


def _notes(fit: "BlendFit") -> list[str]:
    model, sample = fit._model, fit._design.sample
    if len(model.support) == len(sample.keep):
        return ["No feature was selected: no member predicted the held-out rows."]
    notes = wording.separation_notes(sample, fit._training)
    if uses_strongest(*sample.shape):
        notes.append(
            f"To save time, the ridges use only the strongest {STRONGEST:,} features. They miss a "
            "signal that is spread over many more."
        )
    if not model.converged:
        notes.append(
            "To save time, the ridges were stopped before they had converged. The held-out loss "
            "allows for that, but exact ridges might predict better."
        )
    notes += wording.pool_notes(sample)
    if len(model.support) < model.full_size:
        notes.append(
            f"This model approximates the blend of {model.full_size:,} terms, which the members "
            "and the held-out loss describe. cross_validate() assesses the short model itself."
        )
    return [
        *notes,
        "The coefficients are shrunk, and correlated features share their effects. They serve "
        "prediction; a large one does not show that its feature matters.",
        fit._inference_note(),
    ]
