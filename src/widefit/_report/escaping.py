"""Names as text in Markdown, HTML and LaTeX, whatever characters they hold."""

import re
import unicodedata
from html import escape

_LATEX = {c: "\\" + c for c in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
}
_SYMBOLS = {
    "GREATER-THAN OR EQUAL TO": r"\geq",
    "LESS-THAN OR EQUAL TO": r"\leq",
    "NOT EQUAL TO": r"\neq",
    "ALMOST EQUAL TO": r"\approx",
    "PLUS-MINUS SIGN": r"\pm",
    "MINUS SIGN": "-",
    "MULTIPLICATION SIGN": r"\times",
    "MIDDLE DOT": r"\cdot",
    "DEGREE SIGN": r"{}^\circ",
    "PRIME": "{}'",
    "INFINITY": r"\infty",
    "INCREMENT": r"\Delta",
    "RIGHTWARDS ARROW": r"\rightarrow",
    "LEFTWARDS ARROW": r"\leftarrow",
    "UPWARDS ARROW": r"\uparrow",
    "DOWNWARDS ARROW": r"\downarrow",
}
_LATEX |= {unicodedata.lookup(name): f"${command}$" for name, command in _SYMBOLS.items()}
_LATEX |= {
    c: rf"{{\{name}}}"
    for c, name in zip("ßæÆœŒøØłŁ", ["ss", "ae", "AE", "oe", "OE", "o", "O", "l", "L"], strict=True)
}
_LATEX |= dict(
    zip(
        "\u2010\u2013\u2014\u2018\u2019\u201c\u201d",
        ["-", "--", "---", "`", "'", "``", "''"],
        strict=True,
    )
)
# From alpha on, in Unicode's order. A capital that looks like a Latin letter has no command.
_SMALL = (
    r"\alpha \beta \gamma \delta \epsilon \zeta \eta \theta \iota \kappa \lambda \mu \nu \xi o \pi "
    r"\rho \varsigma \sigma \tau \upsilon \phi \chi \psi \omega"
)
_CAPITAL = (
    r"A B \Gamma \Delta E Z H \Theta I K \Lambda M N \Xi O \Pi "
    r"P \Sigma \Sigma T \Upsilon \Phi X \Psi \Omega"
)
_LATEX |= {chr(0x3B1 + k): f"${name}$" for k, name in enumerate(_SMALL.split())}
_LATEX |= {chr(0x391 + k): rf"$\mathrm{{{name}}}$" for k, name in enumerate(_CAPITAL.split())}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
)
_SCRIPTS = {"<super>": "^", "<sub>": "_"}


def markdown(text: str) -> str:
    return re.sub(r"([\\`*_\[\]|$~#])", r"\\\1", escape(text, quote=False))


def latex(text: str) -> str:
    """For pdflatex with no packages. A character that it cannot draw is shown by its number."""
    return "".join(map(_latex_of, unicodedata.normalize("NFC", text)))


def _latex_of(character: str) -> str:
    if character in _LATEX or " " <= character <= "~" or character.isspace():
        return _LATEX.get(character, " " if character.isspace() else character)
    parts = unicodedata.normalize("NFKD", character)
    if script := _SCRIPTS.get(unicodedata.decomposition(character).partition(" ")[0]):
        return rf"${{}}{script}{{\mbox{{\scriptsize {latex(parts)}}}}}$"
    if parts[0].isascii() and parts[1:] in _ACCENTS:
        return rf"\{_ACCENTS[parts[1]]}{{{parts[0]}}}"
    if parts != character and not any(map(unicodedata.combining, parts)):  # As the micro sign.
        return latex(parts)
    return f"{{[}}U+{ord(character):04X}{{]}}"


def html(text: str) -> str:
    # In an element of its own, a dollar sign cannot open a notebook's mathematics.
    return escape(text).replace("$", "<span>$</span>")
