"""The plots that tell most about a fit, in one figure."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cgpy.mixture import MixtureFit
from cgpy.plots import canvas
from cgpy.plots.counts import accumulation, spectrum
from cgpy.plots.draws import posterior, trace, varying
from cgpy.plots.points import clusters, similarity
from cgpy.species import SpeciesFit

Panels = dict[str, Callable[..., Any]]


def overview(fit: SpeciesFit | MixtureFit, *, figure: Any = None) -> Any:
    """Put up to four plots of a fit in an empty matplotlib `figure`, or a new one; return it."""
    canvas.expect(fit, SpeciesFit, MixtureFit, batch=True)
    if fit.batch_shape:
        panels = _of_batch(fit)
    else:
        canvas.expect(fit, SpeciesFit, MixtureFit)
        panels = _of_species(fit) if isinstance(fit, SpeciesFit) else _of_mixture(fit)
    rows = int(np.prod(fit.batch_shape))
    figure = canvas.new_figure(1, 1) if figure is None else figure
    tiers = -(-len(panels) // 2)
    figure.set(
        size_inches=(11, tiers * (5.5 if 20 < rows <= 40 else 4)), layout_engine="constrained"
    )
    for place, (title, draw) in enumerate(panels.items(), 1):
        ax = figure.add_subplot(tiers, 2, place)
        draw(ax=ax).set_title(title, loc="left", fontweight="bold")
    return figure


def _posteriors(fit: SpeciesFit | MixtureFit, names: list[str]) -> Panels:
    return {f"Posterior of {x.replace('_', ' ')}": partial(posterior, fit, x) for x in names}


def _of_species(fit: SpeciesFit) -> Panels:
    names = varying(fit, "structural_singletons", "sigma")
    panels: Panels = {
        "The rare species": partial(spectrum, fit),
        "What more sampling would find": partial(accumulation, fit),
    }
    if fit.method == "quadrature":
        return panels | _posteriors(fit, names[:2])
    return panels | _posteriors(fit, names[:1]) | {"Chains": partial(trace, fit, names[:2][-1])}


def _of_mixture(fit: MixtureFit) -> Panels:
    return {
        "Clusters and outliers": partial(clusters, fit),
        "Which points go together": partial(similarity, fit),
        **_posteriors(fit, varying(fit, "contaminants", "clusters")[:1]),
        "Chains": partial(trace, fit, "log_likelihood"),
    }


def _of_batch(fit: SpeciesFit | MixtureFit) -> Panels:
    if isinstance(fit, MixtureFit):
        return _posteriors(fit, varying(fit, "clusters", "contaminants", "sigma", "beta")[:4])
    curves: Panels = {"What more sampling would find": partial(accumulation, fit)}
    return curves | _posteriors(fit, varying(fit, "structural_singletons", "beta", "sigma")[:3])
