"""What every fit holds and can say of its draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from cgpy.errors import InputError
from cgpy.inference import diagnostics
from cgpy.results import display, export
from cgpy.results.storage.encoding import Saveable
from cgpy.runtime.checks import tail_probabilities
from cgpy.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas as pd

DRAW_AXES = (-2, -1)
_MOST_CHECKED = 64


class Estimate(NamedTuple):
    """A posterior mean and the two ends of a central interval; numbers, or arrays of one shape."""

    mean: Any
    lower: Any
    upper: Any

    def __repr__(self) -> str:
        return display.of_tuple(self)


def from_draws(values: Shaped[np.ndarray, "..."], level: float, axis: Any = -1) -> Estimate:
    """The mean and the central interval of the draws along `axis`."""
    lower, upper = np.quantile(values, tail_probabilities(level), axis, method="inverted_cdf")
    return Estimate(values.mean(axis), lower, upper)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Posterior(Saveable):
    """Draws of shape batch + (chains, draws), and for each sample "ok" or what went wrong."""

    draws: Mapping[str, Shaped[np.ndarray, "*batch chains draws"]]
    status: Any
    seed: Any
    names: tuple[str, ...] | None = None

    @property
    def batch_shape(self) -> tuple[int, ...]:
        return np.shape(self.status)

    def mean(self, name: str) -> Any:
        """The posterior mean of one of `draws`, for each sample."""
        return self.draws[self._known(name)].mean(DRAW_AXES)

    def summary(self, level: float = 0.9) -> "pd.DataFrame":
        """Mean, sd, central interval, ESS, R-hat and Geweke's z: a row for each quantity.

        A batch has the sample as the outer level of the index.
        """
        import pandas as pd

        rows = {name: self._describe(name, level) for name in self.draws}
        index: Any = pd.Index(list(rows), name="quantity")
        if self.batch_shape:
            samples = self.names or range(self.batch_shape[0])
            index = pd.MultiIndex.from_product([samples, index], names=["sample", "quantity"])
        columns = next(iter(rows.values()))
        return pd.DataFrame(
            {c: np.stack([row[c] for row in rows.values()], -1).ravel() for c in columns}, index
        )

    def to_arviz(self) -> Any:
        """The draws and the data, as ArviZ 0.x's `InferenceData` or 1.x's `DataTree`.

        A batch has the further dimension "dataset". It needs the "arviz" extra.
        """
        batch = (self.names or range(self.batch_shape[0])) if self.batch_shape else None
        return export.to_arviz(self.draws, self._observed(), batch, self.seed)

    def __repr__(self) -> str:
        return self._page().text()

    def __str__(self) -> str:
        return self._page().text()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def _repr_html_(self) -> str:
        return self._page().html()

    def _page(self) -> display.Page:
        title = type(self).__name__ + "".join(f", a batch of {x:,}" for x in self.batch_shape)
        above = [title, *(f"{name}: {fact}" for name, fact in self._facts().items())]
        if self.batch_shape:
            means = {name: self.mean(name) for name in self.draws}
            page = display.of_batch(above, means, self.names, np.asarray(self.status))
        else:
            rows = {name: self._describe(name, display.LEVEL) for name in self.draws}
            page = display.of_one(above, rows, self.status)
        # Showing a large batch must not start a long computation.
        if np.size(self.status) <= _MOST_CHECKED and (misfit := self._misfit):
            page.below.append(f"Note: {misfit}.")
        return page

    @cached_property
    def _misfit(self) -> str:
        """How the model misses the data, if a subclass can tell."""
        return ""

    def _facts(self) -> dict[str, Any]:
        """What is shown above the table, of the fields that a subclass may have."""
        facts = {name: getattr(self, name, None) for name in ("sample", "prior", "method")}
        if "points" in (observed := self._observed()):
            n, d = observed["points"][1].shape[-2:]
            size = f"{'up to ' * len(self.batch_shape)}{n:,} in {d} column{'s' * (d != 1)}"
            facts = {"points": size} | facts
        facts["seed"] = "one for each" if isinstance(self.seed, tuple) else self.seed
        return {name: fact for name, fact in facts.items() if fact is not None}

    def _observed(self) -> export.Observed:
        """The data, if a subclass holds them as `sample` or `points`."""
        if isinstance(sample := getattr(self, "sample", None), Spectrum):
            return {name: (("row",), getattr(sample, name)) for name in ("frequency", "species")}
        points = getattr(self, "points", None)
        return {} if points is None else {"points": (("point", "column"), points)}

    def _describe(self, name: str, level: float) -> dict[str, Float[np.ndarray, "*batch"]]:
        values = np.asarray(self.draws[name], dtype=float)
        mean, lower, upper = from_draws(values, level, DRAW_AXES)
        return {
            "mean": mean,
            # About a draw, so that a fixed parameter's is exactly 0.
            "sd": (values - values[..., :1, :1]).std(DRAW_AXES),
            "lower": lower,
            "upper": upper,
            "ess": diagnostics.effective_sample_size(values),
            "r_hat": diagnostics.r_hat(values),
            "geweke": diagnostics.geweke(values),
        }

    def _known(self, name: str) -> str:
        if name not in list(self.draws):
            raise InputError(f"this fit has no {name!r}; it has {', '.join(self.draws)}")
        return name
