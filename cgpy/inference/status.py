"""A fit's status: a code inside a kernel, and outside it "ok" or a sentence on what went wrong."""

from collections.abc import Mapping, Sequence
from enum import IntEnum

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from cgpy.errors import ConvergenceWarning, warn

OK = "ok"

Status = str | np.ndarray
"""The status of one data set, or an array with that of each data set of a batch."""


class Code(IntEnum):
    """The values of `status` in the results of `cgpy.functional`, which cannot raise or warn.

    Attributes:
        OK: Nothing went wrong.
        EMPTY: The sample has no observations. The results are NaN.
        IMPOSSIBLE: The sample has probability 0 under the prior. The results are NaN.
        NOT_FINITE: A weight or a density gave NaN.
        IMPRECISE: The integration did not reach its tolerance, so the figures are rough.
        DIVERGED: A transition of NUTS diverged, even with the shortest steps.
        NEEDS_FLOAT64: The sample is too large for float32: use `jax.enable_x64(True)`.
        MISFIT: The figures are the model's, but the model misses the sample's rare frequencies.

    Example:
        >>> from cgpy import functional as F
        >>> print(F.Code(1).name, F.Code.OK == 0)
        EMPTY True
    """

    OK = 0
    EMPTY = 1
    IMPOSSIBLE = 2
    NOT_FINITE = 3
    IMPRECISE = 4
    DIVERGED = 5
    NEEDS_FLOAT64 = 6
    MISFIT = 7


def first_code(faults: Mapping[Code, Array]) -> Int[Array, ""]:
    """The code of the first of the faults that applies, or OK."""
    code = jnp.int32(Code.OK)
    for fault, applies in reversed(list(faults.items())):
        code = jnp.where(applies, np.int32(fault), code)
    return code


def warn_unless_ok(
    status: Status, names: Sequence[str] | None = None, category: type[Warning] = ConvergenceWarning
) -> None:
    """Issue one warning if any status is not "ok". For a batch it quotes the first such status."""
    if trouble := describe_trouble(status, names):
        warn(trouble, category)


def describe_trouble(status: Status, names: Sequence[str] | None = None) -> str:
    """The first status that is not "ok", and for a batch whose it is; empty if there is none."""
    if np.ndim(status) == 0:
        return "" if status == OK else str(status)
    failed = [position for position, sentence in enumerate(status) if sentence != OK]
    if not failed:
        return ""
    first = failed[0]
    label = repr(names[first]) if names else first
    return f"{len(failed)} of {len(status)} samples need a look; sample {label}: {status[first]}"
