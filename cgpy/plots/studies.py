"""Figures of a simulation study: how its methods perform, and whether a posterior is calibrated."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Literal, Protocol, runtime_checkable

import numpy as np

from cgpy.errors import InputError
from cgpy.plots.canvas import (
    BLACK,
    GREY,
    PLAIN_TEXT,
    LegendEntry,
    colour,
    legend,
    percent,
    prepare_axes,
    printable,
)
from cgpy.runtime.checks import tail_probabilities, whole_number

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes

_MEASURES = {"bias": "Bias", "rmse": "RMSE", "coverage": "Coverage"}
# The names that users give to the factor that tells their methods apart.
_METHOD_NAMES = ("method", "model", "estimator", "prior")
_MARKERS = "osD^vP"
_MOST_LEVEL_LABELS = 4


@runtime_checkable
class StudyResult(Protocol):
    """What these plots need of `cgpy.StudyResult`, which is on their own floor."""

    @property
    def table(self) -> "pd.DataFrame": ...

    @property
    def factors(self) -> tuple[str, ...]: ...

    def summary(self) -> "pd.DataFrame": ...


def performance(
    result: StudyResult,
    quantity: str | None = None,
    measure: Literal["bias", "rmse", "coverage"] = "rmse",
    *,
    by: str | None = None,
    where: Mapping[str, object] | None = None,
    nominal: float = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Compare a study's methods across its scenarios, with bars of two Monte Carlo errors.

    Args:
        result: The results of a study.
        quantity: The estimate to judge. It may be left out if only one has that measure.
        measure: "bias", "rmse" or "coverage", as in the result's `summary()`.
        by: The factor whose levels are the methods. By default one that is named method, model,
            estimator or prior, if there is one. The other factors run along the horizontal axis.
        where: The levels to which some factors are held, such as {"n": 100}.
        nominal: The coverage that the intervals claim, which is drawn as a line.
        ax: The axes to draw on, or None for a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the study lacks that quantity, factor or level, or the truth.

    Example:
        >>> import numpy as np
        >>> import cgpy
        >>> def simulate(seed, mu, n):
        ...     return np.random.default_rng(seed).normal(mu, 1, n)
        >>> grid = {"mu": 0, "n": [10, 100], "estimator": [np.mean, np.median]}
        >>> study = cgpy.Study(simulate, lambda x, estimator: {"mu": estimator(x)}, grid, seed=0)
        >>> cgpy.plots.performance(study.run(workers=0, progress=False)).get_ylabel()
        'RMSE of mu'
    """
    _require_study(result)
    if measure not in list(_MEASURES):
        raise InputError(f"measure must be one of {', '.join(_MEASURES)}; got {measure!r}")
    summary = result.summary()
    levels = _held_at(summary.index.to_frame(index=False), result.factors, where)
    figures = summary[[measure, f"{measure}_error"]].to_numpy(float)[levels.index]
    known = levels["quantity"][~np.isnan(figures[:, 0])]
    quantity = _chosen(quantity, list(dict.fromkeys(known)), f"with a known {measure}")
    is_shown = (levels["quantity"] == quantity).to_numpy()
    levels, figures = levels[is_shown], figures[is_shown]

    if by is None:
        by = next(
            (name for name in _METHOD_NAMES if name in _varying(levels, result.factors)), None
        )
    else:
        _require_factor(by, result.factors)
    along = [name for name in _varying(levels, result.factors) if name != by]
    scenarios, places = _distinct(levels, along)
    methods, method_of_row = _distinct(levels, [by] if by else [])

    ax = prepare_axes(ax)
    entries = []
    for index, method in enumerate(methods):
        rows = method_of_row == index
        offset = 0.6 * ((index + 0.5) / len(methods) - 0.5)
        values, errors = figures[rows].T
        marker = _MARKERS[index % len(_MARKERS)]
        bars = ax.errorbar(
            places[rows] + offset, values, 2 * errors, fmt=marker, color=colour(index), markersize=4
        )
        entries.append(LegendEntry(bars, f"{by} = {method}"))
    ax.axhline(nominal if measure == "coverage" else 0, color=GREY, linewidth=0.8, zorder=0)
    rotation = 90 if len(along) > 1 and len(scenarios) > _MOST_LEVEL_LABELS else 0
    labels = list(map(printable, scenarios))
    ax.set_xticks(range(len(scenarios)), labels, rotation=rotation, fontsize="small", **PLAIN_TEXT)
    ax.set_xlim(-0.5, len(scenarios) - 0.5)
    ax.set_xlabel(printable(", ".join(along)), **PLAIN_TEXT)
    ax.set_ylabel(printable(f"{_MEASURES[measure]} of {quantity}"), **PLAIN_TEXT)
    if by is not None:
        legend(ax, entries)
    return ax


