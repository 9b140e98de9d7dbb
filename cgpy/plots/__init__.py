"""Figures of fits, priors, cross-validations and studies. They need the "plots" extra, matplotlib.

Each draws on `ax`, or on a new figure, and returns the axes; `overview` fills a whole figure.
Names from your data stay plain text: a `$` in one starts no formula.
"""

from cgpy.plots.comparisons import comparison
from cgpy.plots.counts import accumulation, spectrum
from cgpy.plots.draws import posterior, trace
from cgpy.plots.models import cross_validation, prior_curves
from cgpy.plots.overviews import overview
from cgpy.plots.pair_plot import pairs
from cgpy.plots.points import clusters, similarity
from cgpy.plots.studies import performance, ranks

__all__ = [
    "accumulation",
    "clusters",
    "comparison",
    "cross_validation",
    "overview",
    "pairs",
    "performance",
    "posterior",
    "prior_curves",
    "ranks",
    "similarity",
    "spectrum",
    "trace",
]
