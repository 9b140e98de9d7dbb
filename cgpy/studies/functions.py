"""What users write a simulator or an analysis with: `Simulated` and `batched`."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, NamedTuple, overload

Function = Callable[..., object]
"""A simulator or an analysis. Its arguments and its result are checked as the study runs."""

MemoryEstimate = float | Callable[[Mapping[str, Any]], float]
"""The bytes that one replicate needs, or a function from its factors and settings to them."""


class Simulated(NamedTuple):
    """What a simulator returns when it knows true values that the scenario does not state.

    Attributes:
        data: The simulated data, which become the first argument of the analysis.
        truth: True values by name. A result of the analysis with the same name is compared with
            that value. An analysis that takes `truth` is given the whole mapping.

    Example:
        >>> import numpy as np
        >>> from cgpy.studies import Simulated, Study
        >>> def simulate(seed):
        ...     rng = np.random.default_rng(seed)
        ...     mu = rng.normal()
        ...     return Simulated(rng.normal(mu, 1, 100), {"mu": mu})
        >>> study = Study(simulate, lambda x: {"mu": x.mean()}, replicates=3, seed=0)
        >>> list(study.run(workers=1, progress=False).table.columns[-2:])
        ['mu_estimate', 'mu_true']
    """

    data: Any
    truth: Mapping[str, Any]


@dataclass(frozen=True)
class Batching:
    """The arguments of `batched`, which it leaves in the function's attribute `batching`."""

    static: tuple[str, ...]
    bytes_each: MemoryEstimate


@overload
def batched(
    function: Function, *, static: Iterable[str] = (), bytes_each: MemoryEstimate = 0
) -> Callable[..., Any]: ...


@overload
def batched(
    function: None = None, *, static: Iterable[str] = (), bytes_each: MemoryEstimate = 0
) -> Callable[[Function], Callable[..., Any]]: ...


def batched(
    function: Function | None = None,
    *,
    static: Iterable[str] = (),
    bytes_each: MemoryEstimate = 0,
) -> Callable[..., Any]:
    """Mark a simulator or an analysis as one that takes many replicates in one call.

    `seed` and the grid's numbers then arrive as arrays, and the data and `truth` as lists. The
    function returns a list or an array with an entry for each replicate, or a dict of those. A
    replicate's result must not depend on the others in the call.

    Args:
        function: The simulator or the analysis. Leave it out to write `@batched(static=...)`.
        static: The factors that set the shapes of arrays. Each has a single value in a call, as
            every setting does, and every factor with text or booleans.
        bytes_each: The working memory of one replicate; or a function that computes it from a
            dict of the factors and settings. It limits the replicates in a call.

    Returns:
        The marked function or, without `function`, a decorator that marks one.

    Example:
        >>> import numpy as np
        >>> from cgpy.studies import Study, batched
        >>> @batched(static=["n"])
        ... def simulate(seed, mu, n):
        ...     noise = [np.random.default_rng(one).normal(size=n) for one in seed]
        ...     return mu[:, None] + np.array(noise)
        >>> grid = {"mu": [0, 1], "n": [10, 20]}
        >>> study = Study(simulate, lambda x: {"mu": x.mean()}, grid, replicates=5, seed=0)
        >>> study.run(workers=1, progress=False)
        StudyResult(20 rows, 0 failed)
    """
    static_names = (static,) if isinstance(static, str) else tuple(static)

    def mark(function: Function) -> Function:
        # The mark goes on a wrapper, so that the user's function is left as it was.
        @wraps(function)
        def marked(*arguments: object, **keywords: object) -> object:
            return function(*arguments, **keywords)

        vars(marked)["batching"] = Batching(static_names, bytes_each)
        return marked

    return mark if function is None else mark(function)
