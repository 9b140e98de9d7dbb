"""How a method of `MixtureFit` answers for one data set, or for each data set of a batch.

Every method is written for one data set. `_for_each_data_set` asks each in turn, and `_stack` puts
their answers in one array, padded to the largest data set.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Self, TypeVar

import numpy as np
from jaxtyping import Float, Int, UInt

from cgpy.errors import InputError
from cgpy.results.fit import Fit
from cgpy.runtime.batching import thread_map

Answer = TypeVar("Answer")


class DataSets(Fit):
    """The part of `MixtureFit` that goes over its data sets. `MixtureFit` describes the fields."""

    if TYPE_CHECKING:

        @property
        def n(self) -> Int[np.ndarray, "*batch"] | int: ...

        @property
        def points(self) -> Float[np.ndarray, "*batch n d"]: ...

        @property
        def labels(self) -> UInt[np.ndarray, "*batch chains stored n"]: ...

    def _for_each_data_set(
        self,
        answer: Callable[..., Answer],
        *arguments: Sequence[object],
        parallel: bool = False,
    ) -> list[Answer | None]:
        """Call `answer` on the fit of each data set alone.

        Args:
            answer: A function of the fit of one data set, and of its item of each of `arguments`.
            arguments: Sequences with an item for each data set, as for `map`.
            parallel: Whether to use a thread for each core, which pays for large array operations.

        Returns:
            An answer for each data set, or None for one that could not be fitted.

        Raises:
            InputError: If this is the fit of one data set, which could not be fitted.
        """
        if not self.batch_shape and not self.n:
            raise InputError(f"this data set could not be fitted: {self.status}")
        fits = self._data_sets if self.batch_shape else [self]

        def answer_at(position: int) -> Answer | None:
            if not fits[position].n:
                return None
            return answer(fits[position], *(items[position] for items in arguments))

        if parallel:
            return thread_map(answer_at, range(len(fits)))
        return [answer_at(position) for position in range(len(fits))]

    @cached_property
    def _data_sets(self) -> list[Self]:
        """A batch keeps the fit of each data set, so that what those have computed is kept too."""
        return [self[position] for position in range(len(self))]

    def _stack(
        self, answers: Sequence[np.ndarray | None], shape: tuple[int, ...], fill: float
    ) -> np.ndarray:
        """The answers as one array, with the batch's shape followed by `shape`.

        `fill` pads a smaller answer, stands for a missing one, and sets the dtype of a batch.
        """
        if not self.batch_shape:
            return np.asarray(answers[0])
        stacked = np.full((len(answers), *shape), fill)
        for row, answer in zip(stacked, answers, strict=True):
            if answer is not None:
                leading_part = tuple(slice(length) for length in answer.shape)
                row[leading_part] = answer
        return stacked

    def _stack_by_point(self, answers: Sequence[np.ndarray | None], fill: float) -> np.ndarray:
        """`_stack` for answers that have a value for each fitted point."""
        return self._stack(answers, self.labels.shape[-1:], fill)
