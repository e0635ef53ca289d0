"""Checks that the five functions share, before and after a fit."""

from typing import Any

from widefit._arguments import count, grid
from widefit._errors import ArgumentError, warn
from widefit._results.summary import count_of

UNCONVERGED = (
    "The solver did not converge, so the coefficients are approximate. Raise `tau` or `lam`, or "
    "put the features on one scale with `standardize=True`."
)


def taus(value: Any) -> tuple[float, ...] | None:
    return grid("tau", value, 0, ends="()")


def lams(value: Any) -> tuple[float, ...] | None:
    return grid("lam", value, 0, 1, "[)")


def split_count(value: Any) -> int:
    return count("splits", value, 1, 10_000)


def check_components(found: int, wanted: int) -> None:
    """Refuse a fit that has fewer components than the user asked for."""
    if not found:
        raise ArgumentError(
            "No component exists: the features are constant, or exactly uncorrelated with the "
            "response. Check the data."
        )
    if found < wanted:
        raise ArgumentError(
            f"`components` is {wanted}, but the constraints leave nothing after "
            f"{count_of(found, 'component')} in these data. Set `components={found}`."
        )


def warn_unless(converged: bool) -> None:
    if not converged:
        warn(UNCONVERGED)
