"""What a fit of the paper's model holds, and how that becomes the points that questions take."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from cgpy.inference.status import OK, describe_trouble
from cgpy.priors import Prior
from cgpy.priors.formulas.singletons import Sizes
from cgpy.results.arrays import Arrays, select_arrays
from cgpy.results.display import Summaries
from cgpy.results.estimate import Estimate
from cgpy.results.export import Variables
from cgpy.results.posterior import Posterior
from cgpy.runtime.selection import Positions
from cgpy.species.checking import ALARM, SpectrumCheck, rare_counts, with_verdicts
from cgpy.species.filtering import FILTERED, looks_filtered
from cgpy.species.gibbs.model import STRUCTURAL
from cgpy.species.gibbs.predictive import checking
from cgpy.species.gibbs.predictive.points import (
    WEIGHT,
    SpeciesPoints,
    Values,
    as_weighted_points,
    own_values,
)
from cgpy.species.questions import Question, ask, for_each_sample
from cgpy.spectrum import Spectrum

# Answers use draws thinned to this number, at which the Monte Carlo error is already small.
MOST_DRAWS = 4096
_ADVICE = (
    "use cgpy.extrapolate or cgpy.fit_rare_species, which fit them alone, and give the latter "
    'errors="recurring" if the same error can be seen twice'
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpeciesPosterior(Posterior):
    """The fields, summary and check of a `SpeciesFit`, whose docstring describes the fields."""

    sample: Spectrum
    prior: Prior
    method: str
    log_marginal_likelihood: Float[np.ndarray, "*batch"] | None = None
    error: Float[np.ndarray, "*batch"] | None = None
    moments: Arrays | None = None
    lattice: Arrays | None = None
    points: Arrays | None = None

    def mean(self, name: str) -> Float[np.ndarray, "*batch"]:
        """Give the posterior mean of one quantity. After quadrature it has no Monte Carlo error.

        Args:
            name: One of the keys of `draws`, such as "sigma".

        Returns:
            A number for each sample.
        """
        if self.moments is None:
            return super().mean(name)
        self._require_quantity(name)
        mean, _ = np.moveaxis(self.moments[name], -1, 0)
        return mean

    def check(self, *, level: float = 0.9) -> SpectrumCheck:
        """Compare the species seen 1 to 10 times with those of samples that the fit would give.

        Args:
            level: The probability of the central interval of each expected count.

        Returns:
            The observed and expected counts, with a p-value and a verdict for each sample.
        """
        points = self._checked_points
        return with_verdicts(
            observed=rare_counts(self.sample, checking.LARGEST_FREQUENCY),
            expected=ask(checking.replicate_counts, points, self.batch_shape, level=level),
            p_values=self._p_values,
            alarm=ALARM,
            advice=_ADVICE,
        )

    def _weighted_points(self, most: int) -> dict[str, Float[np.ndarray, "samples points"]]:
        """What the answers average over: the lattice after quadrature, and otherwise the draws."""
        return as_weighted_points(self.points or self.lattice or self.draws, self.batch_shape, most)

    def _species_points(self, most: int = MOST_DRAWS) -> SpeciesPoints:
        points = self._weighted_points(most)
        prior = self.prior._replace(**{name: points[name] for name in self.prior.parameters()})
        return SpeciesPoints(prior, points[STRUCTURAL], points[WEIGHT], self._sizes)

    @property
    def _sizes(self) -> Sizes:
        sample = self.sample
        return Sizes(*np.array([sample.n, sample.k, sample.m1], float).reshape(3, -1))

    @property
    def _checked_points(self) -> checking.CheckedPoints:
        points = self._weighted_points(checking.MOST_POINTS)
        observed = np.atleast_2d(rare_counts(self.sample, checking.LARGEST_FREQUENCY))
        n, k, _ = self._sizes
        return checking.CheckedPoints(
            observed, n, k, points["sigma"], points[STRUCTURAL], points[WEIGHT]
        )

    @cached_property
    def _p_values(self) -> Float[np.ndarray, "*batch"]:
        return for_each_sample(checking.p_value, self._checked_points).reshape(self.batch_shape)

    @cached_property
    def _misfit(self) -> str:
        """The verdict of the sample that the model misses most, if it misses any.

        In a large batch some samples fail by chance, so one must pass Bonferroni's stricter bound.
        """
        filtering = np.where(looks_filtered(self.sample), FILTERED, OK)[()]
        if trouble := describe_trouble(filtering, self.names):
            return trouble
        p_values = self._p_values
        if not np.any(p_values * p_values.size < ALARM):
            return ""
        if not self.batch_shape:
            return str(self.check().verdict)
        worst = int(np.nanargmin(p_values))
        label = self.names[worst] if self.names else worst
        return (
            f"the check fails for {np.sum(p_values < ALARM)} of {len(self)} samples; "
            f"for sample {label!r}, {self[worst].check().verdict}"
        )

    def _ask(
        self, question: Question, *arguments: np.ndarray, level: float, per_sample: bool = False
    ) -> Estimate:
        points = self._species_points()
        estimate = ask(
            question, points, self.batch_shape, *arguments, level=level, per_sample=per_sample
        )
        self._warn_of_misfit()
        return estimate

    def _unless_filtered(self, figures: Float[Any, "*batch"]) -> Float[Any, "*batch"]:
        """Counts without their singletons allow no verdict on contamination."""
        return np.where(looks_filtered(self.sample), np.nan, figures)[()]

    def _intervals(self, names: list[str], level: float) -> dict[str, Estimate]:
        if self.lattice is None:
            return super()._intervals(names, level)
        points = self._weighted_points(MOST_DRAWS)
        values = Values(np.stack([points[name] for name in names], axis=1), points[WEIGHT])
        figures = ask(own_values, values, self.batch_shape, level=level)
        return {name: Estimate(*(x[..., i][()] for x in figures)) for i, name in enumerate(names)}

    def _summaries(self, level: float) -> Summaries:
        rows = dict(super()._summaries(level) if self.moments is None else self._integrated(level))
        if STRUCTURAL in rows:
            rows[STRUCTURAL] = {x: self._unless_filtered(y) for x, y in rows[STRUCTURAL].items()}
        return rows

    def _integrated(self, level: float) -> Summaries:
        """The summary after quadrature."""
        assert self.moments is not None
        rows = {}
        for name, (_, lower, upper) in self._intervals(list(self.moments), level).items():
            mean, sd = np.moveaxis(self.moments[name], -1, 0)
            rows[name] = {"mean": mean, "sd": sd, "lower": lower, "upper": upper}
        return rows

    def _select(self, chosen: Positions) -> Self:
        fit = replace(super()._select(chosen), sample=self.sample[chosen])
        if self.moments is None or self.lattice is None:
            return fit
        return replace(
            fit,
            log_marginal_likelihood=np.asarray(self.log_marginal_likelihood)[chosen],
            error=np.asarray(self.error)[chosen],
            moments=select_arrays(self.moments, chosen),
            lattice=select_arrays(self.lattice, chosen),
            points=self.points and select_arrays(self.points, chosen),
        )

    def _heading(self) -> dict[str, object]:
        model = {"sample": self.sample, "prior": self.prior, "method": self.method}
        return model | super()._heading()

    def _observed(self) -> Variables:
        return {
            "frequency": (("row",), self.sample.frequency),
            "species": (("row",), self.sample.species),
        }
