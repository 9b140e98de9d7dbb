"""Plots of one quantity's posterior, and of its chains."""

from collections.abc import Mapping

import numpy as np

from cgpy.errors import InputError
from cgpy.mixture import MixtureFit
from cgpy.plots import canvas
from cgpy.plots.canvas import INK, VERBATIM, Axes
from cgpy.results.estimate import Estimate, from_draws
from cgpy.results.posterior import DRAW_AXES, Posterior
from cgpy.species import SpeciesFit

_BINS = 40
_MOST_NAMED, _SOME_NAMED = 40, 15


def posterior(
    fit: Posterior, name: str | None = None, *, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The histogram of one of `fit.draws`, with its mean and interval; a batch has a line each.

    By default it is beta, or the first quantity that varies if beta is fixed.
    """
    canvas.expect(fit, SpeciesFit, MixtureFit, batch=bool(getattr(fit, "batch_shape", ())))
    name = _chosen(fit, name)
    values = np.asarray(_points(fit)[name], float)
    estimate = from_draws(values, level, DRAW_AXES)._replace(mean=fit.mean(name))
    if np.all(np.isnan(values)):
        raise InputError(f"the fit has no draws of {name} to plot")
    ax = canvas.axes(ax)
    if fit.batch_shape:
        _intervals(ax, estimate, fit.names)
    elif np.ptp(values) == 0:
        line = ax.axvline(estimate.lower, ymax=0.85, color=INK, linewidth=1.2)
        ax.set(yticks=[])
        canvas.legend(ax, [(line, f"always {estimate.lower:g}")], loc="upper right")
    else:
        _histogram(ax, values.ravel(), estimate, level)
    ax.set_xlabel(_title(name), **VERBATIM)
    if _whole(values):
        canvas.count_ticks(ax.xaxis)
    else:
        ax.locator_params("x", nbins=5)
    return ax


def trace(fit: Posterior, name: str | None = None, *, ax: Axes | None = None) -> Axes:
    """One of `fit.draws` in the order of sampling, a line a chain. They should overlap."""
    canvas.expect(fit, SpeciesFit, MixtureFit)
    name = _chosen(fit, name)
    chains, ax = fit.draws[name], canvas.axes(ax)
    for i, chain in enumerate(chains):
        ax.plot(np.arange(1, len(chain) + 1), chain, color=canvas.colour(i), lw=0.5, alpha=0.7)
    ax.margins(x=0)
    ax.set_xlabel(f"draw, in {len(chains)} chain{'s' * (len(chains) > 1)}")
    ax.set_ylabel(_title(name), **VERBATIM)
    for axis in [ax.xaxis, ax.yaxis] if _whole(chains) else [ax.xaxis]:
        canvas.count_ticks(axis)
    return ax


def varying(fit: Posterior, *preferred: str) -> list[str]:
    """The quantities that the model does not fix, the preferred first; if none, just the first."""
    values = _points(fit)
    names = [name for name in dict.fromkeys([*preferred, *values]) if name in values]
    return [name for name in names if np.any(np.ptp(values[name], DRAW_AXES) > 0)] or names[:1]


def _points(fit: Posterior) -> Mapping[str, np.ndarray]:
    """A quadrature's lattice has less noise than its draws."""
    return getattr(fit, "lattice", None) or fit.draws


def _chosen(fit: Posterior, name: str | None) -> str:
    if name is None:
        return varying(fit, "beta")[0]
    fit._require_quantity(name)
    return name


def _title(name: str) -> str:
    return canvas.shown(name.replace("_", " "))


def _whole(values: np.ndarray) -> bool:
    return not np.any(values % 1 > 0)


def _histogram(ax: Axes, values: np.ndarray, estimate: Estimate, level: float) -> None:
    low, high, half = values.min(), values.max(), 0.5 * _whole(values)
    if half:
        # Every bin must hold equally many whole numbers.
        step = max(1, (high - low) // _BINS)
        edges = np.arange(low - half, high + step, step)
    else:
        edges = np.histogram_bin_edges(values, _BINS)
    heights, blue = np.histogram(values, edges, density=True)[0], canvas.colour(0)
    ax.stairs(heights, edges, fill=True, fc=blue, alpha=0.2)
    inside = np.clip(edges, estimate.lower - half, estimate.upper + half)
    middle = ax.stairs(heights, inside, fill=True, fc=blue, alpha=0.45)
    mean = ax.axvline(estimate.mean, ymax=0.85, color=INK, linewidth=1.2)
    ax.margins(y=0.2)
    ax.set(yticks=[], ylabel="posterior density")
    entries = [(mean, "mean"), (middle, f"{100 * level:g}% interval")]
    canvas.legend(ax, entries, loc="upper right", ncols=2, borderaxespad=0)


def _intervals(ax: Axes, estimate: Estimate, names: tuple[str, ...] | None) -> None:
    places, named = np.arange(len(estimate.mean)), len(estimate.mean) <= _MOST_NAMED
    ax.hlines(
        places, estimate.lower, estimate.upper, color=canvas.colour(0), lw=1.5 if named else 0.6
    )
    ax.plot(estimate.mean, places, "o", color=INK, markersize=4 if named else 1.5)
    ax.set_ylim(len(places) - 0.5, -0.5)
    ticks = places if named else places[:: -(-len(places) // _SOME_NAMED)]
    labels = [canvas.shown(names[i] if names else i) for i in ticks]
    ax.set_yticks(ticks, labels, fontsize="small", **VERBATIM)
    if not named:
        ax.set_ylabel("sample")
