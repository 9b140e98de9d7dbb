"""A mixture's groups in every pair of some columns."""

from typing import TYPE_CHECKING

import numpy as np

from cgpy.errors import InputError
from cgpy.mixture import MixtureFit
from cgpy.mixture.inputs.new_points import Columns, column_indices
from cgpy.plots import canvas
from cgpy.plots.canvas import COLOURS
from cgpy.plots.points import draw_points, label_axis, shown_values
from cgpy.plots.views import best_columns

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_COLUMNS_BY_DEFAULT = 5
_MOST_COLUMNS = 10
_INCHES_PER_PANEL = 2.1


def pairs(
    fit: MixtureFit,
    columns: Columns | None = None,
    *,
    merge: str = "modes",
    count: int | None = None,
    figure: "Figure | None" = None,
) -> "Figure":
    """Plot the groups in each pair of columns, with their histograms on the diagonal.

    Args:
        fit: The fit of one data set, from `fit_mixture`.
        columns: Two to ten columns, by name or index. By default all, or the five that best
            separate the groups.
        merge: "modes", "connected" or "none", as for `fit.groups`.
        count: A number of groups, as for `fit.groups`.
        figure: An empty matplotlib figure, which is resized and filled; by default a new one.

    Returns:
        The figure.

    Raises:
        InputError: If `fit` is of another kind, a batch or a failure, or `columns` is invalid.

    Example:
        >>> import numpy as np
        >>> from matplotlib.figure import Figure
        >>> import cgpy
        >>> simulated = np.random.default_rng(0).normal(size=(101, 2))
        >>> simulated += np.repeat([[-6, 0], [6, 0], [0, 25]], [60, 40, 1], axis=0)
        >>> len(cgpy.plots.pairs(cgpy.fit_mixture(simulated, seed=0), figure=Figure()).axes)
        4
    """
    canvas.require_type(fit, MixtureFit)
    canvas.require_one_data_set(fit)
    labels = fit.groups(merge, count=count)
    if columns is None:
        kept = best_columns(fit._sampled_points, labels, _COLUMNS_BY_DEFAULT)
    else:
        kept = column_indices(columns, fit.points.shape[1], fit.columns)
    size = len(kept)
    if not 2 <= size <= _MOST_COLUMNS:
        raise InputError(f"a pair plot needs 2 to {_MOST_COLUMNS} columns; got {size}")
    values = shown_values(fit)[:, kept]

    figure = canvas.new_figure(1, 1) if figure is None else figure
    inches = 1.5 + _INCHES_PER_PANEL * size
    figure.set(size_inches=(inches, inches), layout_engine="constrained")
    grid = figure.add_gridspec(size, size)
    for row, column in np.transpose(np.tril_indices(size)).tolist():
        ax = canvas.prepare_axes(figure.add_subplot(grid[row, column]))
        if row == column:
            x = values[:, row]
            edges = np.histogram_bin_edges(x[np.isfinite(x)], bins=40)
            for group, colour in enumerate(COLOURS[: labels.max() + 1]):
                ax.stairs(np.histogram(x[labels == group], edges)[0], edges, color=colour)
            ax.set_yticks([])
        else:
            entries = draw_points(ax, values[:, [column, row]], labels, scale=0.5)
            label_axis(ax.yaxis, fit, kept[row], is_named=column == 0)
        label_axis(ax.xaxis, fit, kept[column], is_named=row == size - 1)
    corner = figure.add_subplot(grid[0, -1])
    corner.set_axis_off()
    canvas.legend(corner, entries, loc="upper right")
    canvas.mark_failure(figure, fit)
    return figure
