"""Whether to trust a Markov chain: effective sample size, R-hat, Geweke's z, and their verdict."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from jaxtyping import Float, Shaped
from numpyro import diagnostics

from cgpy.inference.status import OK, Status

LARGEST_R_HAT = 1.05
SMALLEST_ESS = 100
_FEWEST_DRAWS = 8

Chains = Shaped[np.ndarray, "*batch chains draws"]
PerSample = Float[np.ndarray, "*batch"]


def effective_sample_size(values: Chains) -> PerSample:
    """NumPyro's estimate, capped as Stan's is at N log10 N, where antithetic chains break it."""
    size = values.shape[-2] * values.shape[-1]
    ess = _per_sample(diagnostics.effective_sample_size, values, if_constant=size)
    cap = size * np.log10(size + 1)
    return np.where((ess < 0) | (ess > cap), cap, ess)


def r_hat(values: Chains) -> PerSample:
    """Split R-hat."""
    return _per_sample(diagnostics.split_gelman_rubin, values, if_constant=1.0)


def geweke(values: Chains) -> PerSample:
    """Geweke's z: the mean of the chains' first tenth, less that of their last half, in sds."""
    length = values.shape[-1]
    if length < 10 * _FEWEST_DRAWS:
        return np.full(values.shape[:-2], np.nan)
    first = values[..., : length // 10]
    last = values[..., length // 2 :]
    difference = first.mean(axis=(-2, -1)) - last.mean(axis=(-2, -1))
    with np.errstate(divide="ignore", invalid="ignore"):
        z = difference / np.sqrt(_variance_of_mean(first) + _variance_of_mean(last))
    return np.where(_is_constant(values), 0.0, z)


def convergence_status(
    draws: Mapping[str, Chains], divergences: np.ndarray | Sequence[int] | int = 0
) -> Status:
    """The status of each sample, from its draws and its number of divergent transitions."""
    stacked = np.stack(list(draws.values()), axis=-3)
    batch_shape = stacked.shape[:-3]
    counts = np.broadcast_to(divergences, batch_shape)
    status = np.empty(batch_shape, dtype=object)
    for index in np.ndindex(batch_shape):
        status[index] = _status(list(draws), stacked[index], int(counts[index]))
    return status[()]


def _status(
    names: list[str], draws: Shaped[np.ndarray, "names chains draws"], divergences: int
) -> str:
    broken = np.count_nonzero(~np.isfinite(draws), axis=(1, 2))
    if broken.any():
        worst = broken.argmax()
        return (
            f"{broken[worst]:,} draws of {names[worst]} are NaN or infinite: "
            "check that the prior's weights and every density are finite"
        )
    if draws.shape[-1] < _FEWEST_DRAWS:
        return f"{draws.shape[-1]} draws a chain are too few to judge convergence"
    # Finite draws give NaN only where their squares overflow, and that is no sign of convergence.
    r_hats = np.nan_to_num(r_hat(draws), nan=np.inf, posinf=np.inf)
    sizes = np.nan_to_num(effective_sample_size(draws), nan=0.0)
    faults = []
    if divergences:
        faults.append(f"{divergences} transitions diverged")
    if r_hats.max() > LARGEST_R_HAT:
        faults.append(f"chains disagree on {names[r_hats.argmax()]} (R-hat {r_hats.max():.2f})")
    if sizes.min() < SMALLEST_ESS:
        faults.append(f"{names[sizes.argmin()]} has only {sizes.min():.0f} effective draws")
    if faults:
        return "; ".join(faults) + ": run more warm-up and draws"
    return OK


def _per_sample(
    statistic: Callable[[np.ndarray], np.ndarray], values: Chains, if_constant: float
) -> PerSample:
    """One of NumPyro's statistics over the last two axes; NaN where the draws are too few."""
    if values.shape[-1] < _FEWEST_DRAWS or not values.size:
        return np.full(values.shape[:-2], np.nan)
    chains_first = np.moveaxis(np.asarray(values, dtype=float), (-2, -1), (0, 1))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        result = statistic(chains_first)
    return np.where(_is_constant(values), if_constant, result)


def _is_constant(values: Chains) -> Shaped[np.ndarray, "*batch"]:
    return np.ptp(values, axis=(-2, -1)) == 0


def _variance_of_mean(values: Chains) -> PerSample:
    return np.nan_to_num(values.var(axis=(-2, -1)) / effective_sample_size(values))
