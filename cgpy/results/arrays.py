"""A fit's arrays by name, with an axis for the batch; some are computed only when first read."""

from collections.abc import Callable, Iterator, Mapping
from functools import cached_property

import numpy as np
from jaxtyping import Int

from cgpy.runtime.selection import Positions

Arrays = Mapping[str, np.ndarray]


class LazyArrays(Arrays):
    """Arrays by name that are all computed at the first use of any.

    `compute` takes the positions of some data sets in the batch that was fitted, and returns their
    arrays by name. `members` are the positions that these arrays hold.
    """

    def __init__(
        self,
        names: tuple[str, ...],
        compute: Callable[[Int[np.ndarray, " members"]], Arrays],
        members: Positions,
    ) -> None:
        self._names = names
        self._compute = compute
        self._members = members

    @cached_property
    def _arrays(self) -> dict[str, np.ndarray]:
        arrays = self._compute(np.ravel(self._members))
        shape = np.shape(self._members)
        return {name: arrays[name].reshape(shape + arrays[name].shape[1:]) for name in self._names}

    def __getitem__(self, name: str) -> np.ndarray:
        return self._arrays[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)

    def __reduce__(self) -> tuple[type, tuple[dict[str, np.ndarray]]]:
        """They are pickled as a plain dict."""
        return dict, (self._arrays,)


def select_arrays(arrays: Arrays, chosen: Positions) -> Arrays:
    """The arrays of some data sets of a batch. Lazy ones stay lazy, and spare the others' cost."""
    if isinstance(arrays, LazyArrays) and "_arrays" not in vars(arrays):
        return LazyArrays(arrays._names, arrays._compute, arrays._members[chosen])
    # An integer takes a view, where an array without axes would take a copy.
    index = chosen if chosen.ndim else int(chosen)
    return {name: array[index] for name, array in arrays.items()}
