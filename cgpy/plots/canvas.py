"""What the plots share: axes, colours, legends, and the checks of what is to be drawn.

Matplotlib is optional, so it is imported only when a plot is drawn, and its types are quoted.
"""

import re
import textwrap
from collections.abc import Sequence
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from cgpy.errors import InputError
from cgpy.inference.status import describe_trouble
from cgpy.mixture import MixtureFit
from cgpy.results.fit import Fit
from cgpy.runtime.extras import require
from cgpy.species import RareSpeciesFit, SpeciesFit

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.container import Container
    from matplotlib.figure import Figure, SubFigure

# The first five and the contaminants' are Okabe and Ito's, for readers with any colour vision.
COLOURS = ("#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#8c6d31", "#5e4fa2", "#999933")
CONTAMINANT_COLOUR = "#d55e00"
BLACK = "#222222"
GREY = "#999999"

PLAIN_TEXT: dict[str, Any] = {"parse_math": False, "usetex": False}
"""The properties of any text that comes from a user, so that none of it is set as mathematics."""

_LONGEST_NAME = 60
_UNITS = {"T": 1e12, "G": 1e9, "M": 1e6}


class LegendEntry(NamedTuple):
    """Something that was drawn, or several things to overlay, and its name in the legend."""

    handle: "Artist | Container | tuple[Artist, ...]"
    name: object


def matplotlib(module: str) -> ModuleType:
    """One of matplotlib's modules, such as "ticker"; or an error that says how to install it."""
    return require(f"matplotlib.{module}", "plots")


def new_figure(width: float, height: float) -> "Figure":
    """A pyplot figure of that size in inches, which a notebook or `pyplot.show` displays."""
    return matplotlib("pyplot").figure(figsize=(width, height), layout="constrained")


def prepare_axes(ax: "Axes | None", fit: object = None) -> "Axes":
    """The user's axes or new ones, without their top and right borders, for a plot of `fit`."""
    if ax is None:
        ax = new_figure(6.4, 4.2).subplots()
    ax.spines[["top", "right"]].set_visible(False)
    if isinstance(fit, Fit):
        mark_failure(ax.figure, fit)
    return ax


def colour(index: int) -> str:
    """The colour of a curve or cluster. After the last one they start again."""
    return COLOURS[index % len(COLOURS)]


def printable(name: object) -> str:
    """A name with its control characters as escapes, and without its middle if it is long."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(name))
    if len(text) <= _LONGEST_NAME:
        return text
    half = _LONGEST_NAME // 2 - 1
    return f"{text[:half]}...{text[-half:]}"


def percent(level: float) -> str:
    """A probability as a legend gives it, such as "90%"."""
    return f"{100 * level:g}%"


def legend(
    ax: "Axes", entries: Sequence[LegendEntry], *, frameon: bool = False, **options: Any
) -> None:
    """Add a legend whose names are plain text. The options are those of `Axes.legend`."""
    handles = [entry.handle for entry in entries]
    # Matplotlib leaves out a name with a leading underscore, so the names go in afterwards.
    placeholders = ["name"] * len(entries)
    box = ax.legend(handles, placeholders, fontsize="small", frameon=frameon, **options)
    for text, entry in zip(box.get_texts(), entries, strict=True):
        text.set(text=printable(entry.name), **PLAIN_TEXT)


def mark_failure(figure: "Figure | SubFigure", fit: Fit) -> None:
    """Say on the figure, in red, if the run is not to be trusted or the model misfits."""
    trouble = describe_trouble(fit.status, fit.names) or fit._misfit
    if trouble:
        without_advice = re.split(r": run longer| \(it expects", trouble)[0]
        fault = textwrap.shorten(without_advice, 160, placeholder="...")
        plain = "".join(filter(str.isprintable, f"Do not rely on this fit: {fault}"))
        figure.suptitle(plain, color=CONTAMINANT_COLOUR, size="small", wrap=True, **PLAIN_TEXT)


def use_count_ticks(axis: "Axis") -> None:
    """Put an axis's ticks at round whole numbers, and label them by `count_label`."""
    # Side by side, matplotlib's own number of ticks leaves too little room for 35,000 and the like.
    is_horizontal = axis is axis.axes.xaxis
    bins = 6 if is_horizontal else "auto"
    ticker = matplotlib("ticker")
    locator = ticker.MaxNLocator(bins, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    axis.set_major_locator(locator)
    axis.set_major_formatter(lambda value, _: count_label(value))


def count_label(count: float) -> str:
    """A count as "35,000", or from a million as "2.5M" if two decimals give it exactly."""
    for unit, size in _UNITS.items():
        if abs(count) >= size and count % (size / 100) == 0:
            return f"{count / size:,g}{unit}"
    return f"{count:,.0f}"


def require_type(value: object, *kinds: type) -> None:
    """Refuse anything but one of `kinds`."""
    if not isinstance(value, kinds):
        wanted = " or a ".join(kind.__name__ for kind in kinds)
        raise InputError(f"this plot needs a {wanted}, not {type(value).__name__}")


def require_one_data_set(fit: SpeciesFit | RareSpeciesFit | MixtureFit) -> None:
    """Refuse a batch, and a data set that could not be fitted."""
    if fit.batch_shape:
        raise InputError("this plot shows one data set, not a batch: pass fit[0], say")
    n = fit.n if isinstance(fit, MixtureFit) else fit.sample.n
    if not n:
        raise InputError(f"this data set could not be fitted: {fit.status}")
