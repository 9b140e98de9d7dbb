"""The result of `fit_species`, and the questions that it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from cgpy.errors import warn
from cgpy.priors import Prior
from cgpy.priors.families.pitman_yor import PitmanYorForm
from cgpy.results.arrays import select_arrays
from cgpy.results.estimate import Estimate, from_draws
from cgpy.results.export import Variables
from cgpy.results.posterior import DRAW_AXES, Posterior
from cgpy.runtime.checks import tail_probabilities, whole_numbers
from cgpy.runtime.selection import Positions
from cgpy.species.checking import SpectrumCheck, check_each, gibbs_replicates
from cgpy.species.gibbs import future
from cgpy.species.gibbs.model import STRUCTURAL
from cgpy.species.questions import answer_each, grown_size
from cgpy.spectrum import Spectrum

_MOST_DRAWS = 4096
# Without closed forms, each draw's future costs milliseconds.
_MOST_COSTLY_DRAWS = 1024
_CHECKED_DRAWS = 512

Named = Mapping[str, np.ndarray]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class SpeciesFit(Posterior):
    """The posterior for one sample, or for each sample of a batch.

    Every `Estimate` has the batch's shape followed by that of the method's arguments, and its
    interval is central with probability `level`.

    Quadrature also fills in `log_marginal_likelihood` (of the partition) and `error` (in posterior
    sds). Its `moments` are each quantity's mean and sd, and its `lattice` holds evenly spread
    points that stand in for the draws, so that no answer depends on the seed.
    """

    sample: Spectrum
    prior: Prior
    method: str
    log_marginal_likelihood: Any = None
    error: Any = None
    moments: Named | None = None
    lattice: Named | None = None

    def mean(self, name: str) -> Any:
        if self.moments is None:
            return super().mean(name)
        self._require_quantity(name)
        return self.moments[name][..., 0][()]

    def _describe(self, name: str, level: float) -> dict[str, Float[np.ndarray, "*batch"]]:
        if self.moments is None:
            return super()._describe(name, level)
        _, lower, upper = from_draws(self._points[name], level, DRAW_AXES)
        mean, sd = np.moveaxis(self.moments[name], -1, 0)
        return {"mean": mean, "sd": sd, "lower": lower, "upper": upper}

    def predict(self, m: Any, frequency: Any = None, *, level: float = 0.9) -> Estimate:
        """The new species in m further observations, or those of them seen `frequency` times.

        The interval is predictive: it includes the randomness of the future sample. It trusts the
        model, so there is a warning when `check` finds that the model misses the rare frequencies.
        """
        m = whole_numbers("m", m)
        if frequency is None:
            estimate = self._estimate(future.new_species, level, m)
        else:
            frequency = whole_numbers("frequency", frequency, 1)
            estimate = self._estimate(future.new_with_frequency, level, m, frequency)
        if self._misfit:
            warn(self._misfit)
        return estimate

    def check(self, *, level: float = 0.9) -> SpectrumCheck:
        """The posterior predictive check of the frequencies 1 to 10, on which predictions rest."""
        tail_probabilities(level)

        def replicate(index: tuple[int, ...], observed: np.ndarray) -> tuple[Estimate, float]:
            sigma, j = (self._points[name][index].ravel() for name in ("sigma", STRUCTURAL))
            keep = slice(None, None, -(-len(j) // _CHECKED_DRAWS))
            return gibbs_replicates(n[index], k[index], observed, sigma[keep], j[keep], level)

        n, k = self.sample.n, self.sample.k
        advice = "predict with cgpy.extrapolate, which fits them alone"
        return check_each(self.sample, self._fitted, replicate, advice)

    def new_species_probability(self, *, level: float = 0.9) -> Estimate:
        """The population's share of unseen species: the chance that the next observation is new."""
        return self._estimate(future.unseen_mass, level)

    def coverage(self, *, level: float = 0.9) -> Estimate:
        """The population's share of the species that have been seen, and can be seen again."""
        mean, lower, upper = self.new_species_probability(level=level)
        return Estimate(1 - mean, 1 - upper, 1 - lower)

    def expected_spectrum(self, frequency: Any, *, level: float = 0.9) -> Estimate:
        """The species seen `frequency` times in a fresh sample of the same size."""
        return self._estimate(future.spectrum, level, whole_numbers("frequency", frequency, 1))

    def structural_singletons(self, *, level: float = 0.9) -> Estimate:
        """The singletons that come from the contaminant measure."""
        _, lower, upper = from_draws(self._points[STRUCTURAL], level, DRAW_AXES)
        return Estimate(self.mean(STRUCTURAL), lower, upper)

    def genuine_species(self, *, level: float = 0.9) -> Estimate:
        """The sample's species without the structural singletons."""
        mean, lower, upper = self.structural_singletons(level=level)
        return Estimate(*(self.sample.k - j for j in (mean, upper, lower)))

    def disclosure_risk(self, population: Any, *, level: float = 0.9) -> Estimate:
        """The sample uniques that are also unique in a population of that size, sample included."""
        return self._after(future.still_unique, level, "population", population)

    def hapax_legomena(self, length: Any, *, level: float = 0.9) -> Estimate:
        """The species seen once when the sample has grown to `length` observations in all."""
        return self._after(future.singletons, level, "length", length)

    def sample_needed(self, new_species: Any, *, level: float = 0.9) -> Estimate:
        """The further observations that it takes to find that many new species.

        A draw under which 2^53 would not do counts as infinite, and makes the mean so.
        """
        target = whole_numbers("new_species", new_species, 1)
        return self._estimate(future.further_sample, level, target)

    @property
    def _points(self) -> Named:
        return self.draws if self.lattice is None else self.lattice

    @property
    def _fitted(self) -> Any:
        return np.isfinite(self._points[STRUCTURAL][..., 0, 0])

    @cached_property
    def _misfit(self) -> str:
        return self.check()._complaint(self.names)

    def _after(self, quantity: Callable[..., Any], level: float, name: str, size: Any) -> Estimate:
        size = grown_size(name, size, self.sample)
        return self._estimate(lambda d, total: quantity(d, total - d.n[0] - d.j[0]), level, size)

    def _draws_of(self, index: tuple[int, ...], most: int) -> future.Draws:
        """One sample's draws, thinned to a number at which their Monte Carlo error is small."""
        own = {name: values[index].ravel() for name, values in self._points.items()}
        keep = slice(None, None, -(-len(own[STRUCTURAL]) // most))
        prior = self.prior._replace(**{name: own[name][keep] for name in self.prior.parameters()})
        sample, j = self.sample[index[0]] if index else self.sample, own[STRUCTURAL][keep]
        return future.Draws(prior, j, sample.n - j, sample.k - j, sample.m1 - j)

    def _estimate(
        self, quantity: Callable[..., future.Outcomes], level: float, *arguments: np.ndarray
    ) -> Estimate:
        tail_probabilities(level)
        costly = arguments and not isinstance(self.prior.family, PitmanYorForm)
        most = _MOST_COSTLY_DRAWS if costly else _MOST_DRAWS

        def answer(index: tuple[int, ...], *values: Any) -> tuple[float, ...]:
            means, outcomes = quantity(self._draws_of(index, most), *values)
            return means.mean(), *from_draws(outcomes, level)[1:]

        return answer_each(answer, self._fitted, *arguments)

    def _select(self, chosen: Positions) -> Self:
        fit = replace(super()._select(chosen), sample=self.sample[chosen])
        if self.moments is None or self.lattice is None:
            return fit
        return replace(
            fit,
            log_marginal_likelihood=self.log_marginal_likelihood[chosen],
            error=self.error[chosen],
            moments=select_arrays(self.moments, chosen),
            lattice=select_arrays(self.lattice, chosen),
        )

    def _heading(self) -> dict[str, object]:
        model = {"sample": self.sample, "prior": self.prior, "method": self.method}
        return model | super()._heading()

    def _observed(self) -> Variables:
        return {
            "frequency": (("row",), self.sample.frequency),
            "species": (("row",), self.sample.species),
        }
