"""Species sampling: how many singletons are spurious, and what more sampling will find.

There are two models. `gibbs/` is the paper's, which fits a prior to the whole spectrum, and `rare/`
is this project's extension, which fits the same shape to the rare species alone. `whole/` carries
that extension to errors that recur, and `diversity/` gives Hill numbers from it. `validation/`
compares the models' predictions, and the modules beside these folders serve them all.
"""

from cgpy.species.checking import SpectrumCheck
from cgpy.species.diversity.comparison import GroupComparison
from cgpy.species.gibbs.fit import fit_species
from cgpy.species.gibbs.modes import PointFit
from cgpy.species.gibbs.result import SpeciesFit
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.validation.cross_validation import CrossValidation
from cgpy.species.whole.result import WholeSpectrumFit

__all__ = [
    "CrossValidation",
    "GroupComparison",
    "PointFit",
    "RareSpeciesFit",
    "SpeciesFit",
    "SpectrumCheck",
    "WholeSpectrumFit",
    "fit_species",
]
