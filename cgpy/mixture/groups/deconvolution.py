"""The mean and covariance of one group's true values, from its members' errors and gaps.

They are the maximum likelihood estimates for x_i ~ Normal(m, V + S_i), and so take the place of the
sample moments of exact points. The posterior's own would lean towards the other clusters' widths,
which matters when the errors are larger than the group. Each step of EM takes

    y_i = m + V (V + S_i)^-1 (x_i - m),    B_i = V - V (V + S_i)^-1 V,
    m = mean of y_i,    V = (sum of (y_i - m)(y_i - m)' + B_i) / (n - 1),

in the columns that are seen, and in each block of the kernel's columns. As in a sample covariance
the divisor is n - 1, which multiplies the likelihood by |V|^(1/2) and keeps V away from 0.
"""

import numpy as np
from jaxtyping import Float
from scipy.linalg import block_diag

from cgpy.mixture.components.measure import Points
from cgpy.mixture.components.observed import Observed

MOST_STEPS = 500
TOLERANCE = 2e-4
"""On a step's change of each sd, and of the mean, in units of that sd."""
MOST_NUMBERS = 2**18
"""A larger group is thinned until its points' matrices have so many numbers."""
RIDGE = 1e-9


def true_moments(
    members: Observed, first_guess: Points, p: int
) -> tuple[Float[np.ndarray, " d"], Float[np.ndarray, "d d"]]:
    """m and V, with p columns in a block. `first_guess` has the members with their gaps filled."""
    n, d = members.shape
    members = members[:: n * d * p // MOST_NUMBERS + 1]
    x = members.values.reshape(len(members), -1, p, 1)
    is_seen = ~np.isnan(x)
    are_both_seen = is_seen & is_seen.mT
    errors = members.covariances(p)

    mean = first_guess.mean(axis=0).reshape(-1, p, 1)
    variances = first_guess.var(axis=0) + np.square(members.sds).mean(axis=0)
    covariance = np.where(variances > 0, variances, RIDGE).reshape(-1, p, 1) * np.eye(p)
    # A group with fewer points than columns would make V singular.
    ridge = RIDGE * covariance
    # A column that too few members have would grow without end.
    divisor = len(members) - (is_seen.sum(axis=0).min() > p)
    for _ in range(MOST_STEPS):
        total = np.where(are_both_seen, covariance + errors, np.eye(p))
        gains = np.linalg.solve(total, is_seen * covariance).mT
        y = mean + gains @ np.where(is_seen, x - mean, 0)
        left = covariance - gains @ (is_seen * covariance)
        old_mean, old_sds = mean, np.sqrt(np.linalg.diagonal(covariance))
        mean = y.mean(axis=0)
        covariance = ((y - mean) @ (y - mean).mT + left).sum(axis=0) / divisor + ridge
        sds = np.sqrt(np.linalg.diagonal(covariance))
        if np.all(np.abs(sds - old_sds) + np.abs(mean - old_mean)[..., 0] < TOLERANCE * sds):
            break
    return mean.ravel(), block_diag(*covariance)
