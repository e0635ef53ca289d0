"""What every result object shares: it cannot be changed, and it shows itself."""

from collections.abc import Callable
from typing import Any, Self, TypeVar, cast

from widefit._errors import ArgumentError
from widefit._report.summary import Summary

R = TypeVar("R")


class Absent(ArgumentError, AttributeError):
    """A member that this result lacks. `hasattr` says False."""


def from_view(member: Callable[[Any], R]) -> R:
    """A result's property that gives this property of its view, and has its docstring."""
    getter: Any = cast(property, member).fget
    name = getter.__name__
    return cast(R, property(lambda result: getattr(result._view, name), doc=getter.__doc__))


class Result:
    """An immutable result."""

    @classmethod
    def _of(cls, **fields: Any) -> Self:
        """A result with these private fields, named without their underscore."""
        result = cls()
        vars(result).update({f"_{name}": value for name, value in fields.items()})
        return result

    def summary(self) -> Summary:
        """The full report."""
        raise NotImplementedError

    def _brief(self) -> Summary:
        return self.summary()

    def __repr__(self) -> str:
        return self._brief().to_text()

    def _repr_html_(self) -> str:
        return self._brief().to_html()

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"A widefit result cannot be changed, so `{name}` cannot be set.")

    def __delattr__(self, name: str) -> None:
        raise AttributeError(f"A widefit result cannot be changed, so `{name}` cannot be deleted.")


class Resampled(Result):
    """A result that rests on random splits or permutations."""

    _seed: int

    @property
    def seed(self) -> int:
        """The seed that reproduces it."""
        return self._seed
