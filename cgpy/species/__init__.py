"""Species sampling: how many singletons are spurious, and what more sampling will find."""

from cgpy.species.fit import fit_species
from cgpy.species.result import SpeciesFit

__all__ = ["SpeciesFit", "fit_species"]
