"""Plots of a mixture: its clusters, outliers and density, and which points go together."""

from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Bool, Float, Int

from cgpy.errors import InputError, warn
from cgpy.mixture import MixtureFit
from cgpy.mixture.components.observed import Observed
from cgpy.mixture.inputs.new_points import Columns, column_indices
from cgpy.mixture.partitions import summaries
from cgpy.mixture.prediction.predictive import Density
from cgpy.plots import canvas
from cgpy.plots.canvas import BLACK, COLOURS, CONTAMINANT_COLOUR, GREY, PLAIN_TEXT, LegendEntry
from cgpy.plots.views import best_columns

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_CONTOUR_MASSES = (0.9, 0.75, 0.5, 0.25)
_CURVE_GRID_SIZE = 240
_CONTOUR_GRID_SIZE = 56
_MOST_IN_MATRIX = 1000
_MOST_AS_VECTORS = 5000
"""More points than this are drawn as pixels, which keeps an SVG or PDF file small."""


def clusters(
    fit: MixtureFit,
    columns: Columns | None = None,
    *,
    merge: str = "modes",
    count: int | None = None,
    level: float = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the points by their group in `fit.groups()`, with the posterior mean density.

    The outliers are crosses. In two columns, contours enclose 25%, 50%, 75% and 90% of their
    marginal density. In one column the density is a curve with a band, above a strip of the points.
    A point that is an outlier in other columns can lie in the middle. A transformed column is drawn
    on the scale of its transform, and a point with a gap in these columns is not drawn.

    Args:
        fit: The fit of one data set, from `fit_mixture`.
        columns: One or two columns, each by name or index; by default the two that best separate
            the groups.
        merge: "modes", "connected" or "none", as for `fit.groups`.
        count: A number of groups, as for `fit.groups`.
        level: The posterior probability of the band, in one column.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If `fit` is of another kind, a batch or a failure, or `columns` is invalid.

    Example:
        >>> import numpy as np
        >>> from matplotlib.figure import Figure
        >>> import cgpy
        >>> simulated = np.random.default_rng(0).normal(size=(101, 2))
        >>> simulated += np.repeat([[-6, 0], [6, 0], [0, 25]], [60, 40, 1], axis=0)
        >>> fit = cgpy.fit_mixture(simulated, seed=0)
        >>> ax = cgpy.plots.clusters(fit, ax=Figure().subplots())
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['group 0 (60)', 'group 1 (40)', 'outliers (1)']
    """
    canvas.require_type(fit, MixtureFit)
    canvas.require_one_data_set(fit)
    labels = fit.groups(merge, count=count)
    kept = _plotted_columns(fit, columns, labels)
    points = shown_values(fit)[:, kept]
    is_gaussian = fit.kernel in ("full", "diagonal")
    discrete = not is_gaussian and not np.any(points % 1)
    grid_size = _CURVE_GRID_SIZE if len(kept) == 1 else _CONTOUR_GRID_SIZE
    grids = [_grid(x, labels >= 0, grid_size, discrete) for x in fit._sampled_points.T[kept]]
    density = _density_or_warning(fit, grids, kept, level)

    ax = canvas.prepare_axes(ax, fit)
    # Contours would end the axes at their grid, cutting in half the markers of counts of 0.
    ax.use_sticky_edges = not discrete
    density_entries = []
    if len(kept) == 2:
        if density is not None:
            _draw_contours(ax, grids[0], grids[1], density.mean)
    else:
        ax.set_ylabel("probability" if discrete else "density")
        if density is None:
            height = 1.0
            ax.set_yticks([])
        else:
            height = density.upper.max()
            density_entries.append(_draw_density_curve(ax, grids[0], density, level))
        # The points lie in a strip below zero, at random depths so that fewer of them overlap.
        depths = height * np.random.default_rng(0).uniform(0.03, 0.1, len(points))
        points = np.column_stack([points, -depths])
    point_entries = draw_points(ax, points, labels)
    for axis, column in zip((ax.xaxis, ax.yaxis), kept, strict=False):
        label_axis(axis, fit, column)
    # Without a frame, the legend's markers would pass for points.
    canvas.legend(ax, point_entries + density_entries, loc="best", frameon=True)
    return ax


def _plotted_columns(
    fit: MixtureFit, columns: Columns | None, labels: Int[np.ndarray, " n"]
) -> list[int]:
    d = fit.points.shape[1]
    if columns is None:
        return best_columns(fit._sampled_points, labels)
    kept = column_indices(columns, d, fit.columns)
    if len(kept) > 2:
        raise InputError(f"a plot has room for one or two columns; got {columns!r}")
    return kept


def shown_values(fit: MixtureFit) -> Float[np.ndarray, "n d"]:
    """The points on the scale of the model, with NaN for a gap."""
    points = fit._modelled_points
    return points.values if isinstance(points, Observed) else points


def label_axis(axis: "Axis", fit: MixtureFit, column: int, is_named: bool = True) -> None:
    """Name a drawn axis. If its column is transformed, its ticks show the original units."""
    if is_named:
        name = fit.columns[column] if fit.columns else f"column {column}"
        axis.set_label_text(canvas.printable(name), **PLAIN_TEXT)
    if fit._table.transform is None or not fit._table.transform.kinds[column]:
        return
    transform = fit._table.transform.of([column])
    if transform.kinds == ("angle",):
        axis.set_major_formatter(lambda x, _: f"{transform.wrapped(np.array([[x]])).item():g}")
        return
    axis.axes.autoscale_view()
    low, high = axis.get_view_interval()
    ends = transform.backward(np.array([[low], [high]]))[:, 0]
    powers = 10.0 ** (np.floor(np.log10(np.abs(ends).max())) - np.arange(30))
    # The roundest numbers come first, and take the places that they can.
    sizes = np.concatenate([powers, 3 * powers, 2 * powers, 5 * powers])
    evenly = canvas.matplotlib("ticker").MaxNLocator(5).tick_values(*ends)
    candidates = np.concatenate([[0], np.outer(sizes, [1, -1]).ravel(), evenly])
    ticks: dict[float, str] = {}
    for value, place in zip(candidates, transform.forward(candidates[:, None])[:, 0], strict=True):
        if low <= place <= high and all(abs(place - x) > (high - low) / 7 for x in ticks):
            ticks[place] = f"{value:g}"
    axis.set_ticks(list(ticks), list(ticks.values()))


def _grid(
    x: Float[np.ndarray, " n"], clustered: Bool[np.ndarray, " n"], size: int, discrete: bool
) -> Float[np.ndarray, " grid"]:
    """A grid over one column, finest where the clusters are, however far off the outliers lie."""

    def across(values: np.ndarray, count: int) -> np.ndarray:
        margin = 0.12 * (np.ptp(values) or 1)
        return np.linspace(values.min() - margin, values.max() + margin, count)

    fine = across(x[clustered] if clustered.any() else x, size)
    coarse = across(x, size // 2)
    is_beyond_fine = (coarse < fine[0]) | (coarse > fine[-1])
    grid = np.append(fine, coarse[is_beyond_fine])
    if discrete:
        # Whole numbers to beyond the largest point, and none below 0 unless a point is.
        grid = np.append(grid, x.max() + 1).round()
        grid = np.maximum(grid, min(x.min(), 0))
    return np.unique(grid)


def _density_or_warning(
    fit: MixtureFit, grids: list[np.ndarray], columns: list[int], level: float
) -> Density | None:
    """The density on the product of the grids. A user's own kernel may have no such marginal."""
    mesh = np.stack(np.meshgrid(*grids), axis=-1)
    try:
        fields = fit._modelled_density(mesh.reshape(-1, len(columns)), columns, level)
        return Density(*fields.reshape(-1, *(len(grid) for grid in reversed(grids))))
    except InputError as error:
        if isinstance(fit.kernel, str):
            raise
        warn(f"drew no density: {error}")
        return None


def _draw_density_curve(
    ax: "Axes", grid: Float[np.ndarray, " grid"], density: Density, level: float
) -> LegendEntry:
    band = ax.fill_between(grid, density.lower, density.upper, fc=GREY, alpha=0.3)
    [line] = ax.plot(grid, density.mean, color=BLACK, linewidth=1.2)
    # The ticks start at 0, so that the strip of points below the curve has none.
    height = density.upper.max()
    ticks = canvas.matplotlib("ticker").AutoLocator().tick_values(0, height)
    ax.set_yticks(ticks[ticks <= height])
    return LegendEntry((band, line), f"density, with {canvas.percent(level)} band")


def _draw_contours(
    ax: "Axes",
    x: Float[np.ndarray, " x"],
    y: Float[np.ndarray, " y"],
    density: Float[np.ndarray, "y x"],
) -> None:
    """Contours of the regions of highest density that hold `_CONTOUR_MASSES`."""
    cell_areas = np.outer(np.gradient(y), np.gradient(x))
    highest_first = np.argsort(-density, axis=None)
    heights = density.ravel()[highest_first]
    mass_above = np.cumsum((density * cell_areas).ravel()[highest_first])
    # The grid may hold less than a contour's mass, and that contour is then left out.
    masses = [mass for mass in _CONTOUR_MASSES if mass < mass_above[-1]]
    if masses:
        levels = np.unique(np.interp(masses, mass_above, heights))
        ax.contour(x, y, density, levels, colors=GREY, linewidths=0.8, zorder=1)


def draw_points(
    ax: "Axes", points: Float[np.ndarray, "n 2"], labels: Int[np.ndarray, " n"], scale: float = 1
) -> list[LegendEntry]:
    """The largest groups in a colour each, the others in grey, and the outliers as crosses."""
    area = scale * float(np.clip(6000 / len(points), 3, 20))
    as_pixels = len(points) > _MOST_AS_VECTORS
    groups = [(f"group {j}", colour, labels == j) for j, colour in enumerate(COLOURS)]
    groups.append(("smaller groups", GREY, labels >= len(COLOURS)))

    entries = []
    for name, colour, is_member in groups:
        if is_member.any():
            x, y = points[is_member].T
            dots = ax.scatter(
                x, y, s=area, color=colour, lw=0, alpha=0.8, zorder=2, rasterized=as_pixels
            )
            entries.append(LegendEntry(dots, f"{name} ({len(x):,})"))
    is_outlier = labels < 0
    if is_outlier.any():
        x, y = points[is_outlier].T
        # A background of noise must not hide the groups.
        size = scale * float(np.clip(1200 / len(x), 6, 32))
        crosses = ax.scatter(
            x, y, s=size, color=CONTAMINANT_COLOUR, marker="x", lw=np.sqrt(size) / 4, zorder=3
        )
        entries.append(LegendEntry(crosses, f"outliers ({len(x):,})"))
    return entries


def similarity(fit: MixtureFit, *, ax: "Axes | None" = None) -> "Axes":
    """Plot the matrix of posterior probabilities that two points share a cluster.

    The points are in the order of their group in `fit.groups()`, and within a group the surest
    come first. Of over 1,000 points, 1,000 are shown, evenly spaced in that order.

    Args:
        fit: The fit of one data set, from `fit_mixture`.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes, with a colour bar beside them.

    Raises:
        InputError: If `fit` is of another kind, a batch or a failure.

    Example:
        >>> import numpy as np
        >>> from matplotlib.figure import Figure
        >>> import cgpy
        >>> simulated = np.random.default_rng(0).normal(size=(101, 2))
        >>> simulated += np.repeat([[-6, 0], [6, 0], [0, 25]], [60, 40, 1], axis=0)
        >>> fit = cgpy.fit_mixture(simulated, seed=0)
        >>> ax = cgpy.plots.similarity(fit, ax=Figure().subplots())
        >>> ax.images[0].get_array().shape
        (101, 101)
    """
    canvas.require_type(fit, MixtureFit)
    canvas.require_one_data_set(fit)
    # The last key is the first to sort by.
    groups = fit.groups()
    doubt = 1 - fit.membership().max(axis=1)
    order = np.lexsort([doubt, groups, groups < 0])
    n = len(order)
    shown = order[np.linspace(0, n - 1, min(n, _MOST_IN_MATRIX)).round().astype(int)]
    matrix = summaries.similarity(fit.labels[..., shown].reshape(-1, len(shown)))

    ax = canvas.prepare_axes(ax, fit)
    image = ax.imshow(matrix, cmap="Blues", vmin=0, vmax=1, extent=(0, n, n, 0))
    colour_bar_axes = ax.inset_axes((1.04, 0, 0.04, 1))
    ax.figure.colorbar(image, cax=colour_bar_axes, label="probability of sharing a cluster")
    ax.spines[:].set_visible(True)
    ax.set_xlabel("points, by group; outliers last")
    canvas.use_count_ticks(ax.xaxis)
    canvas.use_count_ticks(ax.yaxis)
    return ax
