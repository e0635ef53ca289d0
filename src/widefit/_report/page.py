"""One HTML page of summaries and pictures, which needs no other file and runs no script."""

import base64
import html
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from widefit._report.summary import Block, block_html

_DPI = 160
_MOST_ROWS = 500  # A reader cannot ask for more rows, so a long table scrolls.
_PIXELS_PER_INCH = 92  # At which a plot's text is about the size of the page's.
_STYLE = """
body { font: 16px/1.5 system-ui, sans-serif; color: #1c1c1c; background: #fff; max-width: 54rem;
  margin: 0 auto; padding: 2rem 1rem 4rem; overflow-wrap: anywhere; }
h1 { font-size: 1.7rem; line-height: 1.2; margin: 0 0 .6rem; }
h2 { font-size: 1.25rem; margin: 2.6rem 0 .4rem; padding-bottom: .2rem;
  border-bottom: 2px solid #0072b2; break-after: avoid; }
nav { display: flex; flex-wrap: wrap; gap: .1rem 1.3rem; }
a { color: #0072b2; }
.lead { color: #555; margin: .4rem 0 1rem; }
em { font-style: normal; font-weight: 600; }
table { font-size: .92rem; font-variant-numeric: tabular-nums; }
section > table th { padding-left: 0 !important; color: #555; font-weight: 600; }
section > div { width: fit-content; max-width: 100%; max-height: 38rem; overflow: auto; }
thead th { position: sticky; top: 0; background: #fff; }
div tbody tr:nth-child(even) { background: #f3f6f8; }
figure { margin: 1.6rem 0; break-inside: avoid; }
img { display: block; max-width: 100%; height: auto; }
@media (max-width: 36rem) {
  body { font-size: 15px; padding-top: 1.2rem; }
  section > table :is(tr, th, td) { display: block; padding: 0 !important; }
  div :is(th, td) { padding: .15em .4em !important; font-size: .85rem; }
  section > table tr { margin-bottom: .45rem; }
}
@media print { nav { display: none; } section > div { max-height: none; } }
"""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


@dataclass(frozen=True)
class Picture:
    """A PNG image, its width in inches, and what it shows."""

    png: bytes
    inches: float
    description: str

    @classmethod
    def of(cls, draw: Callable[[], Any]) -> "Picture":
        """What a function draws. No figure is shown, or left open."""
        import matplotlib.pyplot as plt

        before, buffer = set(plt.get_fignums()), io.BytesIO()
        try:
            with plt.ioff():
                figure = draw().figure
                figure.savefig(buffer, format="png", dpi=_DPI)
        finally:
            for number in set(plt.get_fignums()) - before:
                plt.close(number)
        titles = (figure.get_suptitle(), *(ax.get_title(loc="left") for ax in figure.axes))
        description = "; ".join(filter(None, titles)).replace(r"\$", "$")
        return cls(buffer.getvalue(), figure.get_figwidth(), description)


@dataclass(frozen=True)
class Section:
    """A heading, a sentence that tells an outsider what follows, and then blocks and pictures."""

    heading: str
    lead: str
    blocks: Sequence[Block] = ()
    pictures: Sequence[Picture] = ()

    @property
    def anchor(self) -> str:
        return self.heading.lower().replace(" ", "-")


def page(title: str, sections: Sequence[Section]) -> str:
    """The whole document."""
    links = (f'<a href="#{section.anchor}">{section.heading}</a>' for section in sections)
    lines = [
        "<!DOCTYPE html>",
        '<html lang="en">',
        '<head><meta charset="utf-8"/>',
        '<meta name="viewport" content="width=device-width, initial-scale=1"/>',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"/>',
        f"<title>{html.escape(title)}</title>",
        f"<style>{_STYLE}</style></head>",
        f"<body><h1>{html.escape(title)}</h1>",
        f"<nav>{' '.join(links)}</nav>",
        *map(_section, sections),
        "</body></html>\n",
    ]
    return "\n".join(lines)


def _section(section: Section) -> str:
    lines = [
        f'<section id="{section.anchor}"><h2>{section.heading}</h2>',
        f'<p class="lead">{html.escape(section.lead)}</p>',
        *(block_html(block, _MOST_ROWS) for block in section.blocks),
        *map(_figure, section.pictures),
        "</section>",
    ]
    return "\n".join(lines)


def _figure(picture: Picture) -> str:
    source = "data:image/png;base64," + base64.b64encode(picture.png).decode()
    width, text = round(picture.inches * _PIXELS_PER_INCH), html.escape(picture.description)
    return f'<figure><img alt="{text}" width="{width}" src="{source}"/></figure>'
