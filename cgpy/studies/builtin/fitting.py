"""What the built-in functions share: their types, sizes of chains, and a fit's estimates."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Int

from cgpy.errors import ConvergenceWarning, DataWarning, silenced

if TYPE_CHECKING:
    from cgpy.results.posterior import Posterior

Seeds = Int[np.ndarray, " replicates"]
PerReplicate = float | np.ndarray
"""A setting, which is one number; or a factor, which has a number for each replicate."""

CHAIN_SIZES = ("chains", "warmup", "draws")


def size_of(arguments: Mapping[str, object], name: str) -> float:
    """A size for a memory estimate; 1000 if it is absent or invalid, which the function checks."""
    value = arguments.get(name)
    return value if isinstance(value, int | float) else 1000


def estimates(fit: "Posterior", names: list[str], level: float | None) -> dict[str, object]:
    """The status, and each quantity's (mean, lower, upper); without a level, its mean alone."""
    results: dict[str, object] = {name: fit.mean(name) for name in names}
    if level is not None:
        for name, (_, lower, upper) in fit._intervals(names, level).items():
            results[name] = (fit.mean(name), lower, upper)
    results["status"] = fit.status
    return results


def without_fit_warnings() -> AbstractContextManager[None]:
    """Silence a fit, which would warn once for each chunk. Its status goes into the table."""
    return silenced(ConvergenceWarning, DataWarning)
