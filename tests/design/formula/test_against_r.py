"""Formulas against R's model.matrix, and each function that a formula may call."""

import hashlib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.interpolate import CubicSpline

import widefit as wf
from widefit._design.builders import from_table
from widefit._design.builders.design import Request
from widefit._design.formula.terms import parse
from widefit._design.formula.transforms import FUNCTIONS
from widefit._design.inputs.table import Table
from widefit._design.study.roles import Roles

FOLDER = Path(__file__).parent / "from_r"  # make.R has the calls, which ran under R 4.
DATA = pd.read_csv(FOLDER / "data.csv")
STORED = pd.read_csv(FOLDER / "model_matrices.tsv", sep="\t")


def design(right, data=DATA):
    table = Table.of(data, "data")
    formula = parse(f"probe ~ {right}", table, {}, range(data.shape[1]))
    return from_table.build(table, formula, Request("auto", "drop", False, Roles()))


def columns(right, new, data=DATA):
    made = design(right, data)
    return made.reader().rows(new).take(np.arange(len(made.names)))


def test_columns_and_spans_equal_those_of_r():
    wrong = []
    for right, count, rank, left in STORED.itertuples(index=False):
        x = columns(right, DATA)
        beta, _, own_rank, _ = np.linalg.lstsq(np.c_[np.ones(len(x)), x], DATA.probe, rcond=1e-9)
        own_left = np.sum((DATA.probe - beta[0] - x @ beta[1:]) ** 2)
        if (x.shape[1], own_rank) != (count, rank) or abs(own_left - left) > 1e-7:
            wrong.append(right)
    assert len(STORED) > 150 and not wrong


def test_a_logical_keeps_its_name_unless_it_needs_both_columns():
    assert design("f * x").names == ["f", "x", "f:x"]
    assert design("f / x").names == ["f", "f[False]:x", "f[True]:x"]
    np.testing.assert_array_equal(columns("x:f", DATA.astype({"f": int})), design("x:f").sample.x)


TRAINING = pd.DataFrame(
    {"w": [1.0, 2, 4, 7, 8, 11, 12, 15], "a": list("pqrpqrpq"), "probe": range(8)}
)
NEW = pd.DataFrame({"w": [3.0, 17], "a": ["p", "r"]})
W, MEAN, SD = NEW.w.to_numpy(), TRAINING.w.mean(), TRAINING.w.std()
R_POLY = [-0.3411441196, 0.7201931414, 0.006891606673, 1.22900319]
R_BS = [
    [0.5561201267, 0.1057843256, 0.006279434851, 0],
    [-0.005442176871, 0.1353287982, -1.162182918, 2.032296296],
]
LINEAR, SQUARE = 0.5**0.5, 6**-0.5


def cardinal(knots, at, kind):
    """The cubic splines that are 1 at one knot and 0 at the others."""
    ones = np.eye(len(knots))
    if kind == "periodic":
        ones = np.vstack([ones[:-1, :-1], ones[:1, :-1]])
    return CubicSpline(knots, ones, bc_type=kind)(at)


def digest(label):
    return int(hashlib.md5(label.encode()).hexdigest(), 16) % 4


EXPECTED = {
    "I(w / 2)": W / 2,
    "np.abs(w - 9)": [6, 8],
    "log(w)": np.log(W),
    "log(w, 3)": [1, np.log(17) / np.log(3)],
    "log2(w)": np.log(W) / np.log(2),
    "log10(w)": np.log(W) / np.log(10),
    "log1p(w)": np.log([4, 18]),
    "exp(w)": np.e**W,
    "exp2(w)": [8, 131072],
    "exp10(w)": [1e3, 1e17],
    "sqrt(w)": W**0.5,
    "center(w)": W - MEAN,
    "scale(w)": (W - MEAN) / SD,
    "standardize(w)": (W - MEAN) / TRAINING.w.std(ddof=0),
    "I(scale(w) * scale(w))": ((W - MEAN) / SD) ** 2,
    "poly(w, 2, raw=True)": np.c_[W, W**2],
    # From R: predict(poly(w, 2), new) and predict(bs(w, df = 4), new).
    "poly(w, 2)": np.reshape(R_POLY, (2, 2), order="F"),
    "bs(w, df=4)": R_BS,
    "cr(w, knots=[6], upper_bound=20)": cardinal([1, 6, 20], W, "natural"),
    "cs(w, knots=[6], upper_bound=20)": cardinal([1, 6, 20], W, "natural"),
    "cc(w, knots=[6, 9], upper_bound=20)": cardinal([1, 6, 9, 20], W, "periodic"),
    "factor(a)": [[0, 0], [0, 1]],
    "hashed(a, levels=4)": np.eye(4)[[digest("p"), digest("r")], 1:],
    "C(a, contr.treatment('q'))": [[1, 0], [0, 1]],
    "C(a, Treatment('r'))": [[1, 0], [0, 0]],
    "C(a, contr.SAS)": [[1, 0], [0, 0]],
    **{f"C(a, {c})": [[1, 0], [-1, -1]] for c in ("contr.sum", "Sum")},
    **{f"C(a, {c})": [[-1, -1], [0, 2]] for c in ("contr.helmert", "Helmert")},
    **{f"C(a, {c})": np.array([[-2, -1], [1, 2]]) / 3 for c in ("contr.diff", "Diff")},
    **{f"C(a, {c})": [[-LINEAR, SQUARE], [LINEAR, SQUARE]] for c in ("contr.poly", "Poly")},
}


@pytest.mark.parametrize("term", EXPECTED)
def test_a_function_gives_the_right_values_on_new_rows(term):
    expected = np.reshape(EXPECTED[term], (2, -1))
    np.testing.assert_allclose(columns(term, NEW, TRAINING), expected, rtol=1e-8, atol=1e-12)


def test_every_function_is_tested():
    words = set(pd.Series(list(EXPECTED)).str.findall(r"\w+").sum())
    assert FUNCTIONS.keys() - words == {"Surv", "strata", "offset", "lag"}  # These make no column.
    with pytest.raises(wf.FormulaError, match="order of the rows"):
        design("lag(x)")


def test_a_function_that_reorders_its_rows_is_read_by_their_labels():
    np.testing.assert_array_equal(design("I(x.sort_values())").sample.x[:, 0], DATA.x)
