"""The plots that tell most about a fit, in one figure."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from cgpy.mixture import MixtureFit
from cgpy.plots import canvas
from cgpy.plots.counts import accumulation, spectrum
from cgpy.plots.draws import posterior, trace
from cgpy.plots.points import clusters, similarity
from cgpy.species import SpeciesFit

Panels = dict[str, Callable[..., Any]]


def overview(fit: SpeciesFit | MixtureFit, *, figure: Any = None) -> Any:
    """Fill an empty matplotlib `figure`, or a new one, with four plots of a fit; return it."""
    canvas.expect(fit, SpeciesFit, MixtureFit, batch=True)
    if fit.batch_shape:
        panels = _of_batch(fit)
    else:
        canvas.expect(fit, SpeciesFit, MixtureFit)
        panels = _of_species(fit) if isinstance(fit, SpeciesFit) else _of_mixture(fit)
    rows = int(np.prod(fit.batch_shape))
    figure = canvas.new_figure(1, 1) if figure is None else figure
    figure.set(size_inches=(11, 11 if 20 < rows <= 40 else 8), layout_engine="constrained")
    for place, (title, draw) in enumerate(panels.items(), 1):
        draw(ax=figure.add_subplot(2, 2, place)).set_title(title, loc="left", fontweight="bold")
    return figure


def _varying(fit: SpeciesFit | MixtureFit, *preferred: str) -> list[str]:
    """The quantities that the model does not fix, the preferred ones first."""
    values = getattr(fit, "lattice", None) or fit.draws
    names = list(dict.fromkeys([*preferred, *values]))
    return sorted(names, key=lambda name: not np.any(np.ptp(values[name], (-2, -1)) > 0))


def _posteriors(fit: SpeciesFit | MixtureFit, names: list[str]) -> Panels:
    return {f"Posterior of {x.replace('_', ' ')}": partial(posterior, fit, x) for x in names}


def _of_species(fit: SpeciesFit) -> Panels:
    names = _varying(fit, "structural_singletons", "sigma")
    panels: Panels = {
        "The rare species": partial(spectrum, fit),
        "What more sampling would find": partial(accumulation, fit),
    }
    if fit.method == "quadrature":
        return panels | _posteriors(fit, names[:2])
    return panels | _posteriors(fit, names[:1]) | {"Chains": partial(trace, fit, names[1])}


def _of_mixture(fit: MixtureFit) -> Panels:
    return {
        "Clusters and outliers": partial(clusters, fit),
        "Which points go together": partial(similarity, fit),
        **_posteriors(fit, _varying(fit, "contaminants", "clusters")[:1]),
        "Chains": partial(trace, fit, "log_likelihood"),
    }


def _of_batch(fit: SpeciesFit | MixtureFit) -> Panels:
    if isinstance(fit, MixtureFit):
        return _posteriors(fit, _varying(fit, "clusters", "contaminants", "sigma", "beta")[:4])
    curves: Panels = {"What more sampling would find": partial(accumulation, fit)}
    return curves | _posteriors(fit, _varying(fit, "structural_singletons", "beta", "sigma")[:3])
