"""Plots that compare models: what priors expect, and how well each predicts."""

from collections.abc import Mapping, Sequence

import numpy as np

from cgpy.errors import InputError
from cgpy.plots import canvas
from cgpy.plots.canvas import GREY, INK, VERBATIM, Axes
from cgpy.priors import Prior
from cgpy.runtime.checks import whole_number
from cgpy.species.validation.cross_validation import CrossValidation


def prior_curves(
    priors: Prior | Sequence[Prior] | Mapping[str, Prior],
    n: int = 1000,
    frequency: int | None = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """The species that each prior expects in up to n observations, or those seen `frequency` times.

    Args:
        priors: One, a list, or a dict by name. Each parameter must be one number.
    """
    if isinstance(priors, Mapping):
        named = list(priors.items())
    else:
        named = [(repr(x), x) for x in (priors if isinstance(priors, Sequence) else [priors])]
    if not named:
        raise InputError("priors is empty: give at least one")
    for _, prior in named:
        canvas.expect(prior, Prior, batch=True)
        if any(np.shape(value) for value in prior.parameters().values() if hasattr(value, "ndim")):
            raise InputError("a curve needs one number for each parameter: give a list of priors")
    sizes = np.unique((whole_number("n", n, 1) * np.linspace(0, 1, 200) ** 2).round())
    frequency = None if frequency is None else whole_number("frequency", frequency, 1)
    curves = [prior.expected_species(sizes, frequency) for _, prior in named]

    ax = canvas.axes(ax)
    lines = [ax.plot(sizes, curve, color=canvas.colour(i))[0] for i, curve in enumerate(curves)]
    kinds = {None: "species", 1: "singletons", 2: "doubletons"}
    kind = kinds.get(frequency, f"species seen {frequency} times")
    ax.set(xlabel="observations", ylabel=f"expected {kind}", xlim=(0, n), ylim=(0, None))
    canvas.count_ticks(ax.xaxis)
    canvas.legend(ax, [(line, name) for line, (name, _) in zip(lines, named, strict=True)])
    return ax


def cross_validation(
    result: CrossValidation, quantity: str = "new_species", *, ax: Axes | None = None
) -> Axes:
    """Each model's prediction less the truth: a dot a split, with quartiles and the RMSE.

    Args:
        quantity: "new_species", "new_singletons" or "new_doubletons".
    """
    canvas.expect(result, CrossValidation, batch=True)
    if quantity not in list(result.truth):
        raise InputError(f"quantity must be one of {', '.join(result.truth)}; got {quantity!r}")
    ax, truth, labels = canvas.axes(ax), result.truth[quantity], []
    ax.axvline(0, color=GREY, linewidth=1)
    jitter = np.random.default_rng(0).uniform(-0.2, 0.2, len(truth))
    for i, (name, predictions) in enumerate(result.predictions.items()):
        errors = predictions[quantity] - truth
        ax.scatter(errors, i + jitter, s=10, color=canvas.colour(i), alpha=0.4, linewidths=0)
        finite = errors[np.isfinite(errors)]
        notes = [f"{len(errors) - len(finite):,} failed"] * (len(finite) < len(errors))
        if len(finite):
            first, median, third = np.quantile(finite, [0.25, 0.5, 0.75])
            ax.plot([first, third], [i, i], color=INK, linewidth=2)
            ax.plot(median, i, "o", color=INK, markersize=5)
            rmse = np.sqrt(np.mean(finite**2))
            notes.insert(0, f"RMSE {rmse:,.0f}" if rmse >= 100 else f"RMSE {rmse:.3g}")
        labels.append(f"{canvas.shown(name)}\n{', '.join(notes)}")
    ax.set_yticks(range(len(labels)), labels, fontsize="small", **VERBATIM)
    ax.set_ylim(len(labels) - 0.5, -0.5)
    ax.set_xlabel(f"predicted minus true {quantity.replace('_', ' ')}")
    return ax
