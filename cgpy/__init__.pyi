from . import functional, plots, studies
from .errors import ConvergenceWarning, DataWarning, InputError, PrecisionWarning
from .loading import load
from .mixture import (
    Background,
    LearntNormalInverseGamma,
    LearntNormalInverseWishart,
    MixtureFit,
    NormalInverseGamma,
    NormalInverseWishart,
    PoissonGamma,
    fit_mixture,
)
from .priors import (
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
from .readers import PointsFile, read_counts, read_points
from .results.estimate import Estimate
from .runtime.cache import enable_cache
from .species import SpeciesFit, fit_species
from .species.classical import chao1, chao2, good_turing_coverage
from .species.distribution import SpectrumDistribution
from .species.diversity.curve import accumulation_curve
from .species.diversity.estimates import diversity
from .species.diversity.groups import compare
from .species.gibbs.evidence import contamination_evidence
from .species.gibbs.modes import empirical_bayes, posterior_mode
from .species.rare.fit import extrapolate, fit_rare_species
from .species.validation.cross_validation import cross_validate
from .spectrum import Spectrum
from .studies import Study, StudyResult

__version__: str

__all__ = [
    "Background",
    "Contaminated",
    "ConvergenceWarning",
    "DataWarning",
    "Dirichlet",
    "Estimate",
    "FiniteDirichlet",
    "GibbsFamily",
    "Gnedin",
    "InputError",
    "LearntNormalInverseGamma",
    "LearntNormalInverseWishart",
    "MixtureFit",
    "NormalInverseGamma",
    "NormalInverseWishart",
    "NormalizedGeneralizedGamma",
    "NormalizedInverseGaussian",
    "NormalizedStable",
    "PitmanYor",
    "PointsFile",
    "PoissonGamma",
    "PrecisionWarning",
    "SpeciesFit",
    "Spectrum",
    "SpectrumDistribution",
    "Study",
    "StudyResult",
    "accumulation_curve",
    "chao1",
    "chao2",
    "compare",
    "contamination_evidence",
    "cross_validate",
    "diversity",
    "empirical_bayes",
    "enable_cache",
    "extrapolate",
    "fit_mixture",
    "fit_rare_species",
    "fit_species",
    "functional",
    "good_turing_coverage",
    "load",
    "parameter",
    "plots",
    "posterior_mode",
    "read_counts",
    "read_points",
    "studies",
]
