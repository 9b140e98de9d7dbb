"""Plots of species counts: the fitted spectrum, and the accumulation curve."""

from typing import Any

import numpy as np

from cgpy.errors import InputError
from cgpy.plots import canvas
from cgpy.plots.canvas import INK, STRAY, Axes
from cgpy.runtime.checks import whole_number
from cgpy.species import SpeciesFit
from cgpy.species.accumulation import accumulation_curve
from cgpy.species.rare.result import RareSpeciesFit
from cgpy.spectrum import Spectrum


def spectrum(
    fit: SpeciesFit | RareSpeciesFit, *, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The species seen 1 to 10 times against the fit's, with the structural singletons marked.

    The scale is the square root, on which Poisson noise has one size at every height.
    """
    canvas.expect(fit, SpeciesFit, RareSpeciesFit)
    check, structural = fit.check(level=level), fit.structural_singletons().mean
    r, observed, (mean, lower, upper) = check.frequency, check.observed, check.expected
    ax = canvas.axes(ax)
    ordinary = observed - np.where(r == 1, structural, 0)
    entries: list[Any] = [(ax.bar(r, ordinary, color=canvas.colour(0), alpha=0.45), "observed")]
    if structural > 0:
        bar = ax.bar(1, structural, bottom=ordinary[0], color=STRAY, alpha=0.85)
        figure = f"{structural:,.{0 if structural >= 10 else 1}f}"
        entries.append((bar, f"structural singletons: about {figure} of {observed[0]:,.0f}"))
    ranges = ax.vlines(r, lower, upper, color=INK, linewidth=1.2)
    [dots] = ax.plot(r, mean, "o", color=INK, markersize=4)
    entries.append(((ranges, dots), f"fitted, with {100 * level:g}% interval"))

    top = 1.15 * max(observed.max(), upper.max(), 1)
    ax.set_yscale("function", functions=(_root, lambda y: y * np.abs(y)))
    ticks = _root_ticks(top)
    ax.set_yticks(ticks, [canvas.compact(tick) for tick in ticks])
    ax.set(xticks=r, ylim=(0, top), xlabel="times seen", ylabel="species (square-root scale)")
    canvas.legend(ax, entries, loc="upper right")
    return ax


def _root(y: np.ndarray) -> np.ndarray:
    return np.sign(y) * np.sqrt(np.abs(y))


def _root_ticks(top: float) -> list[float]:
    """Round numbers that are well apart on the square-root scale."""
    ticks = [0.0]
    for tick in np.outer(10.0 ** np.arange(17), [1, 2, 5]).ravel():
        if tick <= top and np.sqrt(tick) - np.sqrt(ticks[-1]) >= np.sqrt(top) / 14:
            ticks.append(tick)
    return ticks


def accumulation(
    sample: Spectrum | SpeciesFit | RareSpeciesFit,
    size: int | None = None,
    *,
    by: str = "size",
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """`accumulation_curve` with its band: solid up to the sample, and dashed beyond it.

    Args:
        sample: One sample, or a batch for a curve each. The `SpeciesFit` of one sample adds its
            own prediction to the recommended one.
        size: The observations at which the curves end; by default twice each sample's.
        by: "size" or "coverage", the horizontal axis.
    """
    canvas.expect(sample, Spectrum, SpeciesFit, RareSpeciesFit, batch=True)
    if by not in ("size", "coverage"):
        raise InputError(f'by must be "size" or "coverage"; got {by!r}')
    size = None if size is None else whole_number("size", size, 1)
    fit = sample if isinstance(sample, SpeciesFit) else None
    data = sample if isinstance(sample, Spectrum) else sample.sample
    names = (data.names or range(len(data))) if data.batch_shape else [""]
    samples = zip(names, data if data.batch_shape else [data], strict=True)
    curves = [
        (name, accumulation_curve(one, _sizes(one.n, size or 2 * one.n), level=level))
        for name, one in samples
        if one.n
    ]
    if not curves:
        raise InputError("there are no observations to plot")

    ax = canvas.axes(ax)
    drawn = [_curve(ax, table, by, canvas.colour(i)) for i, (_, table) in enumerate(curves)]
    if data.batch_shape:
        entries = [(artists[0], name) for artists, (name, _) in zip(drawn, curves, strict=True)]
    else:
        kinds = "rarefied", "observed", f"extrapolated, with {100 * level:g}% interval"
        entries = list(zip(drawn[0], kinds, strict=True))
        if size is not None and size <= data.n:
            (solid, dot, (band, _)), reached = drawn[0], bool(size == data.n)
            entries = [((band, solid), f"rarefied, with {100 * level:g}% interval")]
            entries += [(dot, "observed")] * reached
        elif fit is not None and by == "size":
            entries.append((_prediction(ax, fit, size or 2 * data.n, level), "the paper's model"))
    if len(entries) <= len(canvas.COLOURS):
        canvas.legend(ax, entries, loc="best")
    ax.set(xlabel="observations" if by == "size" else "coverage", ylabel="species")
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    for axis in [ax.xaxis, ax.yaxis] if by == "size" else [ax.yaxis]:
        canvas.count_ticks(axis)
    return ax


def _sizes(n: int, last: int) -> np.ndarray:
    """Closest where the curve bends most: at its start, and just past the sample."""
    steps = np.linspace(0, 1, 25)
    sizes = np.append(1 + (min(n, last) - 1) * steps**3, n + (last - n) * steps**2 * (last > n))
    return np.unique(np.minimum(sizes.round(), last))


def _curve(ax: Axes, table: Any, by: str, colour: str) -> tuple[Any, Any, Any]:
    kind = table["kind"]
    band = ax.fill_between(table[by], table["lower"], table["upper"], color=colour, alpha=0.2, lw=0)
    parts = {"-": kind != "extrapolated", "o": kind == "observed", "--": kind != "rarefied"}
    solid, dot, dashed = (
        ax.plot(table[by][rows], table["species"][rows], style, color=colour, zorder=3)[0]
        for style, rows in parts.items()
    )
    return solid, dot, (band, dashed)


def _prediction(ax: Axes, fit: SpeciesFit, last: int, level: float) -> tuple[Any, Any]:
    n, k = fit.sample.n, fit.sample.k
    m = np.unique(((last - n) * np.linspace(0, 1, 11) ** 2).round())
    mean, lower, upper = fit.predict(m, level=level)
    band = ax.fill_between(n + m, k + lower, k + upper, color=STRAY, alpha=0.15, lw=0)
    return band, ax.plot(n + m, k + mean, ":", color=STRAY)[0]
