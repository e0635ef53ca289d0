"""Names stay text in every format."""

import html
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest

import widefit as wf
from widefit._report import escaping

NAMES = ["IL-1β", "age≥65", "<b>a_b</b> & $x^2$", "Ca²⁺ µg", "Ångström ß", "基因"]


@pytest.mark.parametrize(
    ("name", "written"),
    [
        ("IL-1β", r"IL-1$\beta$"),
        ("ΔΩω", r"$\mathrm{\Delta}$$\mathrm{\Omega}$$\omega$"),
        ("é", r"\'{e}"),
        ("基", "{[}U+57FA{]}"),
    ],
)
def test_latex_spells_what_it_can(name, written):
    assert escaping.latex(name) == written


@pytest.mark.parametrize("family", ["gaussian", "multinomial", "ordinal", "cox"])
def test_summaries_keep_names_as_text(family, tmp_path):
    rng = np.random.default_rng(0)
    x = pd.DataFrame(rng.normal(size=(90, 6)), columns=NAMES)
    y = (x.iloc[:, 0] + rng.normal(size=90)).rename("<i>y</i>")
    stages = pd.qcut(y, 3, ["<low>", "mid_é", "≥high"])
    y = {"gaussian": y, "cox": wf.Surv(np.exp(y), np.ones(90))}.get(family, stages)
    fit = wf.sis(x=x, y=y, family=family, keep=NAMES)
    summary = fit.refit().summary()
    page = summary._repr_html_()
    assert all(name in html.unescape(page.replace("<span>$</span>", "$")) for name in NAMES)
    assert not any(tag in page for tag in ("<b>", "<i>", "<low>")) and NAMES[2] in str(summary)
    text = fit.summary().to_latex() + summary.as_latex()
    assert text.isascii() and "WIDEFIT" not in text
    if shutil.which("pdflatex"):
        start = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
        (tmp_path / "a.tex").write_text(f"{start}\n{text}\n\\end{{document}}")
        subprocess.run(
            ["pdflatex", "-halt-on-error", "a.tex"],
            cwd=tmp_path,
            check=True,
            stdin=subprocess.DEVNULL,
        )
