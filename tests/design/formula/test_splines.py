"""Our spline bases beside formulaic's, on skewed values with ties, and beyond their range."""

import numpy as np
import pandas as pd
import pytest
from formulaic.transforms import TRANSFORMS

from widefit._design.formula.transforms import FUNCTIONS

RNG = np.random.default_rng(0)
OLD = {
    "skewed": RNG.lognormal(size=80),
    "tied": RNG.negative_binomial(0.4, 0.2, 80).clip(0, 6) * 1.0,
}
NEW = np.r_[-2, 0, 0.3, 1, 2.5, 6, 40]


@pytest.mark.parametrize("values", OLD)
@pytest.mark.parametrize("rule", ["extend", "clip", "zero", "na"])
@pytest.mark.parametrize(
    ("name", "options"),
    [
        *(
            ("bs", own)
            for own in ({}, {"df": 7}, {"knots": [1, 2], "degree": 2}, {"df": 3, "degree": 0})
        ),
        ("bs", {"df": 5, "include_intercept": True, "lower_bound": 0.2, "upper_bound": 4}),
        *(
            (name, own)
            for name in ("cr", "cc")
            for own in ({"df": 3}, {"knots": [2, 1]}, {"df": 4, "constraints": "center"})
        ),
        *(("cc", {"df": df}) for df in (2, 5)),
        ("cr", {"df": 3, "lower_bound": 0.2, "upper_bound": 4, "constraints": np.arange(4.0)}),
    ],
)
def test_a_basis_is_formulaics(name, options, rule, values):
    found = []
    for function in (FUNCTIONS[name], TRANSFORMS[name]):
        state = {}
        parts = [
            function(x, **options, extrapolation=rule, _state=state) for x in (OLD[values], NEW)
        ]
        found.append(pd.concat([pd.DataFrame(dict(part)) for part in parts]))
    pd.testing.assert_frame_equal(*found, atol=1e-10)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("bs", {"df": 2}, "too small"),
        ("bs", {"df": 5, "knots": [1]}, "not both"),
        ("bs", {"upper_bound": 2, "extrapolation": "raise"}, "beyond"),
        ("cr", {}, "either"),
        ("cc", {"knots": [99]}, "between its bounds"),
    ],
)
def test_a_faulty_spline_is_refused(name, options, message):
    with pytest.raises(ValueError, match=message):
        FUNCTIONS[name](OLD["skewed"], **options)
