"""Species sampling: how many singletons are spurious, and what more sampling will find.

There are two models. `gibbs/` is the paper's, which fits a prior to the whole spectrum, and `rare/`
is this project's extension, which fits the same shape to the rare species alone. `validation/`
compares their predictions, and the modules beside these folders serve both.
"""

from cgpy.species.checking import SpectrumCheck
from cgpy.species.gibbs.fit import fit_species
from cgpy.species.gibbs.modes import PointFit
from cgpy.species.gibbs.result import SpeciesFit
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.validation.cross_validation import CrossValidation

__all__ = [
    "CrossValidation",
    "PointFit",
    "RareSpeciesFit",
    "SpeciesFit",
    "SpectrumCheck",
    "fit_species",
]
