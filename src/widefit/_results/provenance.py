"""How a fit came about, in words that may leave the machine: no row's value is among them."""

import platform
import sys
from dataclasses import replace
from importlib import metadata

from widefit._design.call import Call
from widefit._report.summary import Block, Facts, Summary

_LIBRARIES = ("numpy", "scipy", "pandas", "formulaic", "scikit-learn", "numba")
_PER_ROW = ("groups", "weights")


class _Hidden:
    def __repr__(self) -> str:
        return "..."


def versions() -> dict[str, str]:
    """The versions of everything that a fit's numbers depend on."""
    # The installed record of widefit's own version is stale in an editable install.
    own = {"widefit": sys.modules["widefit"].__version__, "python": platform.python_version()}
    return own | {name: metadata.version(name) for name in _LIBRARIES}


def shareable_call(call: Call) -> str:
    """The call's text. A short vector, or NumPy's abridged long one, would show in the usual."""
    given = (name for name in _PER_ROW if not isinstance(call.arguments.get(name), str | None))
    return str(replace(call, arguments=call.arguments | dict.fromkeys(given, _Hidden())))


def shareable(summary: Summary, call: Call) -> Summary:
    """The summary, with that text for its call."""

    def cleaned(block: Block) -> Block:
        if not isinstance(block, Facts):
            return block
        return Facts([(k, shareable_call(call) if k == "Call" else v) for k, v in block.pairs])

    return Summary(summary._title, map(cleaned, summary._blocks))
