"""The result of `fit_rare_species`, and the questions that it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from jaxtyping import Float
from scipy.special import chdtrc, kl_div

from cgpy.inference.status import Status
from cgpy.numerics.quantiles import whole_quantile
from cgpy.results.arrays import select_arrays
from cgpy.results.display import Summaries
from cgpy.results.estimate import Estimate
from cgpy.results.fit import Fit
from cgpy.runtime.checks import tail_probabilities, whole_numbers
from cgpy.runtime.selection import Positions
from cgpy.species.checking import SpectrumCheck, check_each
from cgpy.species.classical import chao1, good_turing_coverage
from cgpy.species.questions import answer_each, grown_size
from cgpy.species.rare import future
from cgpy.species.rare.future import Outcomes, Unseen
from cgpy.species.rare.model import RARE, Parameters, expected_counts, misfit
from cgpy.spectrum import Spectrum

_CHECK_THINNING = 8

Index = tuple[int, ...]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class RareSpeciesFit(Fit):
    """The rare-species posterior of one sample or of each of a batch, as weighted points.

    Every `Estimate` has the batch's shape followed by that of the method's arguments. Its interval
    is central with probability `level`, and includes the randomness of the future sample.
    """

    sample: Spectrum
    points: Mapping[str, Float[np.ndarray, "*batch points"]]
    weights: Float[np.ndarray, "*batch points"]
    status: Status

    @property
    def names(self) -> tuple[str, ...] | None:
        """The names of a batch's samples, if they have any."""
        return self.sample.names

    @property
    def contamination_probability(self) -> Any:
        """The posterior probability that some species can only ever be seen once."""
        return np.minimum((self.weights * (self.points["share"] > 0)).sum(-1), 1)

    def predict(self, m: Any, frequency: Any = None, *, level: float = 0.9) -> Estimate:
        """The new species in m further observations, or those of them seen `frequency` times."""
        m = whole_numbers("m", m)
        if frequency is None:
            return self._estimate(future.new_species, level, m)
        frequency = whole_numbers("frequency", frequency, 1)
        return self._estimate(future.new_with_frequency, level, m, frequency)

    def structural_singletons(self, *, level: float = 0.9) -> Estimate:
        """The sample's singletons that come from the contaminant measure."""
        return self._estimate(future.structural_singletons, level)

    def coverage(self, m: Any = 0, *, level: float = 0.9) -> Estimate:
        """The population's share of the species seen, now or after m further observations."""
        return self._estimate(future.coverage, level, whole_numbers("m", m))

    def disclosure_risk(self, population: Any, *, level: float = 0.9) -> Estimate:
        """The sample uniques that are also unique in a population of that size, sample included."""
        size = grown_size("population", population, self.sample)
        return self._estimate(lambda own, size: future.still_unique(own, size - own.n), level, size)

    def check(self, *, level: float = 0.9) -> SpectrumCheck:
        """The posterior predictive check of the frequencies 1 to 10."""

        def replicate(index: Index, _: np.ndarray) -> tuple[Estimate, float]:
            means, inflation = self._spectrum(index)
            score = future.scores()[1][:, None]
            outcomes = whole_quantile(means, means * inflation, self._own(index).n, score)
            return _weighted(self.weights[index], means, outcomes, level), self._p_value(index)

        advice = "its predictions may be poor"
        return check_each(self.sample, self._fitted, replicate, advice)

    def _summaries(self, level: float) -> Summaries:
        """With Good and Turing's coverage and Chao1 for reference.

        The mean of `contaminated` is the probability of contamination.
        """

        def of(value: Callable[[Parameters], np.ndarray]) -> Estimate:
            def answer(index: Index) -> Estimate:
                values = value(self._parameters(index))
                return _weighted(self.weights[index], values, values, level)

            return answer_each(answer, self._fitted)

        rows = {
            "contaminated": of(lambda own: 1.0 * (own.share > 0)),
            "structural_singletons": self.structural_singletons(level=level),
            "sigma": of(lambda own: 1 - own.shape),
            "x": of(lambda own: own.x),
            "coverage": self.coverage(level=level),
            "good_turing_coverage": good_turing_coverage(self.sample, level=level),
            "chao1": chao1(self.sample, level=level),
        }
        return {name: estimate._asdict() for name, estimate in rows.items()}

    @property
    def _fitted(self) -> Any:
        return np.isfinite(self.weights[..., 0])

    def _parameters(self, index: Index) -> Parameters:
        return Parameters(*(self.points[name][index] for name in Parameters._fields))

    def _spectrum(self, index: Index, every: int = 1) -> tuple[np.ndarray, np.ndarray]:
        """The means of the ten counts at each point, and their variances over their means."""
        parameters = Parameters(*(values[::every] for values in self._parameters(index)))
        means = np.stack(expected_counts(self._own(index).n, parameters), 1) + 1e-300
        return means, 1 + means * misfit(np.arange(1, RARE + 1)) ** 2

    def _p_value(self, index: Index) -> float:
        means, inflation = self._spectrum(index, _CHECK_THINNING)
        observed = self._own(index).count(np.arange(1, RARE + 1))
        deviance = 2 * (kl_div(observed, means) / inflation).sum(1)
        weights = self.weights[index][::_CHECK_THINNING]
        return weights @ chdtrc(RARE, np.maximum(deviance, 0)) / weights.sum()

    def _own(self, index: Index) -> Spectrum:
        return self.sample[index[0]] if index else self.sample

    def _unseen(self, index: Index) -> Unseen:
        sample = self._own(index)
        return Unseen.of(float(sample.n), float(sample.m1), self._parameters(index))

    def _estimate(
        self, quantity: Callable[..., Outcomes], level: float, *arguments: np.ndarray
    ) -> Estimate:
        tail_probabilities(level)

        def answer(index: Index, *values: Any) -> Estimate:
            return _weighted(self.weights[index], *quantity(self._unseen(index), *values), level)

        return answer_each(answer, self._fitted, *arguments)

    def _select(self, chosen: Positions) -> Self:
        return replace(
            self,
            sample=self.sample[chosen],
            points=select_arrays(self.points, chosen),
            weights=self.weights[chosen],
            status=np.asarray(self.status, object)[chosen],
        )

    def _heading(self) -> dict[str, object]:
        return {"sample": self.sample}


def _weighted(weights: Any, means: Any, outcomes: Any, level: float) -> Estimate:
    """From points along the first axis."""
    tails = tail_probabilities(level)
    lower, upper = np.quantile(outcomes, tails, 0, method="inverted_cdf", weights=weights)
    # The weights' rounding must not take a mean past a bound that every point keeps.
    return Estimate(np.clip(weights @ means, means.min(0), means.max(0)), lower, upper)
