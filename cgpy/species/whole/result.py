"""The result of `fit_rare_species` for errors that recur, or for counts with missing classes."""

from dataclasses import dataclass

import numpy as np
from jaxtyping import Float
from numpyro.distributions import Distribution

from cgpy.errors import InputError
from cgpy.inference.status import OK
from cgpy.results.display import Summaries
from cgpy.results.estimate import Estimate
from cgpy.runtime.checks import whole_numbers
from cgpy.runtime.types import Numbers
from cgpy.species.bins import binned
from cgpy.species.filtering import FILTERED, looks_filtered
from cgpy.species.questions import by_name
from cgpy.species.rare import census
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.samples import Sentences
from cgpy.species.whole.posterior import SUMMARY_ROWS, WholePoints, WholePosterior, summary_rows

# The spectrum cannot tell if the 90% interval of the spurious share of its rarest class is wider.
_WIDEST_TELLING_INTERVAL = 0.25
CANNOT_TELL = (
    "no valley in the spectrum parts the errors from rare genuine species, so it cannot tell them "
    "apart and the intervals are wide: a known error rate narrows them"
)
_MISFIT = (
    "the rare frequencies do not have the whole-spectrum model's shape, so its answers may be "
    "poor: see check(), and raise min_frequency if the rarest classes were tampered with"
)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class WholeSpectrumFit(RareSpeciesFit):
    """The rare-species posterior when errors recur, or when the rarest classes are left out.

    `fit_rare_species` makes it. The model is this project's extension of the paper's. Genuine and
    spurious species each have a spectrum of the generalised Waring form

        (a)_{r-1} (u)_{r-1} / (r! (u + v)_{r-1}),    r = 1, 2, ...

    and the sample's, in bins, is their sum. As the errors' a goes to 0 they become the paper's
    contaminants. Where a valley parts the two spectra the answers are sharp. Where none does they
    rest on the shapes and on the prior of the error rate, the intervals are wide, and a warning
    says so. Above 10, `spurious_probability` is that of the frequency's bin.

    It answers as a `RareSpeciesFit` does, but `predict` and `coverage` are for the genuine species
    alone; m still counts all observations. The rows of `summary()` are `genuine_species`,
    `spurious_species` and `error_rate` if errors recur, `missing_species` if classes are left out,
    and `coverage`.

    Attributes:
        sample, weights, status, settings, errors: As for a `RareSpeciesFit`.
        points: At each point, the expected "genuine" and "spurious" species of each bin, and the
            "error_rate": the share of the observations that belong to spurious species.
        min_frequency: Species seen fewer times than this were left out.
        error_rate: The prior of the error rate, if one was given.

    Example:
        Simulated counts of 200 genuine species, and of some 3,000 errors of which a few recur:

        >>> import numpy as np
        >>> import cgpy
        >>> rng = np.random.default_rng(0)
        >>> counts = rng.poisson(np.r_[rng.lognormal(4, 0.5, 200), np.full(30_000, 0.1)])
        >>> fit = cgpy.fit_rare_species(cgpy.Spectrum.from_counts(counts), errors="recurring")
        >>> print(fit.genuine_species().mean.round(-2))
        200.0
        >>> print(fit.spurious_probability([2, 30]).mean.round())
        [1. 0.]
    """

    min_frequency: int = 1
    error_rate: Distribution | None = None

    @property
    def contamination_probability(self) -> Float[np.ndarray, "*batch"]:
        """An `InputError`: this model is told whether there are errors, and does not weigh it."""
        raise InputError(
            "this fit does not weigh whether there are errors: see spurious_species() for how "
            "many, or fit with the default options"
        )

    def missing_species(self, frequency: Numbers | None = None, *, level: float = 0.9) -> Estimate:
        """Estimate the genuine species that the classes below `min_frequency` would have held.

        Args:
            frequency: If given, count only those seen this many times. It may be an array.
            level: The probability of the central interval.

        Returns:
            The posterior mean, and an interval that includes the randomness of the count.

        Raises:
            InputError: If a frequency is not below `min_frequency`.
        """
        r = np.zeros(()) if frequency is None else whole_numbers("frequency", frequency, 1)
        if np.any(r >= self.min_frequency):
            raise InputError(
                f"only frequencies below min_frequency={self.min_frequency} are missing; "
                f"got {r.max():g}"
            )
        return self._ask(census.missing_species, r, level=level)

    def disclosure_risk(
        self, population: Numbers, *, level: float = 0.9, per_sample: bool = False
    ) -> Estimate:
        """Refuse: the risk is for records as they stand, so fit them with the default options.

        Args:
            population: Not used.
            level: Not used.
            per_sample: Not used.

        Returns:
            Nothing.

        Raises:
            InputError: Always.
        """
        raise InputError("disclosure risk needs a fit with the default errors and min_frequency")

    def _posterior(self) -> WholePosterior:
        points = WholePoints(*(self.points[name] for name in WholePoints._fields))
        data = binned(self.sample, self.min_frequency)
        return WholePosterior(data, points, self.weights, self._settings)

    def _lacks_verdict(self) -> np.ndarray:
        return np.asarray(super()._lacks_verdict() & (self.min_frequency == 1))

    def _is_fitted(self, r: np.ndarray) -> np.ndarray:
        return r >= self.min_frequency

    def _trusted_frequencies(self, frequency: Numbers) -> np.ndarray:
        r = super()._trusted_frequencies(frequency)
        if np.any(r < self.min_frequency):
            raise InputError(
                f"the fit left out the frequencies below {self.min_frequency}, so it has no "
                "verdict on them: see missing_species()"
            )
        return r

    def _doubts(self, p_values: Float[np.ndarray, " samples"], samples: int) -> Sentences:
        doubts = np.full(len(p_values), OK, object)
        if self.errors == "recurring" and self.error_rate is None:
            rarest = np.array(float(self.min_frequency))
            _, lower, upper = self._quietly_ask(census.spurious_probability, rarest, level=0.9)
            doubts[np.ravel(upper - lower > _WIDEST_TELLING_INTERVAL)] = CANNOT_TELL
        doubts[p_values * samples < self._settings.alarm] = _MISFIT
        if self.min_frequency == 1:
            doubts[np.ravel(looks_filtered(self.sample))] = FILTERED
        return doubts

    def _summaries(self, level: float) -> Summaries:
        rows = by_name(SUMMARY_ROWS, self._quietly_ask(summary_rows, level=level))
        rows = {name: self._unless_filtered(row) for name, row in rows.items()}
        if self.errors != "recurring":
            del rows["spurious_species"], rows["error_rate"]
        if self.min_frequency == 1:
            del rows["missing_species"]
        return {name: estimate._asdict() for name, estimate in rows.items()}

    def _heading(self) -> dict[str, object]:
        left_out = {"min_frequency": self.min_frequency} if self.min_frequency > 1 else {}
        return super()._heading() | left_out
