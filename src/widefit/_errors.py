"""The package's errors and its warning."""

import os
import sys
import warnings

PACKAGE = os.path.dirname(__file__) + os.sep


class WidefitError(ValueError):
    """Base of every fault that widefit reports."""


class FormulaError(WidefitError):
    """The formula cannot be read, or names something that the data lack."""


class DataError(WidefitError):
    """The data cannot be used as they are."""


class ArgumentError(WidefitError):
    """An argument is out of range, or asks for something that this fit cannot give."""


class TooLargeError(ArgumentError):
    """The request would not finish in reasonable time or memory."""


class WidefitWarning(UserWarning):
    """A notice about the data or the fit."""


def warn(message: str) -> None:
    """Issue a `WidefitWarning` that points at the user's line."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, WidefitWarning, stacklevel=level)
