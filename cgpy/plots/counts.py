"""Plots of species counts: the fitted spectrum, and the accumulation curve."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError
from cgpy.plots import canvas
from cgpy.plots.canvas import BLACK, CONTAMINANT_COLOUR, LegendEntry
from cgpy.runtime.checks import whole_number
from cgpy.species import RareSpeciesFit, SpeciesFit, WholeSpectrumFit
from cgpy.species.diversity.curve import accumulation_curve
from cgpy.spectrum import Spectrum

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

DIVERSITY_LABELS = {0: "species", 1: "effective species (q = 1)", 2: "effective species (q = 2)"}


def spectrum(
    fit: SpeciesFit | RareSpeciesFit, *, level: float = 0.9, ax: "Axes | None" = None
) -> "Axes":
    """Plot the numbers of species seen 1 to 10 times, against those that the fit expects.

    The bars are the data, with the posterior mean of the spurious species marked on each.
    The dots and intervals are those of `fit.check()`, so a bar outside its interval is a misfit.
    The scale is the square root, on which Poisson noise has one size at every height.

    Args:
        fit: The fit of one sample, from `fit_species` or `fit_rare_species`.
        level: The probability of each interval.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If `fit` is of another kind, is a batch, or has no observations.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([9, 4, 2, 2, 1, 1, 1])
        >>> fit = cgpy.fit_species(sample, method="quadrature", seed=0)
        >>> ax = cgpy.plots.spectrum(fit, ax=Figure().subplots())
        >>> ax.get_xlabel()
        'times seen'
    """
    canvas.require_type(fit, SpeciesFit, RareSpeciesFit)
    canvas.require_one_data_set(fit)
    check = fit.check(level=level)
    r = check.frequency
    expected = check.expected
    spurious = np.nan_to_num(_spurious_species(fit, r))
    ordinary = check.observed - spurious

    ax = canvas.prepare_axes(ax, fit)
    bars = ax.bar(r, ordinary, color=canvas.colour(0), alpha=0.45)
    entries = [LegendEntry(bars, "observed")]
    if (has_any := spurious > 0).any():
        marked = ax.bar(
            r[has_any],
            spurious[has_any],
            bottom=ordinary[has_any],
            color=CONTAMINANT_COLOUR,
            alpha=0.85,
        )
        total = spurious.sum()
        kind = "spurious" if has_any[1:].any() else "structural singletons"
        among = check.observed[has_any].sum()
        name = f"{kind}: about {total:,.{0 if total >= 10 else 1}f} of {among:,.0f}"
        entries.append(LegendEntry(marked, name))
    intervals = ax.vlines(r, expected.lower, expected.upper, color=BLACK, linewidth=1.2)
    [dots] = ax.plot(r, expected.mean, "o", color=BLACK, markersize=4)
    entries.append(LegendEntry((intervals, dots), f"fitted, with {canvas.percent(level)} interval"))

    top = 1.15 * max(np.max(check.observed), np.max(expected.upper), 1)
    _use_square_root_scale(ax, top)
    ax.set(xticks=r, ylim=(0, top), xlabel="times seen", ylabel="species (square-root scale)")
    canvas.legend(ax, entries, loc="upper right")
    return ax


def _spurious_species(fit: SpeciesFit | RareSpeciesFit, r: np.ndarray) -> np.ndarray:
    """Their posterior mean at each frequency, or 0 where the fit has no verdict."""
    if not isinstance(fit, WholeSpectrumFit):
        return np.where(r == 1, fit.structural_singletons().mean, 0)
    is_trusted = r >= fit.min_frequency
    return is_trusted * fit.spurious_species(np.maximum(r, fit.min_frequency)).mean


def _use_square_root_scale(ax: "Axes", top: float) -> None:
    """For the vertical axis, with ticks at round numbers that are well apart up to `top`."""
    # Matplotlib also transforms values below the axis, so both functions keep the sign.
    ax.set_yscale(
        "function", functions=(lambda y: np.sign(y) * np.sqrt(np.abs(y)), lambda y: y * np.abs(y))
    )
    round_numbers = np.outer(10.0 ** np.arange(17), [1, 2, 5]).ravel()
    smallest_gap = np.sqrt(top) / 14
    ticks = [0.0]
    for tick in round_numbers[round_numbers <= top]:
        if np.sqrt(tick) - np.sqrt(ticks[-1]) >= smallest_gap:
            ticks.append(tick)
    ax.set_yticks(ticks, [canvas.count_label(tick) for tick in ticks])


class _Curve(NamedTuple):
    """The parts of one sample's drawn accumulation curve."""

    band: "Artist"
    rarefied: "Artist"
    observed: "Artist"
    extrapolated: "Artist"


