"""What the sampler asks of a mixture kernel and its conjugate measure."""

from typing import Any, Protocol

from jaxtyping import Array, Float, Int

Scalar = Float[Array, ""]
Count = Int[Array, ""]
Point = Float[Array, " width"]
Statistics = Any
"""A pytree of arrays that, with its size, describes one cluster."""


class Kernel(Protocol):
    """A pytree whose methods see one cluster of `size` points and run inside a fused loop."""

    @property
    def empty(self) -> Statistics:
        """The cluster of no points."""

    def log_predictive(self, cluster: Statistics, size: Count, y: Point) -> Scalar:
        """log p(y | the cluster's points)."""

    def log_predictive_without(self, cluster: Statistics, size: Count, y: Point) -> Scalar:
        """log p(y | the cluster's other points), for a member y."""

    def updated(self, cluster: Statistics, size: Count, y: Point, sign: int) -> Statistics:
        """The cluster after y joins (sign = 1) or leaves (sign = -1)."""

    def log_marginal(self, cluster: Statistics, size: Count) -> Scalar:
        """log p(the cluster's points)."""
