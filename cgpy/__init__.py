"""Inference for contaminated Gibbs-type priors: species counts, clusters and outliers."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cgpy import plots
    from cgpy.errors import ConvergenceWarning, DataWarning, InputError, PrecisionWarning
    from cgpy.loading import load
    from cgpy.mixture import (
        MixtureFit,
        NormalInverseGamma,
        NormalInverseWishart,
        PoissonGamma,
        fit_mixture,
    )
    from cgpy.priors import (
        Contaminated,
        Dirichlet,
        FiniteDirichlet,
        GibbsFamily,
        Gnedin,
        NormalizedGeneralizedGamma,
        NormalizedInverseGaussian,
        NormalizedStable,
        PitmanYor,
        parameter,
    )
    from cgpy.readers import read_counts, read_points
    from cgpy.results.posterior import Estimate
    from cgpy.species import SpeciesFit, fit_species
    from cgpy.species.accumulation import accumulation_curve
    from cgpy.species.classical import chao1, good_turing_coverage
    from cgpy.species.distribution import SpectrumDistribution
    from cgpy.species.gibbs.evidence import contamination_evidence
    from cgpy.species.gibbs.modes import empirical_bayes, posterior_mode
    from cgpy.species.rare.fit import extrapolate, fit_rare_species
    from cgpy.species.validation.cross_validation import cross_validate
    from cgpy.spectrum import Spectrum
    from cgpy.studies import Study, StudyResult

__version__ = "0.1.0"

# Names load at first use, so that `cgpy --help` does not pay for importing JAX.
_EXPORTS = {
    "errors": ["ConvergenceWarning", "DataWarning", "InputError", "PrecisionWarning"],
    "results.posterior": ["Estimate"],
    "loading": ["load"],
    "mixture": [
        "MixtureFit",
        "NormalInverseGamma",
        "NormalInverseWishart",
        "PoissonGamma",
        "fit_mixture",
    ],
    "priors": [
        "Contaminated",
        "Dirichlet",
        "FiniteDirichlet",
        "GibbsFamily",
        "Gnedin",
        "NormalizedGeneralizedGamma",
        "NormalizedInverseGaussian",
        "NormalizedStable",
        "PitmanYor",
        "parameter",
    ],
    "readers": ["read_counts", "read_points"],
    "species": ["SpeciesFit", "fit_species"],
    "species.accumulation": ["accumulation_curve"],
    "species.distribution": ["SpectrumDistribution"],
    "species.gibbs.evidence": ["contamination_evidence"],
    "species.gibbs.modes": ["empirical_bayes", "posterior_mode"],
    "species.rare.fit": ["extrapolate", "fit_rare_species"],
    "species.classical": ["chao1", "good_turing_coverage"],
    "species.validation.cross_validation": ["cross_validate"],
    "spectrum": ["Spectrum"],
    "studies": ["Study", "StudyResult"],
}
_HOMES = {name: module for module, names in _EXPORTS.items() for name in names}
__all__ = sorted([*_HOMES, "plots"])


def __getattr__(name: str) -> Any:
    if name in ("plots", "studies"):
        return import_module(f"cgpy.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'cgpy' has no attribute {name!r}")
    return getattr(import_module(f"cgpy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
