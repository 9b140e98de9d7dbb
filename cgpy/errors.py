"""The errors and warnings that cgpy raises."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_PACKAGE_FOLDER = os.path.dirname(__file__) + os.sep
_silenced: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())
_diverted: ContextVar[tuple[tuple[type[Warning], Callable[[Warning], None]], ...]] = ContextVar(
    "diverted", default=()
)


class InputError(ValueError):
    """Data, a parameter or a file cannot be used. The message names the cause.

    Example:
        >>> import cgpy
        >>> try:
        ...     cgpy.Spectrum.from_counts([3, -1])
        ... except cgpy.InputError as error:
        ...     print(error)
        The count at position 1 is -1: it cannot be negative.
    """


class DataWarning(UserWarning):
    """The result is valid, but the data say little, or part of them was left out.

    Example:
        >>> import warnings
        >>> import cgpy
        >>> with warnings.catch_warnings(record=True) as caught:
        ...     warnings.simplefilter("always", cgpy.DataWarning)
        ...     sample = cgpy.Spectrum.from_labels(["oak", "ash", None])
        >>> print(caught[0].message)
        Left out 1 observation with a missing label.
    """


class ConvergenceWarning(UserWarning):
    """A sampler or an integral did not reach its accuracy: do not trust the result.

    The fit's `status` says what went wrong.

    Example:
        To stop at a fit that has not converged, turn the warning into an error:

        >>> import warnings
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 5, 12, 40], [60, 14, 7, 4, 2, 1])
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("error", cgpy.ConvergenceWarning)
        ...     fit = cgpy.fit_species(sample, method="quadrature", seed=0)
        >>> print(fit.status)
        ok
    """


class PrecisionWarning(UserWarning):
    """The caller's floating-point precision is too low for this sample.

    A plain call to cgpy computes in float64. Inside your own `jax.jit`, `jax.grad` or NumPyro
    model it follows JAX's setting, and the default float32 is too coarse for more than 10,000
    observations.

    Example:
        To avoid it, put the outermost call under `jax.enable_x64`:

        >>> import jax
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([20_000, 500, 1])
        >>> prior = cgpy.PitmanYor(sigma=0.5, theta=1.0)
        >>> with jax.enable_x64(True):
        ...     log_eppf = jax.jit(prior.log_eppf)(sample)
        >>> print(log_eppf.dtype)
        float64
    """


@contextmanager
def silenced(*categories: type[Warning]) -> Iterator[None]:
    """A context in which `warn` drops those categories, in this thread and cgpy's own workers.

    `warnings.catch_warnings` would change the filters of every thread of the process.
    """
    token = _silenced.set(_silenced.get() + categories)
    try:
        yield
    finally:
        _silenced.reset(token)


@contextmanager
def diverted(category: type[Warning], keep: Callable[[Warning], None]) -> Iterator[None]:
    """A context in which `warn` gives the warnings of a category to `keep`, and issues none."""
    token = _diverted.set(((category, keep), *_diverted.get()))
    try:
        yield
    finally:
        _diverted.reset(token)


@contextmanager
def collected() -> Iterator[list[str]]:
    """A context in which `warn` adds the message of each `DataWarning` to a list instead."""
    messages: list[str] = []
    with diverted(DataWarning, lambda warning: messages.append(str(warning))):
        yield messages


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Issue a warning that points at the user's line, however deep in cgpy it arises."""
    if issubclass(category, _silenced.get()):
        return
    for kind, keep in _diverted.get():
        if issubclass(category, kind):
            keep(category(message))
            return
    frame = sys._getframe()
    stack_level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE_FOLDER):
        frame = frame.f_back
        stack_level += 1
    warnings.warn(message, category, stacklevel=stack_level)
