"""A fit that holds posterior draws: their means, diagnostics and export to ArviZ."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from jaxtyping import Float, Shaped

from cgpy.errors import InputError
from cgpy.inference import diagnostics
from cgpy.inference.status import Status
from cgpy.results import export
from cgpy.results.arrays import select_arrays
from cgpy.results.display import Summaries
from cgpy.results.estimate import Estimate, from_draws
from cgpy.results.fit import Fit
from cgpy.runtime.selection import Positions, selected_names

DRAW_AXES = (-2, -1)

Draws = Mapping[str, Shaped[np.ndarray, "*batch chains draws"]]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Posterior(Fit):
    """The draws of one data set, or of each data set of a batch.

    Attributes:
        draws: Each quantity's draws, with the batch's shape followed by (chains, draws).
        status: For each data set, "ok" or a sentence that says what went wrong.
        seed: The seed of the run, or one for each data set.
        names: The names of a batch's data sets, if they have any.
        sample_stats: What HMC reported at each draw, such as `diverging`; empty without HMC.
    """

    draws: Draws
    status: Status
    seed: int | tuple[int, ...]
    names: tuple[str, ...] | None = None
    sample_stats: Draws = field(default_factory=dict)

    def mean(self, name: str) -> Float[np.ndarray, "*batch"]:
        """Give the posterior mean of one quantity.

        Args:
            name: One of the keys of `draws`, such as "sigma".

        Returns:
            A number for each data set.
        """
        self._require_quantity(name)
        return self.draws[name].mean(DRAW_AXES)

    def to_arviz(self) -> Any:
        """Export the draws, the sampler's statistics and the data. It needs the "arviz" extra.

        Returns:
            An `InferenceData` under ArviZ 0.x, or an `xarray.DataTree` under 1.x. Its groups are
            `posterior`, `observed_data` and, after HMC, `sample_stats`. A batch has the further
            dimension "dataset".
        """
        labels = (self.names or range(len(self))) if self.batch_shape else None
        return export.to_arviz(self.draws, self.sample_stats, self._observed(), labels, self.seed)

    def _select(self, chosen: Positions) -> Self:
        """This class's fields at `chosen`. A subclass selects its own fields after them."""
        seed = self.seed
        if isinstance(seed, tuple):
            seed = tuple(seed[i] for i in chosen) if chosen.ndim else seed[int(chosen)]
        return replace(
            self,
            draws=select_arrays(self.draws, chosen),
            status=np.asarray(self.status, object)[chosen],
            seed=seed,
            names=selected_names(self.names, chosen),
            sample_stats=select_arrays(self.sample_stats, chosen),
        )

    def _summaries(self, level: float) -> Summaries:
        return {name: self._describe(name, level) for name in self.draws}

    def _intervals(self, names: list[str], level: float) -> dict[str, Estimate]:
        """Each of those quantities' mean and central interval."""
        return {name: from_draws(self.draws[name], level, DRAW_AXES) for name in names}

    def _estimates_to_show(self) -> dict[str, np.ndarray]:
        return {name: self.mean(name) for name in self.draws}

    def _heading(self) -> dict[str, object]:
        return {"seed": "one for each" if isinstance(self.seed, tuple) else self.seed}

    def _observed(self) -> export.Variables:
        """The data, as ArviZ's `observed_data`."""
        return {}

    def _describe(self, name: str, level: float) -> dict[str, Float[np.ndarray, "*batch"]]:
        """One quantity's row of the summary."""
        values = np.asarray(self.draws[name], dtype=float)
        mean, lower, upper = from_draws(values, level, DRAW_AXES)
        # Measured from one of the draws, so that the sd of a fixed parameter is exactly 0.
        offsets = values - values[..., :1, :1]
        return {
            "mean": mean,
            "sd": offsets.std(DRAW_AXES),
            "lower": lower,
            "upper": upper,
            "ess": diagnostics.effective_sample_size(values),
            "r_hat": diagnostics.r_hat(values),
            "geweke": diagnostics.geweke(values),
        }

    def _require_quantity(self, name: str) -> None:
        if name not in list(self.draws):
            raise InputError(f"this fit has no {name!r}; it has {', '.join(self.draws)}")
