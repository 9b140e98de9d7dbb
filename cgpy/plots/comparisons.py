"""The plot of a comparison between groups of samples."""

from typing import TYPE_CHECKING, Any

import numpy as np

from cgpy.errors import InputError
from cgpy.plots import canvas
from cgpy.plots.canvas import BLACK, PLAIN_TEXT
from cgpy.plots.counts import DIVERSITY_LABELS
from cgpy.species import GroupComparison

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HALF_WIDTH = 0.25
_MOST_UPRIGHT_CHARACTERS = 36


def comparison(
    result: GroupComparison, q: int | None = None, *, ax: "Axes | None" = None
) -> "Axes":
    """Plot each sample's diversity at the common coverage, by group, with each group's mean.

    A sample has its own interval. The pairs of groups that differ are named above the plot.

    Args:
        result: That of `compare`.
        q: One of the orders that were compared; by default the first.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If `result` is of another kind, or does not have that order.

    Example:
        >>> import numpy as np
        >>> from matplotlib.figure import Figure
        >>> import cgpy
        >>> rng = np.random.default_rng(0)
        >>> simulated = [rng.poisson(rng.gamma(1, 5, k)) for k in [100, 100, 100, 200, 200, 200]]
        >>> result = cgpy.compare(cgpy.Spectrum.from_counts(simulated), list("aaabbb"))
        >>> cgpy.plots.comparison(result, ax=Figure().subplots()).get_title("right")
        'differ: a and b'
    """
    canvas.require_type(result, GroupComparison)
    q = result.q[0] if q is None else q
    if q not in result.q:
        raise InputError(f"q must be among the orders that were compared, {result.q}; got {q!r}")
    means, lower, upper = result.estimates[:, :, result.q.index(q)]
    names = list(dict.fromkeys(result.groups))

    ax = canvas.prepare_axes(ax)
    for place, name in enumerate(names):
        is_member = np.array(result.groups) == name
        x = place + np.linspace(-_HALF_WIDTH, _HALF_WIDTH, is_member.sum() + 2)[1:-1]
        ax.vlines(x, lower[is_member], upper[is_member], color=canvas.colour(place), alpha=0.6)
        ax.plot(x, means[is_member], "o", color=canvas.colour(place), markersize=5)
        ax.hlines(means[is_member].mean(), place - _HALF_WIDTH, place + _HALF_WIDTH, color=BLACK)
    labels = [canvas.printable(name) for name in names]
    is_crowded = sum(map(len, labels)) > _MOST_UPRIGHT_CHARACTERS
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if is_crowded else {}
    ax.set_xticks(range(len(names)), labels, **slant, **PLAIN_TEXT)
    ax.set(xlim=(-0.5, len(names) - 0.5), ylim=(0, None), ylabel=DIVERSITY_LABELS[q])
    ax.set_xlabel(f"samples at {100 * result.coverage:.4g}% coverage, and their means")
    ax.set_title(_verdict(result, q), loc="right", fontsize="small", **PLAIN_TEXT)
    return ax


def _verdict(result: GroupComparison, q: int) -> str:
    table = result.summary()
    pairs = table[table["q"] == q]
    differing = pairs[pairs["differs"]]
    if differing.empty:
        return "no clear difference"
    if len(differing) > 1:
        return f"{len(differing)} of {len(pairs)} pairs differ"
    return canvas.printable(f"differ: {differing['first'].item()} and {differing['second'].item()}")
