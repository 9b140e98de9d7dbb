"""Plots of a mixture: its clusters, outliers and density, and which points go together."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from cgpy.errors import InputError, warn
from cgpy.mixture import MixtureFit
from cgpy.mixture.inputs.points import column_indices
from cgpy.mixture.partitions import summaries
from cgpy.plots import canvas
from cgpy.plots.canvas import COLOURS, GREY, INK, STRAY, VERBATIM, Axes

_CONTOURS = (0.9, 0.75, 0.5, 0.25)
_MOST_IN_MATRIX = 1000
_MOST_AS_VECTORS = 5000


def clusters(
    fit: MixtureFit, columns: Any = None, *, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The points by their cluster in `partition()`, the outliers, and the posterior mean density.

    In two columns the contours enclose 25%, 50%, 75% and 90% of the density. In one, the density
    is a curve with a band of probability `level`.

    Args:
        columns: One or two, each by name or index; by default the first two.
    """
    canvas.expect(fit, MixtureFit)
    d = fit.points.shape[1]
    kept = list(range(d))[:2] if columns is None else column_indices(columns, d, fit.columns)
    if len(kept) > 2:
        raise InputError(f"a plot has room for one or two columns; got {columns!r}")
    points, blocks = fit.points[:, kept], np.where(fit.outliers(), -1, fit.partition())
    discrete = fit.kernel not in ("full", "diagonal") and not np.any(points % 1)
    grids = [_grid(x, blocks >= 0, 240 if len(kept) == 1 else 56, discrete) for x in points.T]
    try:
        density = fit.density(np.stack(np.meshgrid(*grids), -1), columns=kept, level=level)
    except InputError as error:
        if isinstance(fit.kernel, str):
            raise
        density = None
        warn(f"drew no density: {error}")

    ax, entries = canvas.axes(ax), []
    # Contours would end the axes at their grid, cutting in half the markers of counts of 0.
    ax.use_sticky_edges = not discrete
    names = [canvas.shown(fit.columns[j] if fit.columns else f"column {j}") for j in kept]
    ax.set_xlabel(names[0], **VERBATIM)
    if len(kept) == 2:
        ax.set_ylabel(names[1], **VERBATIM)
        if density is not None:
            _contours(ax, grids, density.mean)
    else:
        ax.set_ylabel("probability" if discrete else "density")
        if density is not None:
            band = ax.fill_between(grids[0], density.lower, density.upper, fc=GREY, alpha=0.3)
            [line] = ax.plot(grids[0], density.mean, color=INK, linewidth=1.2)
            entries.append(((band, line), f"density, with {100 * level:g}% band"))
        height = 1 if density is None else density.upper.max()
        strip = -height * np.random.default_rng(0).uniform(0.03, 0.1, len(points))
        points = np.column_stack([points, strip])
        ticks = canvas.matplotlib("ticker").AutoLocator().tick_values(0, height)
        ax.set_yticks([] if density is None else ticks[ticks <= height])
    # Without a frame, the legend's markers would pass for points.
    canvas.legend(ax, _scatter(ax, points, blocks) + entries, loc="best", frameon=True)
    return ax


def _grid(x: np.ndarray, clustered: np.ndarray, size: int, discrete: bool) -> np.ndarray:
    """Finest where the clusters are, however far off the outliers lie."""

    def across(values: np.ndarray, count: int) -> np.ndarray:
        margin = 0.12 * (np.ptp(values) or 1)
        return np.linspace(values.min() - margin, values.max() + margin, count)

    fine, coarse = across(x[clustered] if clustered.any() else x, size), across(x, size // 2)
    grid = np.append(fine, coarse[(coarse < fine[0]) | (coarse > fine[-1])])
    if discrete:
        grid = np.maximum(np.append(grid, x.max() + 1).round(), min(x.min(), 0))
    return np.unique(grid)


def _contours(ax: Axes, grids: list[np.ndarray], density: Float[np.ndarray, "y x"]) -> None:
    order = np.argsort(-density, axis=None)
    area = np.outer(np.gradient(grids[1]), np.gradient(grids[0]))
    mass, heights = np.cumsum((density * area).ravel()[order]), density.ravel()[order]
    levels = np.unique([np.interp(share, mass, heights) for share in _CONTOURS if share < mass[-1]])
    if len(levels):
        ax.contour(*grids, density, levels, colors=GREY, linewidths=0.8, zorder=1)


def _scatter(
    ax: Axes, points: Float[np.ndarray, "n 2"], blocks: Int[np.ndarray, " n"]
) -> list[tuple[Any, str]]:
    """The legend's entries."""
    size = float(np.clip(6000 / len(points), 3, 20))
    style: Any = {"s": size, "lw": 0, "alpha": 0.8, "rasterized": len(points) > _MOST_AS_VECTORS}
    groups = [(blocks == j, colour, f"cluster {j}") for j, colour in enumerate(COLOURS)]
    groups.append((blocks >= len(COLOURS), GREY, "smaller clusters"))
    entries = [
        (ax.scatter(*points[own].T, color=colour, zorder=2, **style), f"{name} ({own.sum():,})")
        for own, colour, name in groups
        if own.any()
    ]
    if (alone := blocks < 0).any():
        x, y = points[alone].T
        crosses = ax.scatter(x, y, s=32, color=STRAY, marker="x", lw=1.4, zorder=3)
        entries.append((crosses, f"outliers ({alone.sum():,})"))
    return entries


def similarity(fit: MixtureFit, *, ax: Axes | None = None) -> Axes:
    """The probability that two points share a cluster, with the points in order of their cluster.

    Within a cluster the surest come first. Of over 1,000 points, 1,000 are shown, evenly spaced.
    """
    canvas.expect(fit, MixtureFit)
    order = np.lexsort([fit.uncertainty(), fit.partition()])
    n = len(order)
    order = order[np.linspace(0, n - 1, min(n, _MOST_IN_MATRIX)).round().astype(int)]
    matrix = summaries.similarity(fit.labels[..., order].reshape(-1, len(order)))
    ax = canvas.axes(ax)
    image = ax.imshow(matrix, cmap="Blues", vmin=0, vmax=1, extent=(0, n, n, 0))
    bar = ax.inset_axes((1.04, 0, 0.04, 1))
    ax.figure.colorbar(image, cax=bar, label="probability of sharing a cluster")
    ax.spines[:].set_visible(True)
    ax.set_xlabel("points, by cluster; outliers last")
    for axis in ax.xaxis, ax.yaxis:
        canvas.count_ticks(axis)
    return ax
