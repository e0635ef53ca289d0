"""Tables 1 to 8 of Fan, Samworth and Wu (2009), beside widefit's results on the same designs.

Each cell is "ours (the paper's)". Our columns use widefit's defaults but for the variant, the
iteration and the penalty that the paper's column names.
"""

import sys
from typing import Any

import numpy as np
from accuracy_sis import repeated
from common import show

import widefit as wf

COLUMNS: dict[str, dict[str, Any]] = {
    f"{name}-{'ISIS' if iterate else 'SIS'}": {"variant": variant, "iterate": iterate}
    for name, variant in (("Van", "vanilla"), ("Var1", "aggressive"), ("Var2", "conservative"))
    for iterate in (False, True)
}
MEASURES = ("median L1 error", "all screened", "all kept", "median size", "test error")

# For each table: the design, further arguments, and the paper's MEASURES for each column.
TABLES: dict[str, tuple[str, int, dict[str, Any], dict[str, tuple[float | None, ...]]]] = {
    "1": ("binomial", 1, {}, {
        "Van-SIS": (1.11, 0.99, 0.99, 6, 0.142),
        "Var1-SIS": (1.25, 0.84, 0.84, 6, 0.143),
        "Var2-SIS": (1.21, 0.91, 0.91, 6, 0.143),
    }),
    "2": ("binomial", 1, {"penalty": "lasso"}, {
        "Van-SIS": (3.85, 0.99, 0.99, 16, 0.162),
        "Var1-SIS": (2.11, 0.84, 0.84, 9, 0.148),
        "Var2-SIS": (3.01, 0.91, 0.91, 14.5, 0.155),
    }),
    "3": ("binomial", 2, {}, {
        "Van-SIS": (20.05, 0, 0, 16, 0.193),
        "Van-ISIS": (1.94, 1, 1, 4, 0.109),
        "Var2-SIS": (20.11, 0, 0, 16, 0.190),
        "Var2-ISIS": (1.85, 1, 1, 4, 0.109),
    }),
    "4": ("binomial", 3, {}, {
        "Van-SIS": (20.58, 0, 0, 16, 0.193),
        "Van-ISIS": (2.69, 1, 0.90, 5, 0.112),
        "Var2-SIS": (20.70, 0, 0, 16, 0.195),
        "Var2-ISIS": (3.25, 1, 0.98, 5, 0.112),
    }),
    "5": ("poisson", 1, {}, {
        "Van-SIS": (0.0695, 0.76, 0.76, 12, None),
        "Van-ISIS": (0.124, 1, 1, 18, None),
        "Var2-SIS": (1.18, 0.45, 0.45, 13, None),
        "Var2-ISIS": (0.122, 1, 1, 17, None),
    }),
    "6": ("poisson", 2, {}, {
        "Van-ISIS": (0.271, 1, 1, 18, None),
        "Var2-ISIS": (0.225, 0.97, 0.97, 16, None),
    }),
    "7": ("poisson", 3, {}, {
        "Van-ISIS": (0.254, 0.97, 0.97, 18, None),
        "Var2-ISIS": (0.232, 0.91, 0.91, 16, None),
    }),
    "8, Case 1": ("hinge", 1, {"tune": "ebic"}, {
        "Van-SIS": (None, 1, 1, 2.5, 0.306),
        "Van-ISIS": (None, 1, 1, 4, 0.301),
        "Var2-SIS": (None, 0.99, 0.99, 10, 0.297),
        "Var2-ISIS": (None, 1, 1, 5, 0.292),
    }),
    "8, Case 2": ("hinge", 2, {"tune": "ebic"}, {
        "Van-SIS": (None, 0.10, 0.10, 4, 0.436),
        "Van-ISIS": (None, 1, 1, 11, 0.304),
        "Var2-SIS": (None, 0.03, 0.03, 5, 0.480),
        "Var2-ISIS": (None, 1, 1, 9, 0.298),
    }),
}  # fmt: skip


def run(seed: int, table: str) -> list[list[float]]:
    """One data set's MEASURES, for each column of a table."""
    family, case, options, columns = TABLES[table]
    sim = wf.simulate.sis(case, "multinomial" if family == "hinge" else family, seed=seed)
    test, truth, rows = sim.draw(2000, seed), set(sim.truth), []
    for column in columns:
        fit = wf.sis("y ~ .", sim.data, family=family, seed=seed, **COLUMNS[column], **options)
        distance = np.nan
        if sim.coef is not None:
            true = sim.coef.reindex(["Intercept", *sim.truth], fill_value=5 * (family == "poisson"))
            distance = fit.coef.sub(true, fill_value=0).abs().sum()
        error = np.mean(fit.predict(test) != test["y"])
        kept = truth <= set(fit.selected)
        rows.append([distance, truth <= set(fit.screened), kept, len(fit.selected), error])
    return rows


if __name__ == "__main__":
    runs, rows = int(sys.argv[1]) if len(sys.argv) > 1 else 100, []
    for table, (family, case, options, columns) in TABLES.items():
        found = repeated(run, table, runs=runs)
        design = f"{table.split(',')[0]}: {family}, Case {case}" + ", lasso" * (
            "penalty" in options
        )
        for k, (column, paper) in enumerate(columns.items()):
            ours = [
                np.median(v) if "median" in m else v.mean()
                for m, v in zip(MEASURES, found[:, k].T, strict=True)
            ]
            cells = [
                "" if b is None else f"{a:.3g} ({b:g})" for a, b in zip(ours, paper, strict=True)
            ]
            rows.append([design if k == 0 else "", column, *cells])
    show(f"Ours (the paper's), {runs} runs", ["table", "method", *MEASURES], rows)
