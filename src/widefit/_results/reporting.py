"""`fit.report`: a fit and its assessments, as the sections of one page."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np

from widefit._errors import ArgumentError, WidefitError, warn
from widefit._report.page import Picture, Section, page
from widefit._report.summary import Block, Facts, Note
from widefit._report.view import View
from widefit._results.provenance import shareable, shareable_call, versions
from widefit._storage.files import destination, write_whole

# For each assessment: its heading, and what it means to a reader who has not used widefit.
_ASSESSMENTS = {
    "cross_validation": (
        "Cross-validation",
        "How well the method predicts rows that it has not seen. Selection and tuning were "
        "repeated in each fold, without the rows that were then predicted.",
    ),
    "validation": (
        "External validation",
        "How well this very model predicts another cohort, which had no part in fitting it.",
    ),
    "scramble_test": (
        "Scramble test",
        "Whether noise could have given a result this strong. The whole analysis was repeated "
        "with the response shuffled among the rows.",
    ),
    "stability": (
        "Stability",
        "How much the selection depends on these particular rows. The whole analysis was "
        "repeated on random halves of them.",
    ),
    "signals": (
        "Signals",
        "Which features carry the association. A set holds features that are too alike for the "
        "data to say which of them matters.",
    ),
}
_PLOTS = {
    "cross_validation": ("folds", "predictions", "roc", "calibration"),
    "validation": ("predictions", "roc", "risk_groups", "calibration", "decision", "shift"),
}


def write_report(
    fit: Any, view: View[Any, Any], drawn: dict[str, Any], path: Any, title: Any, **asked: Any
) -> None:
    """`drawn` has the fit's plots, and `asked` has True, False or a result for each assessment."""
    target = destination(path)
    if not isinstance(title, str | None):
        raise ArgumentError(f"`title` must be text; got {type(title).__name__}.")
    asked = {name: _checked(view, name, value) for name, value in asked.items()}
    # What was asked for by name may be refused, so it runs before the time goes on the rest.
    order = sorted(asked, key=lambda name: name == "cross_validation")
    assessments = {name: _assessment(fit, view, name, asked[name]) for name in order if asked[name]}
    kinds = {draw: kind for kind, draw in drawn.items()}  # Two kinds may be one picture.
    pictures = _pictures(fit, kinds.values())
    sections = [
        Section(
            "Model",
            "What was fitted, and to what. Figures from the training rows are optimistic.",
            shareable(fit.summary(), view.call)._blocks,
            pictures[:1],
        ),
        *(assessments[name] for name in _ASSESSMENTS if name in assessments),
        Section(
            "More plots",
            "How the model was chosen, and how it fits the training rows.",
            pictures=pictures[1:],
        ),
        _origin(view),
    ]
    text = page(view.title if title is None else title, sections)
    write_whole(target, text.encode("utf-8", "xmlcharrefreplace"))


def _checked(view: View[Any, Any], name: str, value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        return bool(value)
    wanted = name.title().replace("_", "")
    is_result = wanted in (kind.__name__ for kind in type(value).__mro__)
    if not is_result or value._view is not view:
        got = "that of another fit" if is_result else type(value).__name__
        raise ArgumentError(f"`{name}` must be True, False or this fit's {wanted}; got {got}.")
    return value


def _assessment(fit: Any, view: View[Any, Any], name: str, result: Any) -> Section:
    heading, lead = _ASSESSMENTS[name]
    if result is True and name == "cross_validation":
        from widefit._results.crossval import cross_validate

        try:
            result = cross_validate(fit)
        except WidefitError as error:  # It runs unasked, so it must not cost the whole report.
            if view.training.response is not None:
                warn(f"The report has no cross-validation. {error}")
                return Section(heading, "It could not be done.", [Note(str(error))])
            return Section(heading, "There is none, as this method predicts no response.")
    elif result is True:
        run: Callable[[], Any] | None = getattr(fit, name, None)
        if run is None:
            method = view.call.function.__name__
            raise ArgumentError(f"`{method}` has no `{name}()`. Leave out `{name}=True`.")
        result = run()
    kinds = _PLOTS.get(name)
    pictures = _pictures(result, kinds) if kinds else [Picture.of(result.plot)]
    return Section(heading, lead, _own_blocks(view, result), pictures)


def _own_blocks(view: View[Any, Any], result: Any) -> list[Block]:
    """An assessment's summary, without the lines that the page has shown already."""
    shown, blocks = view.header(), []
    for block in result.summary()._blocks:
        if isinstance(block, Facts):
            block = Facts([pair for pair in block.pairs if pair not in shown])
        blocks.append(block)
    if getattr(result, "seed", view.call.seed) != view.call.seed:
        blocks.append(Note(f"Its seed was {result.seed}."))
    return blocks


def _pictures(result: Any, kinds: Iterable[str]) -> list[Picture]:
    pictures = []
    for kind in kinds:
        with suppress(ArgumentError):  # The kind does not apply, as ROC to a numeric response.
            pictures.append(Picture.of(partial(result.plot, kind)))
    return pictures


def _origin(view: View[Any, Any]) -> Section:
    call, formula = shareable_call(view.call), view.call.arguments["formula"]
    facts = [("Call", call), ("Seed", str(view.call.seed))]
    if formula and " ".join(formula.split()) not in call:  # The call abridges a long one.
        facts.insert(1, ("Formula", formula))
    facts.append(("Versions", ", ".join(f"{name} {v}" for name, v in versions().items())))
    lead = "With the same data, this call, seed and these versions give the same results."
    return Section("Reproducing it", lead, [Facts(facts)])
