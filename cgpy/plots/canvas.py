"""What the plots share: axes, colours, and names that stay text."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from cgpy.errors import InputError
from cgpy.runtime.extras import require

if TYPE_CHECKING:
    from matplotlib.axes import Axes
else:
    Axes = Any

# Okabe and Ito's colours, which readers with any colour vision can tell apart.
COLOURS = ("#0072b2", "#009e73", "#e69f00", "#cc79a7", "#56b4e9", "#8c6d31", "#5e4fa2", "#999933")
STRAY, INK, GREY = "#d55e00", "#222222", "#999999"
VERBATIM: dict[str, Any] = {"parse_math": False, "usetex": False}
"""The properties of any text that comes from a user."""
_LONGEST_NAME = 60


def matplotlib(module: str) -> Any:
    return require(f"matplotlib.{module}", "plots")


def new_figure(width: float, height: float) -> Any:
    return matplotlib("pyplot").figure(figsize=(width, height), layout="constrained")


def axes(ax: Axes | None) -> Axes:
    ax = new_figure(6.4, 4.2).subplots() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def colour(index: int) -> str:
    return COLOURS[index % len(COLOURS)]


def shown(name: object) -> str:
    """A name with its control characters as escapes, and without its middle if it is long."""
    text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(name))
    half = _LONGEST_NAME // 2 - 1
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}...{text[-half:]}"


def legend(ax: Axes, entries: Sequence[tuple[Any, object]], **options: Any) -> None:
    """From pairs of an artist and a name."""
    # Matplotlib gives a leading underscore a meaning, so the names go in afterwards.
    handles = [handle for handle, _ in entries]
    options.setdefault("frameon", False)
    box = ax.legend(handles, ["name"] * len(entries), fontsize="small", **options)
    for text, (_, name) in zip(box.get_texts(), entries, strict=True):
        text.set(text=shown(name), **VERBATIM)


def count_ticks(axis: Any) -> None:
    # Matplotlib's own number of ticks leaves too little room for labels such as 35,000.
    bins = 6 if axis.axis_name == "x" else "auto"
    axis.set_major_locator(
        matplotlib("ticker").MaxNLocator(bins, integer=True, steps=[1, 2, 5, 10], min_n_ticks=1)
    )
    axis.set_major_formatter(lambda value, _: compact(value))


def compact(count: float) -> str:
    for size, unit in (1e12, "T"), (1e9, "G"), (1e6, "M"):
        if abs(count) >= size and count % (size / 100) == 0:
            return f"{count / size:,g}{unit}"
    return f"{count:,.0f}"


def expect(value: Any, *kinds: type, batch: bool = False) -> None:
    """Refuse anything but one of `kinds`, for a single data set unless a `batch` will do."""
    if not isinstance(value, kinds):
        wanted = " or a ".join(kind.__name__ for kind in kinds)
        raise InputError(f"this plot needs a {wanted}, not {type(value).__name__}")
    if batch:
        return
    status = getattr(value, "status", "")
    if np.ndim(status):
        raise InputError("this plot shows one data set, not a batch: pass fit[0], say")
    sample: Any = getattr(value, "sample", value)
    if not sample.n:
        raise InputError(f"this data set could not be fitted: {status}")
