"""The options of `fit_mixture`, checked against each other before any data are read."""

from collections.abc import Callable
from typing import NamedTuple, Self, TypeAlias

import numpy as np
from numpyro.distributions import Distribution

from cgpy.errors import InputError, warn
from cgpy.mixture.components.background import Background
from cgpy.mixture.components.custom import CustomMeasure, KernelFunction
from cgpy.mixture.components.diagonal import NormalInverseGamma
from cgpy.mixture.components.gaussian import NormalInverseWishart
from cgpy.mixture.components.measure import Conjugate
from cgpy.mixture.components.poisson import PoissonGamma
from cgpy.mixture.inputs import defaults
from cgpy.mixture.inputs.points import Table
from cgpy.mixture.inputs.presets import Preset, named_preset
from cgpy.mixture.run.schedule import Schedule
from cgpy.mixture.sampler.hyperparameters import HyperparameterModel
from cgpy.priors import Contaminated, PitmanYor, Prior
from cgpy.runtime.checks import repetitions

KernelChoice = str | KernelFunction
"""The name of a built-in kernel, or a user's own."""

BaseMeasure = Conjugate | CustomMeasure
"""Q0, for a built-in kernel or for a user's."""

ContaminantMeasure: TypeAlias = Conjugate | CustomMeasure | Background | Distribution
"""P0 in either form, a background, or directly the distribution of a contaminant point."""

DEFAULT_DRAWS = 1000

# Under the default model a small group turns from a cluster into contaminants, or back, only now
# and then. So a small data set gets several sweeps for each draw, up to this many point updates.
UPDATES_PER_DRAW = 1200
MOST_THINNING = 4


class BuiltInKernel(NamedTuple):
    measure_type: type[Conjugate]
    default_base: Callable[[Table], Conjugate]


KERNELS = {
    "full": BuiltInKernel(NormalInverseWishart, defaults.full_base),
    "diagonal": BuiltInKernel(NormalInverseGamma, defaults.diagonal_base),
    "poisson": BuiltInKernel(PoissonGamma, defaults.poisson_base),
}


class SamplingOptions(NamedTuple):
    """How long the chains are. A `thin` of None is chosen from the size of the data."""

    chains: int
    warmup: int
    draws: int
    thin: int | None
    split_merge: bool | None

    @classmethod
    def checked(
        cls,
        chains: int,
        warmup: int,
        draws: int | None,
        thin: int | None,
        split_merge: bool | None,
        has_default_base: bool,
    ) -> Self:
        chains = repetitions("chains", chains, 1)
        warmup = repetitions("warmup", warmup)
        thins_by_size = has_default_base and draws is None and thin is None
        draws = DEFAULT_DRAWS if draws is None else repetitions("draws", draws, 1)
        thin = 1 if thin is None else repetitions("thin", thin, 1)
        if split_merge not in (None, True, False):
            raise InputError(f"split_merge must be None, True or False; got {split_merge!r}")
        return cls(chains, warmup, draws, None if thins_by_size else thin, split_merge)

    def schedule(self, largest_n: int, draw_size: int) -> Schedule:
        thin = self.thin
        if thin is None:
            thin = int(np.clip(UPDATES_PER_DRAW // largest_n, 1, MOST_THINNING))
        return Schedule(self.chains, self.warmup, self.draws, thin, draw_size)


class ModelOptions(NamedTuple):
    """The model. A measure of None is the preset's or the default, and depends on the data."""

    prior: Prior
    hyperparameter_model: HyperparameterModel
    kernel: str | KernelFunction
    base: BaseMeasure | None
    contaminant: ContaminantMeasure | None
    preset: Preset | None

    @classmethod
    def checked(
        cls,
        prior: Prior | None,
        preset_name: str | None,
        kernel: str | KernelFunction | None,
        base: BaseMeasure | None,
        contaminant: ContaminantMeasure | None,
    ) -> Self:
        preset = None if preset_name is None else named_preset(preset_name)
        if kernel is None:
            kernel = _kernel_of(base)
        _check_kernel(kernel)
        if preset is not None and kernel != "full":
            raise InputError("the presets are for the full Gaussian kernel")
        if isinstance(kernel, str):
            _check_measure_types(kernel, base, contaminant)
        elif isinstance(contaminant, Background):
            raise InputError("a Background needs a built-in Gaussian kernel")

        if prior is None:
            prior = Contaminated(PitmanYor()) if preset is None else preset.prior()
        if base is None and preset is None:
            prior = defaults.with_few_cluster_hyperpriors(prior)
        hyperparameter_model = HyperparameterModel.from_prior(prior)
        if hyperparameter_model.has_no_contaminants and contaminant is not None:
            warn(
                "`contaminant` is not used, as the prior has no contaminants: see cgpy.Contaminated"
            )
        return cls(prior, hyperparameter_model, kernel, base, contaminant, preset)


def _kernel_of(base: object) -> str:
    """The built-in kernel to which a base measure belongs, or else "full"."""
    for name, kernel in KERNELS.items():
        if isinstance(base, kernel.measure_type):
            return name
    return "full"


def _check_kernel(kernel: object) -> None:
    is_built_in = isinstance(kernel, str) and kernel in KERNELS
    # An instance of a NumPyro distribution can be called too, but that draws from it.
    is_function = callable(kernel) and not isinstance(kernel, Distribution)
    if not is_built_in and not is_function:
        raise InputError(
            f"kernel must be {', '.join(map(repr, KERNELS))} or a function from parameters to a "
            f"NumPyro distribution; got {kernel!r}"
        )


def _check_measure_types(kernel: str, base: object, contaminant: object) -> None:
    measure_type = KERNELS[kernel].measure_type
    if base is not None and not isinstance(base, measure_type):
        raise InputError(
            f"base must be a {measure_type.__name__} for the {kernel} kernel; got {base!r}"
        )
    if contaminant is not None and not isinstance(
        contaminant, Conjugate | Background | Distribution
    ):
        raise InputError(
            f"contaminant must be a {measure_type.__name__}, or the NumPyro distribution of a "
            f"point; got {contaminant!r}"
        )
