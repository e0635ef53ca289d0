"""What every result object shares: it cannot be changed, and it shows itself."""

from typing import Any

from widefit._results.summary import Summary


class Result:
    """An immutable result. Subclasses store their fields with `vars(self).update(...)`."""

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
