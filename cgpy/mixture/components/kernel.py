"""What the sampler asks of a mixture's kernel, and the types in which they talk."""

from typing import Any, Protocol, Self, TypeVar, cast

import numpy as np
from jaxtyping import Array, Bool, Float, Int
from numpy.typing import ArrayLike

from cgpy.runtime.types import Scalar

Count = Int[Array, ""]
"""One integer inside compiled code: a size or an index."""

Flag = Bool[Array, ""] | bool

Point = Float[Array, " width"]
"""One point as a kernel reads it, which may be centred or followed by further numbers."""

Statistics = tuple[Array, ...]
"""A kernel's NamedTuple of arrays which, together with its size, describes one cluster."""

Roots = Float[Array, "blocks p p"]
"""A matrix for each block of columns that a Gaussian kernel models together."""

Cluster = TypeVar("Cluster", bound=Statistics)


class Kernel(Protocol[Cluster]):
    """A kernel with its base measure Q0: a pytree whose methods see one cluster of `size` points.

    The methods run inside a fused loop; `runtime/xla/fusion.py` lists what such a loop cannot hold.
    """

    @property
    def empty(self) -> Cluster:
        """The statistics of a cluster without points."""

    @property
    def lanes(self) -> int:
        """How many points the sweep evaluates at once, in the lanes of one CPU vector.

        It is 1 unless `log_predictive` is plain arithmetic, which XLA can vectorise.
        """

    def log_predictive(self, cluster: Cluster, size: Count, y: Point, member: Flag) -> Scalar:
        """log p(y | the cluster's points), or given its other points if y is a `member`."""

    def updated(self, cluster: Cluster, size: Count, y: Point, sign: int) -> Cluster:
        """The statistics after y joins (sign = 1) or leaves (sign = -1)."""

    def log_marginal(self, cluster: Cluster, size: Count) -> Scalar:
        """log p(the cluster's points)."""


class GaussianBlocks(Kernel, Protocol):
    """A kernel that is Gaussian in independent blocks of columns, and so can learn its base."""

    @property
    def student(self) -> Any:
        """The `StudentConstants` of its base measure."""

    def blocks(self, cluster: Any) -> tuple[Float[Array, "blocks p"], Roots, Scalar]:
        """mean_m, the roots with scale_m^-1 = root' root, and log |scale_m| of all the blocks."""

    def with_base(self, roots: Roots, log_det: Scalar, student: Any) -> Self:
        """The kernel of another base measure, from the same of its scale, and its constants."""


def host_array(value: ArrayLike) -> Array:
    """A NumPy array for a field that is declared as a JAX array.

    Compiled code takes either kind, and to make a NumPy array compiles nothing.
    """
    return cast(Array, np.asarray(value))
