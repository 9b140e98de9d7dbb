"""Points that are measured with errors, or that have gaps, and their densities.

A point is observed as x = y + e, where e ~ Normal(0, S), and perhaps only in some columns. A
Gaussian kernel's predictive law of y is Student's t, with a location m, a shape C and f degrees of
freedom in each block of columns. That is Normal(m, C / w), where w ~ Gamma(f / 2, rate f / 2). So

    p(x) = E Normal(x; m, C / w + S),    in the columns that are seen.

For one law, such as P0, the mean over w is a quadrature. For a stack of the clusters of many draws,
each has one draw of w, as part of its draw from the posterior. Without errors, it is Student's t.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Array, Bool, Float
from scipy.special import gammaln, logsumexp

from cgpy.errors import InputError

NUMBERS_PER_CHUNK = 2**21
QUADRATURE_STEP = 0.7
"""In sds of log w, given the point."""
NEGLIGIBLE_LOG = 30.0


@dataclass(frozen=True, eq=False)
class Observed:
    """`values`, with NaN for each gap, and their `errors`: sds, or covariance matrices."""

    values: Float[np.ndarray, "n d"]
    errors: Float[np.ndarray, "n d"] | Float[np.ndarray, "n d d"]

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | np.ndarray) -> Self:
        return type(self)(self.values[rows], self.errors[rows])

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    @property
    def is_seen(self) -> Bool[np.ndarray, "n d"]:
        return ~np.isnan(self.values)

    @property
    def sds(self) -> Float[np.ndarray, "n d"]:
        """0 for a gap."""
        sds = self.errors if self.errors.ndim == 2 else np.sqrt(np.linalg.diagonal(self.errors))
        return np.where(self.is_seen, sds, 0)

    def covariances(self, p: int) -> Float[np.ndarray, "n blocks p p"]:
        """S in blocks of p columns, where p is 1 or d."""
        n, d = self.shape
        if self.errors.ndim == 3 and p == d:
            are_both_seen = self.is_seen[:, :, None] & self.is_seen[:, None, :]
            return np.where(are_both_seen, self.errors, 0)[:, None]
        if self.errors.ndim == 3 and np.triu(self.errors, 1).any():
            raise InputError("correlated errors need the full kernel and its measures")
        return np.square(self.sds).reshape(n, -1, p, 1) * np.eye(p)


class Student(NamedTuple):
    """m, C and f of a law, or of a stack of them."""

    location: Float[np.ndarray, "*stack blocks p"]
    shape: Float[np.ndarray, "*stack blocks p p"]
    degrees: Float[np.ndarray, "*stack"]

    def log_density(self, points: Observed) -> Float[np.ndarray, "*stack n"]:
        """log p(x)."""
        if not self.degrees.ndim:
            return self._by_quadrature(points)
        laws, blocks, p = self.location.shape
        f = self.degrees[:, None, None]
        # A fixed seed gives every chunk of points the same w.
        w = np.random.default_rng(0).chisquare(f, (laws, blocks, 1)) / f
        has_errors = points.sds.reshape(-1, blocks, p).any(axis=2).T
        log_det, q, seen = self._gaussian_terms(points, np.where(has_errors, w, 1))
        as_normal = -(q + seen * np.log(2 * np.pi)) / 2
        if has_errors.all():
            return (as_normal - log_det / 2).sum(axis=1)
        constants = gammaln((f + np.arange(p + 1)) / 2) - gammaln(f / 2)
        as_student = constants[:, 0, seen] - seen / 2 * np.log(f * np.pi)
        as_student -= (f + seen) / 2 * np.log1p(q / f)
        return (np.where(has_errors, as_normal, as_student) - log_det / 2).sum(axis=1)

    def distances(self, points: Observed) -> Float[np.ndarray, "laws n"]:
        """Twice the fall of a t's log density from m to x, with C + S for its shape.

        It is scaled up from the columns that are seen to all of them.
        """
        stack = self if self.degrees.ndim else Student(*(x[None] for x in self))
        f = stack.degrees[:, None, None]
        _, q, seen = stack._gaussian_terms(points, np.ones((1, 1, 1)))
        seen_share = np.maximum(points.is_seen.mean(axis=1), 1 / points.shape[1])
        return ((f + seen) * np.log1p(q / f)).sum(axis=1) / seen_share

    def _gaussian_terms(
        self, points: Observed, w: Float[np.ndarray, "#laws #blocks #n"]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With V = C / w + S: log |V|, (x - m)' V^-1 (x - m), and the columns seen, by block.

        The matrices' axes come first, so that each step of the elimination runs along the points.
        """
        _, blocks, p = self.location.shape
        is_seen = points.is_seen.reshape(-1, blocks, p).T[:, None]
        x = points.values.reshape(-1, blocks, p).T[:, None]
        residuals = np.where(is_seen, x - self.location.transpose(2, 0, 1)[..., None], 0)
        shapes = self.shape.transpose(2, 3, 0, 1)[..., None]
        total = shapes / w + points.covariances(p).T[:, :, None]
        if not is_seen.all():
            identity = np.eye(p)[:, :, None, None, None]
            total = np.where(is_seen[:, None] & is_seen[None], total, identity)

        log_det = q = np.zeros(())
        for r in range(p):
            log_det = log_det + np.log(total[r, r])
            q = q + np.square(residuals[r]) / total[r, r]
            multipliers = total[r + 1 :, r] / total[r, r]
            residuals[r + 1 :] -= multipliers * residuals[r]
            total[r + 1 :, r + 1 :] -= multipliers[:, None] * total[r, r + 1 :]
        return log_det, q, is_seen[:, 0].sum(axis=0)

    def _by_quadrature(self, points: Observed) -> Float[np.ndarray, " n"]:
        """The trapezoid rule in log w, in the coordinates where C is I and S is diagonal."""
        blocks, p = self.location.shape
        f = float(self.degrees)
        is_seen = points.is_seen.reshape(-1, blocks, p)
        residuals = np.where(is_seen, points.values.reshape(-1, blocks, p) - self.location, 0)
        are_both_seen = is_seen[..., None] & is_seen[..., None, :]
        factors = np.linalg.cholesky(np.where(are_both_seen, self.shape, np.eye(p)))
        roots = np.linalg.inv(factors)
        variances, axes = np.linalg.eigh(roots @ points.covariances(p) @ roots.mT)
        variances = np.maximum(variances, 0)
        squares = np.square(axes.mT @ roots @ residuals[..., None])[..., 0]
        seen = is_seen.sum(axis=2)

        reach = np.sqrt(4 * NEGLIGIBLE_LOG / f) + 2 * NEGLIGIBLE_LOG / f
        farthest = np.fmin(squares.sum(axis=2).max(), np.finfo(float).max)
        step = QUADRATURE_STEP * min(np.sqrt(2 / (f + p)), 0.5)
        t = np.arange(-np.log1p(farthest / f) - reach, np.log1p(reach + p / f), step)
        log_weights = f / 2 * (t - np.exp(t) + np.log(f / 2)) - gammaln(f / 2) + np.log(step)

        def log_mean(rows: np.ndarray) -> Float[np.ndarray, "rows blocks"]:
            spreads = np.exp(-t) + variances[rows, ..., None]
            deviances = (np.log(spreads) + squares[rows, ..., None] / spreads).sum(axis=2)
            # Each gap has added the log of 1 / w.
            deviances += (p - seen[rows, :, None]) * t
            return logsumexp(log_weights - deviances / 2, axis=2)

        chunks = min(1 + squares.size * len(t) // NUMBERS_PER_CHUNK, len(points))
        logs = np.concatenate([log_mean(x) for x in np.array_split(range(len(points)), chunks)])
        logs -= np.log(np.linalg.diagonal(factors)).sum(axis=2) + seen / 2 * np.log(2 * np.pi)
        return logs.sum(axis=1)


class Measurements(NamedTuple):
    """x less the base measure's mean, with 0 for a gap; and S, which is root' root."""

    values: Float[Array, "*rows blocks p"]
    is_seen: Bool[Array, "*rows blocks p"]
    error_covariance: Float[Array, "*rows blocks p p"]
    error_root: Float[Array, "*rows blocks p p"]


class Noise(NamedTuple):
    """What the sampler reads of such points. `sampler/parameters/true_points.py` uses it."""

    measurements: Measurements
    is_uncertain: Bool[Array, " rows"]
    """Whether a row is a point with an error or a gap."""
    log_contaminant: Float[Array, " rows"]
    """log p(x | P0), unless P0 is learnt."""
    centre: Float[Array, "blocks p"]
    spread: Float[Array, "blocks p"]
    """The means and sds of h, the density that fills a contaminant's gaps."""

    def filler(self, normals: Float[Array, "blocks p"]) -> Float[Array, "blocks p"]:
        return self.centre + self.spread * normals

    def log_filler(
        self, points: Float[Array, "rows d"], is_seen: Bool[Array, "rows blocks p"]
    ) -> Float[Array, " rows"]:
        """log h(the gaps of each point), in NumPy or JAX as the points are."""
        xp = points.__array_namespace__()
        centre, spread = self.centre.reshape(1, -1), self.spread.reshape(1, -1)
        logs = -xp.square((points - centre) / spread) / 2 - xp.log(spread * np.sqrt(2 * np.pi))
        return xp.where(is_seen.reshape(points.shape), 0, logs).sum(axis=1)
