import pickle

import formulaic
import numpy as np
import pandas as pd
import pytest

import widefit as wf


def design(formula, data, **options):
    return wf.sis(formula, data, iterate=False, **options)._design


def doubled(values):
    return 2 * values


CUT = 3


@pytest.mark.parametrize(
    "right",
    [
        ".",
        ". - g - c",
        ". + log(pos)",
        "a * b",
        "a * g",
        "(a + b + g)**2",
        "(a + b + c + d)^3",
        "g / a",
        "a:g",
        "C(g, contr.sum) + np.sqrt(pos)",
        "C(g, levels=['w', 'v', 'u'])",
        "I(pos > CUT) + doubled(a)",
        "poly(a, 3) + bs(pos, df=4) + scale(b)",
        "I(a * b) + {a + c}",
    ],
)
def test_design_equals_formulaic(table, right):
    ours = design(f"y ~ {right}", table)
    theirs = formulaic.model_matrix(f"y ~ {right}", table).rhs.drop(columns="Intercept")
    assert ours.names == list(theirs.columns)
    np.testing.assert_allclose(ours.sample.x, theirs.to_numpy(dtype=float), atol=1e-12)
    again = ours.reader().rows(table.iloc[5:8]).take(np.arange(len(ours.names)))
    np.testing.assert_allclose(again, ours.sample.x[5:8], atol=1e-12)


def test_dot_crosses_and_squares(table):
    small = table[["y", "a", "b", "c"]]
    assert design("y ~ .^2", small).names == ["a", "b", "c", "a:b", "a:c", "b:c"]
    assert design("y ~ . * a - b:a", small).names == ["a", "b", "c", "c:a"]
    assert design("log(I(y**2)) ~ .", small).names == ["a", "b", "c"]


def test_caret_inside_code_is_a_power(table):
    np.testing.assert_allclose(design("y ~ I(a^2)", table).sample.x[:, 0], table["a"] ** 2)


def test_a_long_sum_parses():
    data = wf.simulate.sis(n=20, p=3000).data
    assert len(design("y ~ " + " + ".join(data.columns[1:]), data).names) == 3000


ODD = ["HLA-A", "1007_s_at", "900 nm", "a/b", "class", "C", "gène", 7, "x.1", "I", "1/0", "a`b"]


def test_odd_names_come_back_unchanged():
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.normal(size=(80, len(ODD))), columns=ODD)
    data["y"] = 5 * data.sum(axis=1) + rng.normal(size=80) / 10
    fit = wf.sis("y ~ .", data, size=12)
    assert fit.selected == ODD
    assert list(fit.coef.index) == ["Intercept", *ODD]
    np.testing.assert_allclose(fit.predict(data[ODD[::-1]]), fit.fitted)
    named = "y ~ `HLA-A` + `7` + class + C + x.1 + gène + I(`900 nm` * `a/b`) + C(I > 0)"
    assert design(named, data).names[:6] == ["HLA-A", 7, "class", "C", "x.1", "gène"]
    assert design("y ~ . - `7` - `HLA-A`", data).names == [n for n in ODD if n not in (7, "HLA-A")]


def test_names_are_never_run(table, tmp_path):
    name = f"open({str(tmp_path / 'ran')!r}, 'w')"
    data = table.rename(columns={"a": name, "g": name + " "})
    assert name in wf.sis("y ~ .", data).selected
    assert not (tmp_path / "ran").exists()


def test_local_functions_survive_update_and_pickle(table):
    def make():
        shift = 2
        return wf.sis("y ~ bump(a) + I(b + shift)", table.assign(y=table.y + shift), iterate=False)

    with pytest.raises(wf.FormulaError, match="calls 'bump', which is not defined"):
        make()
    bump = lambda values: values + 1  # noqa: E731
    shift = 2
    fit = wf.sis("y ~ bump(a) + I(b + shift)", table)
    del bump, shift
    restored = pickle.loads(pickle.dumps(fit))
    pd.testing.assert_series_equal(restored.predict(table), fit.fitted)
    assert restored.update(penalty="mcp").selected == ["bump(a)", "I(b + shift)"]


