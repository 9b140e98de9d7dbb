"""Plots of one quantity's posterior, and of its chains."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError
from cgpy.mixture import MixtureFit
from cgpy.plots import canvas
from cgpy.plots.canvas import BLACK, PLAIN_TEXT, LegendEntry
from cgpy.results.estimate import Estimate, from_draws
from cgpy.results.posterior import DRAW_AXES, Posterior
from cgpy.species import SpeciesFit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_NAMED = 40
"""The most data sets of a batch that each get a name on the axis."""

_NAMES_OF_LARGE_BATCH = 15
_BINS = 40


def posterior(
    fit: SpeciesFit | MixtureFit,
    name: str | None = None,
    *,
    level: float = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the posterior of one quantity: a histogram, with its mean and central interval.

    For a batch, each data set has a dot at its mean and a line over its interval.

    Args:
        fit: A fit from `fit_species` or `fit_mixture`.
        name: One of the keys of `fit.draws`. By default "beta", or the first quantity that varies
            if beta is fixed.
        level: The posterior probability of the interval.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If `fit` is of another kind, or has no draws of that quantity.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([9, 4, 2, 2, 1, 1, 1])
        >>> fit = cgpy.fit_species(sample, method="quadrature", seed=0)
        >>> ax = cgpy.plots.posterior(fit, "sigma", level=0.8, ax=Figure().subplots())
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['mean', '80% interval']
    """
    canvas.require_type(fit, SpeciesFit, MixtureFit)
    if not fit.batch_shape:
        canvas.require_one_data_set(fit)
    name = _chosen_quantity(fit, name)
    values = np.asarray(_posterior_values(fit)[name], float)
    if np.all(np.isnan(values)):
        raise InputError(f"the fit has no draws of {name} to plot")
    estimate = from_draws(values, level, DRAW_AXES)._replace(mean=fit.mean(name))

    ax = canvas.prepare_axes(ax, fit)
    if fit.batch_shape:
        _draw_intervals(ax, estimate, fit.names)
    elif np.ptp(values) == 0:
        _draw_constant(ax, float(estimate.lower))
    else:
        _draw_histogram(ax, values.ravel(), estimate, level)
    ax.set_xlabel(_axis_label(name), **PLAIN_TEXT)
    if _are_whole(values):
        canvas.use_count_ticks(ax.xaxis)
    else:
        ax.locator_params("x", nbins=5)
    return ax


