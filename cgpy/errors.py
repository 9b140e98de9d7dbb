"""The errors and warnings that cgpy raises."""

import os
import sys
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class InputError(ValueError):
    """Data, a parameter or a file cannot be used; the message names the cause."""


class DataWarning(UserWarning):
    """The result stands, but the data say little, or part of them was left out."""


class ConvergenceWarning(UserWarning):
    """A sampler or an integral did not reach its accuracy: do not trust the result."""


class PrecisionWarning(UserWarning):
    """The caller's floating-point precision is too low for this sample."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the user's line, however deep in cgpy it arises."""
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
