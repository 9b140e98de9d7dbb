"""What the sampler asks of a mixture kernel and its conjugate measure."""

from typing import Any, Protocol

from jaxtyping import Array, Bool, Float, Int

from cgpy.runtime.types import Scalar

Count = Int[Array, ""]
Flag = Bool[Array, ""] | bool
Point = Float[Array, " width"]
Statistics = Any
"""A pytree of arrays that, with its size, describes one cluster."""


class Kernel(Protocol):
    """A pytree whose methods see one cluster of `size` points and run inside a fused loop."""

    @property
    def empty(self) -> Statistics:
        """The cluster of no points."""

    @property
    def lanes(self) -> int:
        """How many points to weigh at once: 1, unless `log_predictive` is plain arithmetic."""

    def log_predictive(self, cluster: Statistics, size: Count, y: Point, member: Flag) -> Scalar:
        """log p(y | the cluster's points), or given its other points if y is a `member`."""

    def updated(self, cluster: Statistics, size: Count, y: Point, sign: int) -> Statistics:
        """The cluster after y joins (sign = 1) or leaves (sign = -1)."""

    def log_marginal(self, cluster: Statistics, size: Count) -> Scalar:
        """log p(the cluster's points)."""
