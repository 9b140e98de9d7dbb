"""What every fit can do, whatever its model: indexing, status, summary, display and saving."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Protocol, Self

import numpy as np

from cgpy.errors import warn
from cgpy.inference.status import Status
from cgpy.results import display
from cgpy.results.display import Summaries
from cgpy.results.storage.encoding import Saveable
from cgpy.runtime.checks import tail_probabilities
from cgpy.runtime.selection import Index, Positions, positions

if TYPE_CHECKING:
    import pandas as pd

# Showing a fit checks its model against the data, which would take too long for a larger batch.
_LARGEST_CHECKED_BATCH = 64


class _Printer(Protocol):
    """IPython's pretty printer."""

    def text(self, text: str) -> None: ...


class Fit(Saveable, ABC):
    """The fit of one data set, or of each data set of a batch.

    A subclass is a frozen dataclass that has `status` and `names`. It says how to take some of its
    data sets (`_select`), which quantities it estimates (`_summaries`), and what to show above
    them (`_heading`).
    """

    if TYPE_CHECKING:

        @property
        def status(self) -> Status: ...

        @property
        def names(self) -> tuple[str, ...] | None: ...

    @abstractmethod
    def _select(self, chosen: Positions) -> Self:
        """The fit of the data sets at those positions of this batch."""

    @abstractmethod
    def _summaries(self, level: float) -> Summaries:
        """The figures of `summary`: by quantity, then by column, each with the batch's shape."""

    @abstractmethod
    def _heading(self) -> dict[str, object]:
        """The lines above the displayed table, such as the data and the prior."""

    def _estimates_to_show(self) -> dict[str, np.ndarray]:
        """One number for each quantity and data set: the first column of the summary."""
        summaries = self._summaries(display.LEVEL)
        return {name: next(iter(columns.values())) for name, columns in summaries.items()}

    @cached_property
    def _misfit(self) -> str:
        """How the model misses the data, if the fit can tell; otherwise empty."""
        return ""

    def _warn_of_misfit(self) -> None:
        """Every answer of a model that misses the data comes with this warning."""
        if self._misfit:
            warn(self._misfit)

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """() for the fit of one data set, and (data sets,) for that of a batch."""
        return np.shape(self.status)

    def __len__(self) -> int:
        if not self.batch_shape:
            raise TypeError("this is the fit of one data set; only the fit of a batch has a length")
        return self.batch_shape[0]

    def __bool__(self) -> bool:
        return True

    def __iter__(self) -> Iterator[Self]:
        return (self[position] for position in range(len(self)))

    def __getitem__(self, index: Index) -> Self:
        """Take one data set of a batch, or some of them.

        Args:
            index: A position or a name, for one data set. A slice, a mask such as
                `fit.status == "ok"`, or a list of positions or names, for a smaller batch.

        Returns:
            A fit of the same class.
        """
        if not self.batch_shape:
            raise TypeError(
                "this is the fit of one data set; only the fit of a batch can be indexed. "
                "For its estimates, see .summary()"
            )
        return self._select(positions(index, len(self), self.names))

    def summary(self, level: float = 0.9) -> "pd.DataFrame":
        """Tabulate the quantities that the fit estimates.

        Args:
            level: The posterior probability of each central interval.

        Returns:
            A row for each quantity, with its posterior `mean` and the `lower` and `upper` ends of
            its interval. A fit with draws also has their `sd`, and a Markov chain its effective
            sample size (`ess`), split R-hat (`r_hat`) and Geweke's z (`geweke`). A point estimate
            has the one column `estimate`. A batch has the data set as the outer level of the index.
        """
        import pandas as pd

        tail_probabilities(level)
        summaries = self._summaries(level)
        self._warn_of_misfit()
        index = pd.Index(list(summaries), name="quantity")
        if self.batch_shape:
            samples = self.names or range(len(self))
            index = pd.MultiIndex.from_product([samples, index], names=["sample", "quantity"])
        table = {}
        for column in next(iter(summaries.values())):
            by_quantity = [figures[column] for figures in summaries.values()]
            table[column] = np.stack(by_quantity, axis=-1).ravel()
        return pd.DataFrame(table, index)

    def __repr__(self) -> str:
        return self._page().text()

    def _repr_pretty_(self, printer: _Printer, cycle: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        return self._page().html()

    def _page(self) -> display.Page:
        title = type(self).__name__
        if self.batch_shape:
            title += f", a batch of {len(self):,}"
        above = [title, *(f"{name}: {fact}" for name, fact in self._heading().items())]
        if self.batch_shape:
            estimates = self[: display.SHOWN_SAMPLES]._estimates_to_show()
            page = display.batch_page(above, estimates, self.names, np.asarray(self.status))
        else:
            page = display.single_page(above, self._summaries(display.LEVEL), str(self.status))
        if 0 < np.size(self.status) <= _LARGEST_CHECKED_BATCH and self._misfit:
            page.below.append(f"Note: {self._misfit}.")
        return page
