"""A fit's status: for each data set, "ok" or a sentence that says what went wrong."""

from collections.abc import Sequence

import numpy as np

from cgpy.errors import ConvergenceWarning, warn

OK = "ok"

Status = str | np.ndarray
"""The status of one data set, or an array with that of each data set of a batch."""


def warn_unless_ok(
    status: Status, names: Sequence[str] | None = None, category: type[Warning] = ConvergenceWarning
) -> None:
    """Issue one warning if any status is not "ok". For a batch it quotes the first such status."""
    if np.ndim(status) == 0:
        if status != OK:
            warn(str(status), category)
        return
    failed = [position for position, sentence in enumerate(status) if sentence != OK]
    if failed:
        first = failed[0]
        label = repr(names[first]) if names else first
        warn(
            f"{len(failed)} of {len(status)} samples need a look; sample {label}: {status[first]}",
            category,
        )
