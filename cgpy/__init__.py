"""Inference for contaminated Gibbs-type priors: species counts, clusters and outliers."""

import lazy_loader

__version__ = "0.1.0"

# The public names are listed in `__init__.pyi`. Each loads at its first use, so that `cgpy --help`
# does not wait for JAX.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
