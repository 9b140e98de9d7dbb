"""Plots that compare models: what priors expect, and how well each model predicts."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError
from cgpy.plots import canvas
from cgpy.plots.canvas import BLACK, GREY, PLAIN_TEXT, LegendEntry
from cgpy.priors import Prior
from cgpy.runtime.checks import whole_number
from cgpy.species import CrossValidation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NAME_OF_FREQUENCY = {None: "species", 1: "singletons", 2: "doubletons"}


def prior_curves(
    priors: Prior | Sequence[Prior] | Mapping[str, Prior],
    n: int = 1000,
    frequency: int | None = None,
    *,
    ax: "Axes | None" = None,
) -> "Axes":
    """Plot the number of species that each prior expects, against the size of the sample.

    The curves are `prior.expected_species`: E K_n, or E M_{n,r} (Example 3 of the paper).

    Args:
        priors: One prior, a list, or a dict by name. Each parameter must be one number.
        n: The number of observations at which the curves end.
        frequency: r, to count only the species seen exactly r times.
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes, with a line for each prior.

    Raises:
        InputError: If there is no prior, or a parameter is left out, a hyperprior or an array.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import cgpy
        >>> plain = cgpy.PitmanYor(sigma=0.2, theta=50.0)
        >>> priors = {"plain": plain, "contaminated": cgpy.Contaminated(plain, beta=0.9)}
        >>> ax = cgpy.plots.prior_curves(priors, frequency=1, ax=Figure().subplots())
        >>> ax.get_ylabel()
        'expected singletons'
    """
    named_priors = _named_priors(priors)
    n = whole_number("n", n, 1)
    if frequency is not None:
        frequency = whole_number("frequency", frequency, 1)
    # The sizes are closest at the start, where the curves bend most.
    sizes = np.unique((n * np.linspace(0, 1, 200) ** 2).round())
    curves = [(name, prior.expected_species(sizes, frequency)) for name, prior in named_priors]

    ax = canvas.prepare_axes(ax)
    entries = []
    for i, (name, curve) in enumerate(curves):
        [line] = ax.plot(sizes, curve, color=canvas.colour(i))
        entries.append(LegendEntry(line, name))
    counted = _NAME_OF_FREQUENCY.get(frequency, f"species seen {frequency} times")
    ax.set(xlabel="observations", ylabel=f"expected {counted}", xlim=(0, n), ylim=(0, None))
    canvas.use_count_ticks(ax.xaxis)
    canvas.legend(ax, entries)
    return ax


def _named_priors(priors: Prior | Sequence[Prior] | Mapping[str, Prior]) -> list[tuple[str, Prior]]:
    """Each prior, checked, after its name in the legend."""
    if isinstance(priors, Mapping):
        named = list(priors.items())
    elif isinstance(priors, Sequence):
        named = [(repr(prior), prior) for prior in priors]
    else:
        named = [(repr(priors), priors)]
    if not named:
        raise InputError("priors is empty: give at least one")
    for _, prior in named:
        canvas.require_type(prior, Prior)
        if any(getattr(value, "ndim", 0) for value in prior.parameters().values()):
            raise InputError("a curve needs one number for each parameter: give a list of priors")
    return named


def cross_validation(
    result: CrossValidation, quantity: str = "new_species", *, ax: "Axes | None" = None
) -> "Axes":
    """Plot each model's errors in a cross-validation: its prediction minus the truth.

    Each model has a row, with a dot for each split, and the median and quartiles in black. Its
    label gives the root mean square error (RMSE), and the number of splits in which it failed.

    Args:
        result: What `cross_validate` returned.
        quantity: "new_species", "new_singletons" or "new_doubletons".
        ax: The axes to draw on; by default those of a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If `result` is of another kind, or has no such quantity.

    Example:
        >>> from matplotlib.figure import Figure
        >>> import cgpy
        >>> sample = cgpy.Spectrum.from_frequencies([1, 2, 9], [40, 9, 5])
        >>> result = cgpy.cross_validate(sample, cgpy.extrapolate, splits=12, seed=0)
        >>> ax = cgpy.plots.cross_validation(result, ax=Figure().subplots())
        >>> ax.get_xlabel()
        'predicted minus true new species'
    """
    canvas.require_type(result, CrossValidation)
    if quantity not in list(result.truth):
        raise InputError(f"quantity must be one of {', '.join(result.truth)}; got {quantity!r}")
    truth = result.truth[quantity]

    ax = canvas.prepare_axes(ax)
    ax.axvline(0, color=GREY, linewidth=1)
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(truth))
    labels = []
    for row, (name, predictions) in enumerate(result.predictions.items()):
        errors = predictions[quantity] - truth
        ax.scatter(errors, row + jitter, s=10, color=canvas.colour(row), alpha=0.4, linewidths=0)
        finite_errors = errors[np.isfinite(errors)]
        if len(finite_errors):
            first, median, third = np.quantile(finite_errors, [0.25, 0.5, 0.75])
            ax.plot([first, third], [row, row], color=BLACK, linewidth=2)
            ax.plot(median, row, "o", color=BLACK, markersize=5)
        labels.append(f"{canvas.printable(name)}\n{_describe_errors(finite_errors, len(errors))}")
    ax.set_yticks(range(len(labels)), labels, fontsize="small", **PLAIN_TEXT)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.set_xlabel(f"predicted minus true {quantity.replace('_', ' ')}")
    return ax


def _describe_errors(finite_errors: Float[np.ndarray, " succeeded"], splits: int) -> str:
    """Such as "RMSE 4.12, 2 failed"."""
    notes = []
    if len(finite_errors):
        rmse = np.sqrt(np.mean(finite_errors**2))
        notes.append(f"RMSE {rmse:,.0f}" if rmse >= 100 else f"RMSE {rmse:.3g}")
    if len(finite_errors) < splits:
        notes.append(f"{splits - len(finite_errors):,} failed")
    return ", ".join(notes)