def trace(
    fit: SpeciesFit | MixtureFit, name: str | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Plot one quantity's draws in the order of sampling. Chains that have converged overlap.

    Args:
        fit: The fit of one data set, from `fit_species` or `fit_mixture`.
        name: One of the keys of `fit.draws`. By default "beta", or the first quantity that varies
            if beta is fixed.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes, with a line for each chain.

    Raises:
        InputError: If `fit` is of another kind, a batch or a failure, or lacks that quantity.

    Example:
        >>> import numpy as np
        >>> from matplotlib.figure import Figure
        >>> import cgpy
        >>> simulated = np.random.default_rng(0).normal(size=(101, 2))
        >>> simulated += np.repeat([[-6, 0], [6, 0], [0, 25]], [60, 40, 1], axis=0)
        >>> fit = cgpy.fit_mixture(simulated, seed=0)
        >>> ax = cgpy.plots.trace(fit, "log_likelihood", ax=Figure().subplots())
        >>> ax.get_xlabel()
        'draw, in 4 chains'
    """
    canvas.require_type(fit, SpeciesFit, MixtureFit)
    canvas.require_one_data_set(fit)
    name = _chosen_quantity(fit, name)
    chains = fit.draws[name]

    ax = canvas.prepare_axes(ax, fit)
    for i, chain in enumerate(chains):
        ax.plot(np.arange(1, len(chain) + 1), chain, color=canvas.colour(i), lw=0.5, alpha=0.7)
    ax.margins(x=0)
    unit = "chain" if len(chains) == 1 else "chains"
    ax.set_xlabel(f"draw, in {len(chains)} {unit}")
    ax.set_ylabel(_axis_label(name), **PLAIN_TEXT)
    canvas.use_count_ticks(ax.xaxis)
    if _are_whole(chains):
        canvas.use_count_ticks(ax.yaxis)
    return ax


def varying_quantities(fit: Posterior, *preferred: str) -> list[str]:
    """The quantities that the model does not fix, the preferred first; if none, just the first."""
    values = _posterior_values(fit)
    names = [name for name in preferred if name in values]
    names += [name for name in values if name not in preferred]
    varying = [name for name in names if np.any(np.ptp(values[name], DRAW_AXES) > 0)]
    return varying or names[:1]


def _posterior_values(fit: Posterior) -> Mapping[str, np.ndarray]:
    """The draws; or a quadrature's lattice, which stands for the posterior with less noise."""
    if isinstance(fit, SpeciesFit) and fit.lattice:
        return fit.lattice
    return fit.draws


def _chosen_quantity(fit: Posterior, name: str | None) -> str:
    if name is None:
        return varying_quantities(fit, "beta")[0]
    fit._require_quantity(name)
    return name


def _axis_label(name: str) -> str:
    return canvas.printable(name.replace("_", " "))


def _are_whole(values: np.ndarray) -> bool:
    """Whether the values are all whole numbers, apart from the NaN of failed data sets."""
    return not np.any(values % 1 > 0)


def _draw_constant(ax: "Axes", value: float) -> None:
    line = ax.axvline(value, ymax=0.85, color=BLACK, linewidth=1.2)
    ax.set(yticks=[])
    canvas.legend(ax, [LegendEntry(line, f"always {value:g}")], loc="upper right")


def _draw_histogram(
    ax: "Axes", values: Float[np.ndarray, " draws"], estimate: Estimate, level: float
) -> None:
    if _are_whole(values):
        # A whole number covers half a unit on each side, and every bin holds equally many.
        overhang = 0.5
        width = max(1, np.ptp(values) // _BINS)
        edges = np.arange(values.min() - overhang, values.max() + width, width)
    else:
        overhang = 0.0
        edges = np.histogram_bin_edges(values, _BINS)
    heights, _ = np.histogram(values, edges, density=True)
    ax.stairs(heights, edges, fill=True, fc=canvas.colour(0), alpha=0.2)

    # The same bars again, in a darker shade and cut off at the ends of the interval.
    edges_inside = np.clip(edges, estimate.lower - overhang, estimate.upper + overhang)
    interval = ax.stairs(heights, edges_inside, fill=True, fc=canvas.colour(0), alpha=0.45)
    mean = ax.axvline(float(estimate.mean), ymax=0.85, color=BLACK, linewidth=1.2)
    ax.margins(y=0.2)
    ax.set(yticks=[], ylabel="posterior density")
    entries = [
        LegendEntry(mean, "mean"),
        LegendEntry(interval, f"{canvas.percent(level)} interval"),
    ]
    canvas.legend(ax, entries, loc="upper right", ncols=2, borderaxespad=0)


def _draw_intervals(ax: "Axes", estimate: Estimate, names: tuple[str, ...] | None) -> None:
    """A row for each data set of a batch, from the top down."""
    count = np.size(estimate.mean)
    rows = np.arange(count)
    if count <= MOST_NAMED:
        line_width = 1.5
        dot_size = 4.0
        named_rows = rows
    else:
        line_width = 0.6
        dot_size = 1.5
        named_rows = rows[:: math.ceil(count / _NAMES_OF_LARGE_BATCH)]
        ax.set_ylabel("sample")
    ax.hlines(rows, estimate.lower, estimate.upper, color=canvas.colour(0), lw=line_width)
    ax.plot(estimate.mean, rows, "o", color=BLACK, markersize=dot_size)
    ax.set_ylim(count - 0.5, -0.5)
    labels = [canvas.printable(names[row] if names else row) for row in named_rows]
    ax.set_yticks(named_rows, labels, fontsize="small", **PLAIN_TEXT)
