"""Whatever a release let a program call, it can still call in the same way.

Each `.txt` file here lists a release's public names. Running this file writes such a list.
"""

import inspect
from pathlib import Path

import pytest

import widefit as wf

RELEASES = sorted(Path(__file__).parent.glob("*.txt"))


def arguments(thing):
    """The names of the arguments, with `*` before those that are given by keyword only."""
    if not callable(thing):
        return []
    names = []
    for parameter in inspect.signature(thing).parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in names:
            names.append("*")
        if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            names.append(parameter.name + "=" * (parameter.default is not parameter.empty))
    return names


def surface():
    found = {}
    for module in (wf, wf.datasets, wf.simulate, wf.estimators):
        for name in module.__all__:
            thing, path = getattr(module, name), f"{module.__name__}.{name}"
            is_error = inspect.isclass(thing) and issubclass(thing, Exception)
            found[path] = [] if is_error else arguments(thing)
            for owner in inspect.getmro(thing)[::-1] if inspect.isclass(thing) else ():
                if owner.__module__.startswith("widefit"):
                    for member in (m for m in vars(owner) if not m.startswith(("_", "set_"))):
                        found[f"{path}.{member}"] = arguments(getattr(thing, member))
    return found


def faults(was, now):
    by_place = was[: was.index("*")] if "*" in was else was
    if [name.rstrip("=") for name in now[: len(by_place)]] != [n.rstrip("=") for n in by_place]:
        yield "its positional arguments moved"
    for name in set(was) - {"*"}:
        if name not in now and f"{name}=" not in now:
            yield f"{name} is gone, or now required"
    for name in set(now) - {"*", *was}:
        if not name.endswith("="):
            yield f"{name} is newly required"


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_released_calls_still_work(release):
    now, lines = surface(), [line.split() for line in release.read_text().splitlines()]
    assert len(lines) > 200
    assert [name for name, *_ in lines if name not in now] == []
    assert [(name, fault) for name, *was in lines for fault in faults(was, now[name])] == []


@pytest.mark.parametrize(
    "now", [["b=", "a", "*", "c="], ["a", "b="], ["a", "b", "*", "c="], ["a", "b=", "*", "c=", "d"]]
)
def test_a_break_is_noticed(now):
    assert list(faults(["a", "b=", "*", "c="], now))


if __name__ == "__main__":
    for name, own in surface().items():
        print(name, *own)
