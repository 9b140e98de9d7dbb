"""The plots that tell most about a fit, in one figure."""

import math
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from cgpy.mixture import MixtureFit
from cgpy.plots import canvas
from cgpy.plots.comparisons import comparison
from cgpy.plots.counts import accumulation, spectrum
from cgpy.plots.draws import MOST_NAMED, posterior, trace, varying_quantities
from cgpy.plots.points import clusters, similarity
from cgpy.species import GroupComparison, RareSpeciesFit, SpeciesFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

Panels = dict[str, Callable[..., "Axes"]]
"""By title, plots that lack only their `ax`."""

Drawable = SpeciesFit | RareSpeciesFit | MixtureFit | GroupComparison

_MOST_NAMES_IN_LOW_PANEL = 20
_ORDERS = {0: "Richness", 1: "Shannon diversity", 2: "Simpson diversity"}


def overview(
    fit: Drawable, *, merge: str = "modes", count: int | None = None, figure: "Figure | None" = None
) -> "Figure":
    """Draw up to four plots of a fit in one figure.

    A species fit gets `spectrum`, `accumulation`, a `posterior` and a `trace`; after quadrature,
    which has no chains, the last is a second `posterior`. A mixture gets `clusters`, `similarity`,
    a `posterior` and a `trace`. A batch gets `posterior` plots, and for species `accumulation`.
    A rare-species fit gets `spectrum` and a curve for each order, and a comparison a plot for each.

    Args:
        fit: A fit from `fit_species`, `fit_rare_species` or `fit_mixture`, of one data set or a
            batch; or the result of `compare`.
        merge: For a mixture, "modes", "connected" or "none", as for `fit.groups`.
        count: For a mixture, a number of groups.
        figure: An empty matplotlib figure, which is resized and filled; by default a new one.

    Returns:
        The figure.

    Raises:
        InputError: If `fit` is of another kind, or none of its data sets could be fitted.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([9, 4, 2, 2, 1, 1, 1])
        >>> fit = cgpy.fit_species(sample, method="quadrature", seed=0)
        >>> figure = cgpy.plots.overview(fit, figure=Figure())
        >>> for ax in figure.axes:
        ...     print(ax.get_title("left"))
        The rare species
        What more sampling would find
        Posterior of structural singletons
        Posterior of sigma
    """
    canvas.require_type(fit, SpeciesFit, MixtureFit, RareSpeciesFit, GroupComparison)
    panel_height = 4.0
    panels: Panels
    if isinstance(fit, GroupComparison):
        panels = {_ORDERS[q]: partial(comparison, fit, q) for q in fit.q}
    elif isinstance(fit, RareSpeciesFit):
        panels = {} if fit.batch_shape else {"The rare species": partial(spectrum, fit)}
        panels |= {title: partial(accumulation, fit, q=q) for q, title in _ORDERS.items()}
    elif fit.batch_shape:
        panels = _batch_panels(fit)
        if _MOST_NAMES_IN_LOW_PANEL < len(fit) <= MOST_NAMED:
            panel_height = 5.5
    else:
        canvas.require_one_data_set(fit)
        panels = (
            _species_panels(fit)
            if isinstance(fit, SpeciesFit)
            else _mixture_panels(fit, merge, count)
        )

    if figure is None:
        figure = canvas.new_figure(1, 1)
    rows = math.ceil(len(panels) / 2)
    figure.set(size_inches=(11, rows * panel_height), layout_engine="constrained")
    for place, (title, draw) in enumerate(panels.items(), start=1):
        ax = figure.add_subplot(rows, 2, place)
        draw(ax=ax)
        ax.set_title(title, loc="left", fontweight="bold")
    return figure


def _species_panels(fit: SpeciesFit) -> Panels:
    names = varying_quantities(fit, "structural_singletons", "sigma")
    panels: Panels = {
        "The rare species": partial(spectrum, fit),
        "What more sampling would find": partial(accumulation, fit),
    }
    if fit.method == "quadrature":
        return panels | _posterior_panels(fit, names[:2])
    panels |= _posterior_panels(fit, names[:1])
    traced = names[1] if len(names) > 1 else names[0]
    panels["Chains"] = partial(trace, fit, traced)
    return panels


def _mixture_panels(fit: MixtureFit, merge: str, count: int | None) -> Panels:
    names = varying_quantities(fit, "contaminants", "clusters")
    return {
        "Groups and outliers": partial(clusters, fit, merge=merge, count=count),
        "Which points go together": partial(similarity, fit),
        **_posterior_panels(fit, names[:1]),
        "Chains": partial(trace, fit, "log_likelihood"),
    }


def _batch_panels(fit: SpeciesFit | MixtureFit) -> Panels:
    if isinstance(fit, MixtureFit):
        names = varying_quantities(fit, "clusters", "contaminants", "sigma", "beta")
        return _posterior_panels(fit, names[:4])
    names = varying_quantities(fit, "structural_singletons", "beta", "sigma")
    return {
        "What more sampling would find": partial(accumulation, fit),
        **_posterior_panels(fit, names[:3]),
    }


def _posterior_panels(fit: SpeciesFit | MixtureFit, names: list[str]) -> Panels:
    return {
        f"Posterior of {name.replace('_', ' ')}": partial(posterior, fit, name) for name in names
    }
