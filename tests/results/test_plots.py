"""The shared pieces of plots."""

import matplotlib.pyplot as plt
import pandas as pd
from hypothesis import given
from hypothesis import strategies as st

from widefit._report import plots

GENES = [f"ENSG00000141510_transcript_{k}_of_the_tumour_protein_antisense" for k in (201, 202, 31)]


def test_names_that_differ_only_in_the_middle_show_where():
    shown = plots.labels([*GENES, "TP53"])
    assert ["201" in shown[0], "202" in shown[1], "31" in shown[2]] == [True] * 3
    assert max(map(len, shown)) <= 32 and shown[3] == "TP53"


@given(st.lists(st.text("ab", max_size=24), unique=True, max_size=8))
def test_distinct_names_get_distinct_labels(names):
    assert len(set(plots.labels(names, 8))) == len(names)


def test_long_names_widen_our_figure_but_never_the_users():
    short, long = pd.Series([1, 2, 3], list("abc")), pd.Series([1, 2, 3], GENES)
    widths = [plots.dot_plot(v, None, "", "x").figure.get_figwidth() for v in (short, long)]
    assert widths[1] > widths[0] + 1
    figure, own = plt.subplots(figsize=(5, 4))
    plots.dot_plot(long, own, "", "x")
    assert figure.get_figwidth() == 5
