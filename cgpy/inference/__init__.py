"""What both models share: hyperpriors, HMC, quadrature, diagnostics and results."""

from cgpy.inference.posterior import Estimate

__all__ = ["Estimate"]
