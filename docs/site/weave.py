"""Run vignettes, and write each as a Markdown page with its output and pictures.

Usage: python docs/site/weave.py [--show] FOLDER SCRIPT...

A vignette is a script in the percent format: `# %%` opens a cell of code, and `# %% [markdown]`
opens one of prose, written as comments.
"""

import argparse
import contextlib
import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt

DPI = 120
MARKER = re.compile(r"^# %%( \[markdown\])?\n", re.MULTILINE)


def weave(script: Path, folder: Path, *, run: bool = True) -> str:
    """Write the page of `script` into `folder`, where it also runs. Return what it printed."""
    script = script.resolve()
    folder.mkdir(parents=True, exist_ok=True)
    scope = {"__name__": "__main__"}
    page, printed = [], []
    with contextlib.chdir(folder):
        for prose, line, text in _cells(script):
            if prose:
                page.append(re.sub(r"^# ?", "", text, flags=re.MULTILINE))
                continue
            page.append(f"```python\n{text}\n```")
            if not run:
                continue
            # The padding keeps a traceback's line numbers true.
            if output := _run(compile("\n" * line + text, script, "exec"), scope):
                page.append(f"```output\n{output}\n```")
                printed.append(output)
            page += _pictures(f"{script.stem}_{len(page)}")
            for report in re.findall(r'\.report\(\s*"([^"]+)"', text):
                page.append(f"[Open {report}]({report})")
        Path(f"{script.stem}.md").write_text("\n\n".join(page) + "\n", encoding="utf-8")
    return "\n\n".join(printed)


def _cells(script: Path) -> Iterator[tuple[bool, int, str]]:
    """Whether each cell is prose, the number of lines before it, and its text."""
    source = script.read_text("utf-8")
    markers = list(MARKER.finditer(source))
    if not markers or markers[0].start():
        raise ValueError(f"{script.name} must open with a cell, such as `# %% [markdown]`.")
    ends = [marker.start() for marker in markers[1:]] + [len(source)]
    for marker, end in zip(markers, ends, strict=True):
        start = marker.end()
        yield bool(marker[1]), source.count("\n", 0, start), source[start:end].rstrip()


def _run(code: Any, scope: dict[str, Any]) -> str:
    """What the code prints, with its warnings in their places."""
    with contextlib.redirect_stdout(io.StringIO()) as output, warnings.catch_warnings():
        warnings.showwarning = lambda message, kind, *_: print(f"{kind.__name__}: {message}\n")
        exec(code, scope)
    return output.getvalue().strip("\n")


def _pictures(stem: str) -> list[str]:
    """Save and close the open figures, and give the Markdown that shows each."""
    shown = []
    for number in plt.get_fignums():
        figure, name = plt.figure(number), f"{stem}_{number}.png"
        figure.savefig(name, dpi=DPI)
        plt.close(figure)
        shown.append(f"![The plot that the code above draws]({name})")
    return shown


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--show", action="store_true", help="print the output too")
    parser.add_argument("folder", type=Path)
    parser.add_argument("scripts", type=Path, nargs="+")
    arguments = parser.parse_args()
    plt.switch_backend("Agg")
    for script in arguments.scripts:
        printed = weave(script, arguments.folder)
        if arguments.show:
            print(printed, end="\n\n")
        print(f"Wrote {arguments.folder / script.stem}.md and its pictures.", flush=True)


if __name__ == "__main__":
    main()
