"""A scripted report on death in NHEFS, with tables and plots, as Markdown and as HTML.

Run `python vignettes/report.py [folder for the report]`.
"""

import html
import sys
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

import widefit as wf

folder = Path(sys.argv[1] if len(sys.argv) > 1 else "build/vignettes")
folder.mkdir(parents=True, exist_ok=True)
title = "Risk factors for death in NHEFS"
markdown, page = [f"# {title}\n"], [f"<h1>{html.escape(title)}</h1>"]


def section(heading: str, result: Any) -> None:
    """Every result has a `summary()` that renders itself, and a `plot()`."""
    picture = f"report_{len(page)}.png"
    figure = result.plot().figure
    figure.savefig(folder / picture, dpi=110)
    plt.close(figure)
    summary = result.summary()
    markdown.append(f"## {heading}\n\n{summary.to_markdown()}\n![{heading}]({picture})\n")
    page.append(f'<h2>{heading}</h2>\n{summary.to_html()}<img src="{picture}" alt="{heading}">')


data = wf.datasets.nhefs()
fit = wf.sis("death ~ .", data, missing="median", keep=["age", "sex"])
section("The model", fit)
section("Is there any association?", fit.scramble_test(39))
section("How firm is the selection?", fit.stability(20))
section("How well does it predict?", wf.cross_validate(fit))
rivals = {
    "age and sex": fit.update(formula="death ~ age + sex"),
    "screening": fit,
    "screening, by AIC": fit.update(tune="aic"),
}
section("Do the further terms help?", wf.compare(rivals))

(folder / "report.md").write_text("\n".join(markdown), encoding="utf-8")
head = f'<!doctype html>\n<meta charset="utf-8">\n<title>{title}</title>\n'
body = '<body style="font-family:sans-serif;max-width:52em;margin:auto">\n' + "\n".join(page)
(folder / "report.html").write_text(head + body, encoding="utf-8")
print(f"Wrote report.md and report.html in {folder}")