def accumulation(
    sample: Spectrum | SpeciesFit | RareSpeciesFit,
    size: int | None = None,
    *,
    by: str = "size",
    q: int = 0,
    level: float = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot `accumulation_curve` with its band: solid up to the sample, and dashed beyond it.

    Args:
        sample: One sample, or a batch for a curve each (and a legend, up to 8). A fit stands for
            its sample, but one with `errors` or `min_frequency` for its genuine species. By size,
            the `SpeciesFit` of one sample also adds its own prediction.
        size: The number of observations or sampling units at which the curves end; by default
            twice each sample's.
        by: The horizontal axis: "size", or "coverage" to compare samples of unequal effort.
        q: The order of the Hill number: 0 for the number of species, 1 or 2.
        level: The probability of each band.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If an argument is invalid, or no sample has any observations.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_counts([9, 4, 2, 2, 1, 1, 1])
        >>> ax = cgpy.plots.accumulation(sample, 60, ax=Figure().subplots())
        >>> [text.get_text() for text in ax.get_legend().get_texts()]
        ['rarefied', 'observed', 'extrapolated, with 90% interval']
    """
    canvas.require_type(sample, Spectrum, SpeciesFit, RareSpeciesFit)
    if by not in ("size", "coverage"):
        raise InputError(f'by must be "size" or "coverage"; got {by!r}')
    if size is not None:
        size = whole_number("size", size, 1)
    data = sample if isinstance(sample, Spectrum) else sample.sample
    if np.ndim(q):
        raise InputError(f"a plot has room for one order q; got {q!r}")
    source: Spectrum | RareSpeciesFit = data
    if isinstance(sample, RareSpeciesFit) and (
        isinstance(sample, WholeSpectrumFit) or sample.errors != "singletons"
    ):
        source = sample
    efforts = np.ravel(data.n if data.units is None else data.units * (data.n > 0))
    if isinstance(source, WholeSpectrumFit):
        efforts = np.ravel(np.nan_to_num(source.points["size"]))
    tables = {}
    for position, n in enumerate(efforts.astype(int).tolist()):
        if n:
            one = source[position] if data.batch_shape else source
            sizes = _curve_sizes(n, size or 2 * n)
            tables[position] = accumulation_curve(one, sizes, q=q, level=level)
    if not tables:
        raise InputError("there are no observations to plot")

    ax = canvas.prepare_axes(ax, sample)
    curves = {}
    for count, (position, table) in enumerate(tables.items()):
        curves[position] = _draw_curve(ax, table, by, canvas.colour(count))
    if data.batch_shape:
        names = data.names or range(len(data))
        entries = [LegendEntry(curve.rarefied, names[i]) for i, curve in curves.items()]
    else:
        n = int(efforts[0])
        last = size or 2 * n
        entries = _entries_of_one_curve(curves[0], n, last, level)
        if isinstance(sample, SpeciesFit) and by == "size" and q == 0 and last > n:
            entries.append(_draw_prediction(ax, sample, last, level))
    # With more curves than colours, a legend could not tell them apart.
    if len(entries) <= len(canvas.COLOURS):
        canvas.legend(ax, entries, loc="best")

    effort = "observations" if data.units is None else "sampling units"
    label = DIVERSITY_LABELS[q] if source is data else f"genuine {DIVERSITY_LABELS[q]}"
    ax.set(xlabel=effort if by == "size" else "coverage", ylabel=label)
    ax.set_xlim(left=0)
    ax.set_ylim(bottom=0)
    if by == "size":
        canvas.use_count_ticks(ax.xaxis)
    canvas.use_count_ticks(ax.yaxis)
    return ax


def _curve_sizes(n: int, last: int) -> Float[np.ndarray, " sizes"]:
    """Sizes from 1 to `last`, closest where the curve bends most: at 1, and just past n."""
    steps = np.linspace(0, 1, 25)
    rarefied = 1 + (min(n, last) - 1) * steps**3
    extrapolated = n + max(last - n, 0) * steps**2
    sizes = np.append(rarefied, extrapolated).round()
    return np.unique(np.minimum(sizes, last))


def _draw_curve(ax: "Axes", table: "pd.DataFrame", by: str, colour: str) -> _Curve:
    """Draw a table from `accumulation_curve`."""

    def draw(rows: "pd.Series", style: str) -> "Artist":
        [line] = ax.plot(table[by][rows], table["species"][rows], style, color=colour, zorder=3)
        return line

    band = ax.fill_between(table[by], table["lower"], table["upper"], color=colour, alpha=0.2, lw=0)
    # Both lines include the observed point, so that they meet there.
    return _Curve(
        band=band,
        rarefied=draw(table["kind"] != "extrapolated", "-"),
        observed=draw(table["kind"] == "observed", "o"),
        extrapolated=draw(table["kind"] != "rarefied", "--"),
    )


def _entries_of_one_curve(curve: _Curve, n: int, last: int, level: float) -> list[LegendEntry]:
    """The legend names the parts that a curve ending at `last` has."""
    with_interval = f"with {canvas.percent(level)} interval"
    observed = LegendEntry(curve.observed, "observed")
    if last > n:
        extrapolated = (curve.band, curve.extrapolated)
        return [
            LegendEntry(curve.rarefied, "rarefied"),
            observed,
            LegendEntry(extrapolated, f"extrapolated, {with_interval}"),
        ]
    entries = [LegendEntry((curve.band, curve.rarefied), f"rarefied, {with_interval}")]
    if last == n:
        entries.append(observed)
    return entries


def _draw_prediction(ax: "Axes", fit: SpeciesFit, last: int, level: float) -> LegendEntry:
    """Draw the k species seen plus the new ones that the fit predicts in m more observations."""
    n = fit.sample.n
    k = fit.sample.k
    m = np.unique(((last - n) * np.linspace(0, 1, 11) ** 2).round())
    new = fit.predict(m, level=level)
    colour = CONTAMINANT_COLOUR
    band = ax.fill_between(n + m, k + new.lower, k + new.upper, color=colour, alpha=0.15, lw=0)
    [line] = ax.plot(n + m, k + new.mean, ":", color=colour)
    return LegendEntry((band, line), "the paper's model")
