"""Species sampling: how many singletons are spurious, and what more sampling will find."""

from cgpy.species.checking import SpectrumCheck
from cgpy.species.fit import fit_species
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.species.result import SpeciesFit
from cgpy.species.validation import CrossValidation

__all__ = ["CrossValidation", "RareSpeciesFit", "SpeciesFit", "SpectrumCheck", "fit_species"]
