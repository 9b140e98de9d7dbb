"""`load`, and the classes that a saved result may name."""

from collections.abc import Callable, Iterator
from functools import cache
from numbers import Real
from typing import Any

from numpyro.distributions import Distribution

from cgpy import mixture, priors, species
from cgpy.errors import InputError
from cgpy.results.storage import encoding
from cgpy.results.storage.archive import Location
from cgpy.spectrum import Spectrum

# These names are in users' files for ever: a class that is renamed keeps its old line too.
_STORED: dict[str, type] = {
    "Spectrum": Spectrum,
    "Contaminated": priors.Contaminated,
    "Dirichlet": priors.Dirichlet,
    "FiniteDirichlet": priors.FiniteDirichlet,
    "Gnedin": priors.Gnedin,
    "NormalizedGeneralizedGamma": priors.NormalizedGeneralizedGamma,
    "NormalizedInverseGaussian": priors.NormalizedInverseGaussian,
    "NormalizedStable": priors.NormalizedStable,
    "PitmanYor": priors.PitmanYor,
    "CrossValidation": species.CrossValidation,
    "RareSpeciesFit": species.RareSpeciesFit,
    "SpeciesFit": species.SpeciesFit,
    "MixtureFit": mixture.MixtureFit,
    "NormalInverseGamma": mixture.NormalInverseGamma,
    "NormalInverseWishart": mixture.NormalInverseWishart,
    "PoissonGamma": mixture.PoissonGamma,
}
_OPEN_TO_USERS = (encoding.Saveable, priors.Prior, Distribution)


def load(path: Location, *, kernel: Callable[..., Any] | None = None, max_gb: float = 8) -> Any:
    """The result that `fit.save(path)` wrote, in this release or any earlier one.

    Nothing is unpickled or imported. A user's own family or distribution is restored if this
    program has already defined its class; otherwise there is a warning, and the draws and
    summaries still load.

    Args:
        kernel: For a mixture that was fitted with your own kernel, that function again.
        max_gb: The largest unpacked size to accept, in gigabytes.

    Raises:
        InputError: If the file is missing, damaged, too large, not cgpy's, or of a newer format.
    """
    if not isinstance(max_gb, Real) or not max_gb > 0:
        raise InputError(f"max_gb must be a positive number; got {max_gb!r}")
    if kernel is not None and not callable(kernel):
        raise InputError(f"kernel must be the function that the fit was given; got {kernel!r}")
    result = encoding.load(path, cache(_find), max_gb, {} if kernel is None else {"kernel": kernel})
    if not isinstance(result, encoding.Saveable):
        raise InputError(f"{path} is not a result that cgpy saved")
    return result


def _find(name: str, module: str | None) -> type | None:
    if module is None:
        return _STORED.get(name)
    # A notebook can define a class many times over, and a script's class can move to a module.
    found = [cls for cls in _users_classes() if cls.__name__ == name]
    return max(reversed(found), key=lambda cls: cls.__module__ == module, default=None)


def _users_classes() -> Iterator[type]:
    classes = (cls for base in _OPEN_TO_USERS for cls in _descendants(base))
    return (cls for cls in classes if cls.__module__.partition(".")[0] not in ("cgpy", "numpyro"))


def _descendants(base: Any) -> Iterator[type]:
    for cls in base.__subclasses__():
        yield cls
        yield from _descendants(cls)
