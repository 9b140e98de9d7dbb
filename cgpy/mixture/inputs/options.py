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
from cgpy.mixture.components.learnt import Learnt
from cgpy.mixture.components.measure import Conjugate
from cgpy.mixture.components.poisson import PoissonGamma
from cgpy.mixture.inputs import defaults
from cgpy.mixture.inputs.points import Table
from cgpy.mixture.inputs.presets import FIXED, Preset, papers_preset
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

FIXED_WARMUP = 500
FIXED_DRAWS = 1000
LEARNT_WARMUP = 150
LEARNT_DRAWS = 250
"""The first round of a run that goes on until its chains agree."""

# Under the preset "fixed" a small group turns from a cluster into contaminants, or back, only now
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
    """How long the chains are. A `thin` of None is left to the model and the data."""

    chains: int
    warmup: int
    draws: int
    thin: int | None
    split_merge: bool | None

    @classmethod
    def checked(
        cls,
        chains: int,
        warmup: int | None,
        draws: int | None,
        thin: int | None,
        split_merge: bool | None,
        model: "ModelOptions",
    ) -> Self:
        if warmup is None:
            warmup = LEARNT_WARMUP if model.learns_scale else FIXED_WARMUP
        if draws is None:
            draws = LEARNT_DRAWS if model.learns_scale else FIXED_DRAWS
        if split_merge not in (None, True, False):
            raise InputError(f"split_merge must be None, True or False; got {split_merge!r}")
        if split_merge and not isinstance(model.kernel, str):
            raise InputError("split_merge needs a built-in kernel, whose parameters integrate out")
        return cls(
            chains=repetitions("chains", chains, 1),
            warmup=repetitions("warmup", warmup),
            draws=repetitions("draws", draws, 1),
            thin=None if thin is None else repetitions("thin", thin, 1),
            split_merge=split_merge,
        )

    def schedule(self, model: "ModelOptions", largest_n: int, draw_size: int) -> Schedule:
        """That of the run, or of its first round."""
        thin = self.thin or 1
        is_fixed_default = model.base is None and model.preset is None and not model.learns_scale
        if self.thin is None and is_fixed_default:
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
    learns_scale: bool
    """Whether the base measure is learnt."""

    @classmethod
    def checked(
        cls,
        prior: Prior | None,
        preset_name: str | None,
        kernel: str | KernelFunction | None,
        base: BaseMeasure | None,
        contaminant: ContaminantMeasure | None,
    ) -> Self:
        preset = papers_preset(preset_name)
        if kernel is None:
            kernel = _kernel_of(base)
        _check_kernel(kernel)
        if preset is not None and kernel != "full":
            raise InputError("the paper's presets are for the full Gaussian kernel")
        if isinstance(kernel, str):
            _check_measure_types(kernel, base, contaminant)
        elif isinstance(contaminant, Background):
            raise InputError("a Background needs a built-in Gaussian kernel")

        if prior is None:
            prior = Contaminated(PitmanYor()) if preset is None else preset.prior()
        is_default = base is None and preset is None
        learns_scale = isinstance(base, Learnt) or (
            is_default and preset_name != FIXED and kernel in ("full", "diagonal")
        )
        if preset is None and (is_default or learns_scale or preset_name == FIXED):
            prior = defaults.with_few_cluster_hyperpriors(prior, learns_scale)
        if learns_scale and preset_name is None:
            prior = defaults.with_few_contaminants(prior)
        hyperparameter_model = HyperparameterModel.from_prior(prior)
        if hyperparameter_model.has_no_contaminants and contaminant is not None:
            warn(
                "`contaminant` is not used, as the prior has no contaminants: see cgpy.Contaminated"
            )
        return cls(prior, hyperparameter_model, kernel, base, contaminant, preset, learns_scale)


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
