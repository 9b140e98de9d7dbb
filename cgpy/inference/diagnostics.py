"""Whether to trust a run: effective sample size, R-hat, Geweke's z, and the status they give."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float, Shaped
from numpyro import diagnostics

from cgpy.inference.status import OK

LARGEST_R_HAT = 1.05
SMALLEST_ESS = 100
_SHORTEST = 8

Chains = Shaped[np.ndarray, "*batch chains draws"]


def _per_sample(statistic: Any, values: Chains, if_constant: float) -> Any:
    """A NumPyro statistic over the last two axes; NaN where the draws are too few."""
    if values.shape[-1] < _SHORTEST:
        return np.full(values.shape[:-2], np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        result = statistic(np.moveaxis(np.asarray(values, dtype=float), (-2, -1), (0, 1)))
    return np.where(np.ptp(values, axis=(-2, -1)) == 0, if_constant, result)


def effective_sample_size(values: Chains) -> Float[np.ndarray, "*batch"]:
    """NumPyro's estimate, capped as Stan's is at N log10 N, where antithetic chains break it."""
    size = values.shape[-2] * values.shape[-1]
    ess, cap = (
        _per_sample(diagnostics.effective_sample_size, values, size),
        size * np.log10(size + 1),
    )
    return np.where((ess < 0) | (ess > cap), cap, ess)


def r_hat(values: Chains) -> Float[np.ndarray, "*batch"]:
    """Split R-hat."""
    return _per_sample(diagnostics.split_gelman_rubin, values, 1.0)


def geweke(values: Chains) -> Float[np.ndarray, "*batch"]:
    """Geweke's z: the mean of the chains' first tenth against that of their last half."""
    length = values.shape[-1]
    if length < 10 * _SHORTEST:
        return np.full(values.shape[:-2], np.nan)
    first, last = values[..., : length // 10], values[..., length // 2 :]
    variance = sum(
        np.nan_to_num(part.var(axis=(-2, -1)) / effective_sample_size(part))
        for part in (first, last)
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (first.mean(axis=(-2, -1)) - last.mean(axis=(-2, -1))) / np.sqrt(variance)
    return np.where(np.ptp(values, axis=(-2, -1)) == 0, 0.0, z)


def convergence_status(draws: Mapping[str, Chains], divergences: Any = None) -> Any:
    """ "ok" or a sentence for each sample, from its draws and its count of divergences."""
    names, stacked = list(draws), np.stack(list(draws.values()), axis=-3)
    batch = stacked.shape[:-3]
    divergences = np.broadcast_to(0 if divergences is None else divergences, batch)
    status = np.empty(batch, dtype=object)
    for index in np.ndindex(batch):
        status[index] = _status(names, stacked[index], divergences[index])
    return status[()]


def _status(names: list[str], draws: Shaped[np.ndarray, "names chains draws"], count: int) -> str:
    if draws.shape[-1] < _SHORTEST:
        return f"{draws.shape[-1]} draws a chain are too few to judge convergence"
    spread = np.nan_to_num(r_hat(draws), nan=1.0, posinf=np.inf)
    ess = np.nan_to_num(effective_sample_size(draws), nan=np.inf)
    faults = [f"{count} transitions diverged"] if count else []
    if spread.max() > LARGEST_R_HAT:
        faults.append(f"chains disagree on {names[spread.argmax()]} (R-hat {spread.max():.2f})")
    if ess.min() < SMALLEST_ESS:
        faults.append(f"{names[ess.argmin()]} has only {ess.min():.0f} effective draws")
    return "; ".join(faults) + ": run more warm-up and draws" if faults else OK
