import xml.etree.ElementTree as ET

import pandas as pd
import pytest

from widefit._report.summary import Facts, Note, Summary, Tabular, format_number

NAME = r"<b>a&b|c_d$e%f#{g}\h"


@pytest.fixture
def summary():
    frame = pd.DataFrame({"term": [NAME, "007", *"abc"], NAME: [1.5, None, 1e-9, 2, 12345.678]})
    return Summary(NAME, [Facts([("Call", NAME)]), Tabular(NAME, frame, rows=3), Note(NAME)])


def test_text_is_aligned_cut_and_counted(summary):
    lines = str(summary).splitlines()
    assert len({len(line) for line in lines if "1.500" in line or "1.00e-09" in line}) == 1
    assert "... and 2 more rows" in lines
    assert any(line.startswith("007") for line in lines)
    assert "12346" in summary.to_text(max_rows=99)


def test_html_parses_and_keeps_names_as_text(summary):
    tree = ET.fromstring(summary.to_html())
    assert "".join(tree.itertext()).count(NAME) == 6
    assert tree.find(".//b") is None


def test_markdown_and_latex_escape_names(summary):
    assert summary.to_markdown().count(r"&lt;b&gt;a&amp;b\|c\_d\$e%f\#{g}\\h") == 6
    escaped = r"\textless{}b\textgreater{}a\&b\textbar{}c\_d\$e\%f\#\{g\}\textbackslash{}h"
    assert summary.to_latex().count(escaped) == 6


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.0, "0"), (-0.0, "0"), (3, "3"), (0.5, "0.5000"), (999.96, "1000"), (2e12, "2.00e+12"),
     (float("inf"), "inf"), (float("nan"), ""), (True, "True")],
)  # fmt: skip
def test_numbers(value, text):
    assert format_number(value) == text
