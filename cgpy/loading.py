"""`load`, and the classes that a saved result may name."""

from collections.abc import Callable, Iterator
from functools import cache
from numbers import Real
from typing import Any

from numpyro.distributions import Distribution

from cgpy import mixture, priors, species
from cgpy.errors import InputError
from cgpy.results.storage import decoding
from cgpy.results.storage.archive import Location
from cgpy.results.storage.encoding import Saveable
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
    "PointFit": species.PointFit,
    "RareSpeciesFit": species.RareSpeciesFit,
    "SpeciesFit": species.SpeciesFit,
    "WholeSpectrumFit": species.WholeSpectrumFit,
    "GroupComparison": species.GroupComparison,
    "MixtureFit": mixture.MixtureFit,
    "Background": mixture.Background,
    "LearntNormalInverseGamma": mixture.LearntNormalInverseGamma,
    "LearntNormalInverseWishart": mixture.LearntNormalInverseWishart,
    "NormalInverseGamma": mixture.NormalInverseGamma,
    "NormalInverseWishart": mixture.NormalInverseWishart,
    "PoissonGamma": mixture.PoissonGamma,
}

# A file may also name a user's own subclass of one of these.
_BASES_OF_USER_CLASSES = (Saveable, priors.Prior, Distribution)


def load(path: Location, *, kernel: Callable[..., object] | None = None, max_gb: float = 8) -> Any:
    """Read the result that `fit.save(path)` wrote, in this release or any earlier one.

    Nothing is unpickled or imported. A user's own family or distribution is restored if this
    program has already defined its class; otherwise there is a warning, and the draws and
    summaries still load.

    Args:
        path: The file.
        kernel: For a mixture that was fitted with your own kernel, that function again.
        max_gb: The largest unpacked size to accept, in gigabytes.

    Returns:
        An object of the class that was saved, such as a `SpeciesFit` or a `MixtureFit`.

    Raises:
        InputError: If the file is missing, damaged, too large, not cgpy's, or of a newer format.

    Example:
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 3, 5, 12, 40], [60, 14, 7, 4, 2, 1])
        >>> fit = cgpy.fit_species(sample, method="quadrature", seed=0)
        >>> fit.save("fit.cgpy")
        >>> loaded = cgpy.load("fit.cgpy")
        >>> loaded.summary().equals(fit.summary())
        True
    """
    if not isinstance(max_gb, Real) or not max_gb > 0:
        raise InputError(f"max_gb must be a positive number; got {max_gb!r}")
    if kernel is not None and not callable(kernel):
        raise InputError(f"kernel must be the function that the fit was given; got {kernel!r}")
    functions = {} if kernel is None else {"kernel": kernel}
    # The cache lasts for this call only, as the user may define more classes before the next.
    result = decoding.read_result(path, cache(_find_class), max_gb, functions)
    if not isinstance(result, Saveable):
        raise InputError(f"{path} is not a result that cgpy saved")
    return result


def _find_class(name: str, module: str | None) -> type | None:
    """The class that a file names, if it is allowed. Only a user's class comes with a module."""
    if module is None:
        return _STORED.get(name)
    same_name = [cls for cls in _user_classes() if cls.__name__ == name]
    same_module = [cls for cls in same_name if cls.__module__ == module]
    # A script's class may since have moved to another module.
    candidates = same_module or same_name
    # A notebook can define a class many times over, and the latest definition is wanted.
    return candidates[-1] if candidates else None


def _user_classes() -> Iterator[type]:
    for base in _BASES_OF_USER_CLASSES:
        for cls in _descendants(base):
            package, _, _ = cls.__module__.partition(".")
            if package not in ("cgpy", "numpyro"):
                yield cls


def _descendants(base: type) -> Iterator[type]:
    subclasses: list[type] = base.__subclasses__()
    for cls in subclasses:
        yield cls
        yield from _descendants(cls)
