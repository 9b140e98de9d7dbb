"""What every fit holds and can say of its draws."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Shaped

from cgpy.errors import InputError
from cgpy.inference import diagnostics
from cgpy.numerics.checks import tail_probabilities

if TYPE_CHECKING:
    import pandas as pd

DRAW_AXES = (-2, -1)


class Estimate(NamedTuple):
    """A posterior mean and the two ends of a central interval; numbers, or arrays of one shape."""

    mean: Any
    lower: Any
    upper: Any

    @classmethod
    def of(cls, values: Shaped[np.ndarray, "..."], level: float, axis: Any = -1) -> "Estimate":
        """From draws along `axis`."""
        lower, upper = np.quantile(values, tail_probabilities(level), axis, method="inverted_cdf")
        return cls(values.mean(axis), lower, upper)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Posterior:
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

    def _describe(self, name: str, level: float) -> dict[str, Float[np.ndarray, "*batch"]]:
        values = np.asarray(self.draws[name], dtype=float)
        mean, lower, upper = Estimate.of(values, level, DRAW_AXES)
        return {
            "mean": mean,
            "sd": values.std(DRAW_AXES),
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