def ranks(
    result: StudyResult,
    quantity: str | None = None,
    *,
    draws: int | None = None,
    bins: int = 10,
    where: Mapping[str, object] | None = None,
    level: float = 0.9,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw the histogram of the truth's rank in its posterior, for simulation-based calibration.

    If the truth is drawn from the prior and the posterior is right, the rank is uniform. A U shape
    means posteriors that are too narrow, a hump too wide, and a slope a bias. Each scenario has a
    line. By Bonferroni's bound, a calibrated one stays wholly in the band with probability `level`.

    Args:
        result: The results of a study whose analysis returns ranks.
        quantity: The result that is a rank: the posterior probability below the truth. It may be
            left out if only one result has "rank" in its name.
        draws: If the rank is instead the number of draws below the truth, the draws in all.
        bins: The number of bins.
        where: The levels to which some factors are held, such as {"n": 100}.
        level: The probability of the band, for the scenario with the fewest replicates.
        ax: The axes to draw on, or None for a new figure.

    Returns:
        The axes.

    Raises:
        InputError: If the study lacks that quantity, factor or level, or it is not a rank.

    Example:
        >>> import numpy as np
        >>> import cgpy
        >>> from scipy.stats import norm
        >>> def simulate(seed):
        ...     mu, noise = np.random.default_rng(seed).normal(size=2)
        ...     return cgpy.studies.Simulated(mu + noise, {"mu": mu})
        >>> def analyse(x, truth):
        ...     return {"mu_rank": norm.cdf(truth["mu"], x / 2, 0.5**0.5)}
        >>> result = cgpy.Study(simulate, analyse, seed=0).run(workers=0, progress=False)
        >>> cgpy.plots.ranks(result).get_xlabel()
        'mu_rank'
    """
    from scipy.stats import binom

    _require_study(result)
    table = _held_at(result.table, result.factors, where)
    names = [x.removesuffix("_estimate") for x in table.columns if x.endswith("_estimate")]
    if quantity is None:
        names = [name for name in names if "rank" in name]
    quantity = _chosen(quantity, names, "of ranks")
    table = table.dropna(subset=f"{quantity}_estimate")
    values = table[f"{quantity}_estimate"].to_numpy(float)
    shares, edges = _shares_and_edges(quantity, values, draws, whole_number("bins", bins, 1))
    widths = np.diff(edges)

    ax = prepare_axes(ax)
    varying = _varying(table, result.factors)
    scenarios, scenario_of_row = _distinct(table, varying)
    entries = []
    for index, scenario in enumerate(scenarios):
        counts, _ = np.histogram(shares[scenario_of_row == index], edges)
        line = ax.stairs(counts / counts.sum() / widths, edges, baseline=None, color=colour(index))
        entries.append(
            LegendEntry(line, f"{', '.join(varying)} = {scenario}" if varying else "Ranks")
        )

    fewest = np.bincount(scenario_of_row).min()
    tail = tail_probabilities(level)[0] / len(widths)
    lower, upper = binom.ppf([[tail], [1 - tail]], fewest, widths) / fewest / widths
    band = ax.stairs(upper, edges, baseline=lower, fill=True, color=GREY, alpha=0.25, linewidth=0)
    ax.axhline(1, color=BLACK, linewidth=0.8, zorder=0)
    ax.set(xlim=(0, 1), ylabel="Density")
    ax.set_ylim(bottom=0)
    ax.set_xlabel(printable(quantity), **PLAIN_TEXT)
    legend(ax, [*entries, LegendEntry(band, f"{percent(level)} band if calibrated")])
    return ax


def _shares_and_edges(
    quantity: str, values: np.ndarray, draws: int | None, bins: int
) -> tuple[np.ndarray, np.ndarray]:
    """The ranks on (0, 1), and bins whose widths are their probabilities under calibration."""
    largest = 1 if draws is None else whole_number("draws", draws, 1)
    is_rank = (values >= 0) & (values <= largest) & ((values % 1 == 0) | (draws is None))
    if not len(values) or not is_rank.all():
        raise InputError(
            f"{quantity!r} must hold probabilities or, with draws=, whole numbers up to the draws"
        )
    if draws is None:
        return values, np.linspace(0, 1, bins + 1)
    possible = largest + 1
    return (values + 0.5) / possible, np.unique(
        np.linspace(0, possible, bins + 1).round()
    ) / possible


def _require_study(result: object) -> None:
    if not isinstance(result, StudyResult):
        raise InputError(f"this plot needs a StudyResult, not {type(result).__name__}")


def _require_factor(name: str, factors: Sequence[str]) -> None:
    if name not in factors:
        raise InputError(f"the study has no factor {name!r}; it has {', '.join(factors) or 'none'}")


def _held_at(
    rows: "pd.DataFrame", factors: Sequence[str], where: Mapping[str, object] | None
) -> "pd.DataFrame":
    for name, level in (where or {}).items():
        _require_factor(name, factors)
        rows = rows[rows[name] == level]
        if rows.empty:
            raise InputError(f"no scenario has {dict(where or {})}")
    return rows


def _chosen(quantity: str | None, choices: list[str], kind: str) -> str:
    if quantity is None and len(choices) == 1:
        return choices[0]
    if quantity is None or quantity not in choices:
        raise InputError(f"name a quantity {kind}; this study has {', '.join(choices) or 'none'}")
    return quantity


def _varying(rows: "pd.DataFrame", factors: Sequence[str]) -> list[str]:
    return [name for name in factors if rows[name].nunique() > 1]


def _distinct(rows: "pd.DataFrame", factors: list[str]) -> tuple[list[str], np.ndarray]:
    """The combinations of those factors' levels, in words; and the place of each row's."""
    place: dict[tuple[object, ...], int] = {}
    levels = map(tuple, rows[factors].to_numpy(object))
    places = np.array([place.setdefault(key, len(place)) for key in levels], int)
    return [", ".join(map(str, key)) for key in place], places
