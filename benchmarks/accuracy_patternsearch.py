"""patternsearch on the examples of Shi et al. (2006), on noise, and with a flipped factor."""

from typing import Any

import numpy as np
from common import main, show

import widefit as wf

RULES: dict[str, dict[str, Any]] = {
    "default": {},
    "as in the paper": {"criterion": "bgacv", "rerank": False},
    'criterion="ebic"': {"criterion": "ebic"},
}


def _recovery(example: int, runs: int) -> None:
    sims = [wf.simulate.patternsearch(example, seed=seed) for seed in range(runs)]
    truth, rows = sims[0].truth, []
    for name, options in RULES.items():
        fits = [wf.patternsearch("y ~ .", sim.data, **options) for sim in sims]
        found = [set(fit.selected) for fit in fits]
        rows.append(
            (
                name,
                *(100 * np.mean([term in model for model in found]) for term in truth),
                100 * np.mean([model == set(truth) for model in found]),
                np.mean([len(model - set(truth)) for model in found]),
                np.mean([len(fit.screened) for fit in fits]),
            )
        )
    headers = ["rule", *truth, "exact model", "mean false", "mean after step 1"]
    show(f"Example {example}: percent of {runs:,} runs", headers, rows)


def examples() -> None:
    """The paper's 100 runs, and 1,000 for less sampling error."""
    for example in (1, 2):
        for runs in (100, 1000):
            _recovery(example, runs)


def hint() -> None:
    """How often the hint names x3 alone, and how often it names anything else."""
    rows = []
    for flip in (["x3"], []):
        sims = (wf.simulate.patternsearch(1, flip=flip, seed=seed) for seed in range(100))
        hints = [wf.patternsearch("y ~ .", sim.data).flip_hint for sim in sims]
        right, none = hints.count(["x3"]), hints.count([])
        rows.append(("x3" if flip else "nothing", right, 100 - right - none, none))
    show("The coding hint in 100 runs of Example 1", ["flipped", "x3", "other", "no hint"], rows)


def noise() -> None:
    """Empty models, and the size of the scramble test, with no association."""
    sims = [wf.simulate.patternsearch(1, 876, patterns={}, seed=seed) for seed in range(200)]
    rows = []
    for name, options in RULES.items():
        fits = [wf.patternsearch("y ~ .", s.data, seed=k, **options) for k, s in enumerate(sims)]
        rejected = np.mean([fit.scramble_test(39).pvalue <= 0.05 for fit in fits])
        rows.append((name, 100 * np.mean([not fit.selected for fit in fits]), 100 * rejected))
    headers = ["rule", "empty model", "scramble test rejects at 5%"]
    show("Noise, 876 rows, 7 factors: percent of 200 runs", headers, rows)


def wide() -> None:
    """Why the default changes criterion as the patterns multiply."""
    rows = []
    for p, order in ((12, 12), (16, 16), (60, 3)):
        sims = [wf.simulate.patternsearch(1, 2000, p, seed=seed) for seed in range(30)]
        row: list[Any] = [p, order]
        for criterion in ("bgacv", "ebic"):
            fits = [
                wf.patternsearch("y ~ .", s.data, order=order, criterion=criterion) for s in sims
            ]
            found, truth = [set(fit.selected) for fit in fits], set(sims[0].truth)
            row += [
                np.mean([len(m & truth) for m in found]),
                np.mean([len(m - truth) for m in found]),
            ]
        rows.append(row)
    headers = ["factors", "order", "BGACV true", "BGACV false", "EBIC true", "EBIC false"]
    show("Example 1 with more factors, 2,000 rows: mean patterns in 30 runs", headers, rows)


if __name__ == "__main__":
    main(examples, hint, noise, wide)