def test_summaries_of_the_training_rows_are_kept(table):
    fit = wf.sis("y ~ I(a > a.median()) + I(b - np.mean(b))", table)
    top = table.nlargest(6, "a")
    pd.testing.assert_series_equal(fit.predict(top), fit.fitted[top.index])


def test_a_term_that_needs_the_other_rows_cannot_predict(table):
    fit = wf.sis("y ~ I(a.rank())", table)
    with pytest.raises(wf.FormulaError, match="depends on the other rows"):
        fit.predict(table.head())


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ poss", "'poss'.*Did you mean 'pos'"),
        ("y ~ . - Pos", "Did you mean 'pos'"),
        ("yy ~ .", "'yy'.*Did you mean 'y'"),
        ("y ~ log(zz)", "'zz'"),
        ("y ~ . - 1", "intercept"),
        ("y ~ 0 + a", "intercept"),
        ("y ~ 1", "no features"),
        ("y ~ a +", "cannot be read"),
        ("y ~ (a + b", "cannot be read"),
        ("y ~ a | b", "operator"),
        ("y ~ a^2", r"I\(x\*\*2\)"),
        ("y ~ y + a", "also on the right"),
        ("y ~ log(g)", r"log\(g\) cannot be computed"),
        ("y a", "must be text"),
        ("~ .", "no response"),
        ("y + a ~ .", "one response"),
    ],
)
def test_faulty_formulas(table, formula, message):
    with pytest.raises(wf.WidefitError, match=message):
        wf.sis(formula, table)


def test_a_name_that_needs_backticks_is_pointed_out(table):
    with pytest.raises(wf.FormulaError, match="`HLA-A` in backticks"):
        wf.sis("y ~ HLA-A", table.rename(columns={"a": "HLA-A"}))


def test_a_callers_vector_is_refused(table):
    weights = np.ones(len(table))  # noqa: F841
    with pytest.raises(wf.FormulaError, match="Make it a column"):
        wf.sis("y ~ I(a * weights)", table)


@pytest.mark.parametrize("right", [".**60", ".^5", "*".join(f"x{j}" for j in range(1, 61))])
def test_huge_formulas_are_refused_before_they_are_built(right):
    with pytest.raises(wf.TooLargeError, match=r"about [\d,]+ interactions.*Lower"):
        wf.sis(f"y ~ {right}", wf.simulate.sis(n=20, p=60).data)


def test_tests_and_logarithms_mean_what_they_do_in_r(table):
    data = table.assign(p=table.a > 0, q=table.b > 0)
    right = "I((a > 0) + (b > 0)) + I(p & ~q) + I(-(a > 0)) + log(pos, 2) + I((a > 0) | q)"
    p, q = data.p * 1, data.q * 1
    expected = np.column_stack([p + q, p * (1 - q), -p, np.log2(data.pos), p | q])
    np.testing.assert_allclose(design(f"y ~ {right}", data).sample.x, expected)
    for trap, message in (("a > 1 & q", "bind before"), ("a.isna()", "never sees missing")):
        with pytest.raises(wf.FormulaError, match=message):
            wf.sis(f"y ~ I({trap})", data)


def test_update_reads_dots_as_r_does(table):
    fit = wf.sis("y ~ a + c", table)
    assert fit.update(". ~ . + b - c")._design.names == ["a", "b"]
    with pytest.warns(wf.WidefitWarning, match="all the columns"):
        assert "pos" in fit.update("y ~ . + b").utilities


def test_a_response_that_needs_the_other_rows_cannot_be_validated(table):
    with pytest.raises(wf.FormulaError, match=r"response.*depends on the other rows"):
        wf.sis("I(y.rank()) ~ .", table, validation=table.head(30))
    for left in ("scale(y)", "I(y > y.median())", "C(y > 1)"):
        assert "a" in wf.sis(f"{left} ~ .", table, validation=table.head(30)).selected
