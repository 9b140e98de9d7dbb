"""The warnings of `fit_mixture` that the data do not suit the model, before and after sampling."""

from collections.abc import Sequence

import numpy as np

from cgpy.errors import warn
from cgpy.mixture.components.custom import KernelFunction
from cgpy.mixture.inputs.points import Table, suspect_columns, tied_share
from cgpy.mixture.result import MixtureFit

FEWEST_POINTS_TO_JUDGE = 20
"""With fewer points, having no clusters says more of the prior than of the data."""


def warn_of_odd_data(tables: Sequence[Table], kernel: str | KernelFunction, is_batch: bool) -> None:
    """Warn of columns that seem not to be measurements, and of ties under a Gaussian kernel."""
    suspects = suspect_columns(tables[0])
    if suspects:
        warn(f"used as features, though they look like ids or labels: {', '.join(suspects)}")
    if kernel not in ("full", "diagonal"):
        return
    ties = max(tied_share(table.values) for table in tables)
    if ties > 0.5:
        points = "the points of a set" if is_batch else "the points"
        warn(
            f"{ties:.0%} of {points} are exact ties with others; "
            "a Gaussian kernel may make each repeated value a cluster"
        )


def warn_if_few_points_cluster(batch: MixtureFit) -> None:
    """Warn of the first data set whose clusters and contaminants outnumber half its points."""
    n = np.asarray(batch.n)
    contaminants = batch.mean("contaminants")
    is_scattered = (n >= FEWEST_POINTS_TO_JUDGE) & (contaminants + batch.mean("clusters") > n / 2)
    if not is_scattered.any():
        return
    first = int(is_scattered.argmax())
    most_points = "most points"
    if len(batch) > 1:
        name = repr(batch.names[first]) if batch.names else first
        most_points += f" of set {name}"
    if contaminants[first] > n[first] / 2:
        warn(
            f"{most_points} are contaminants: `contaminant` predicts them better than any cluster "
            "does. Unless that is expected, make it wider than `base` in every direction, and "
            "check that `base` allows the clusters' positions and correlations"
        )
    else:
        warn(
            f"{most_points} are alone or nearly so: `base` predicts them as well as any cluster "
            "does. Try fewer columns, a `base` of larger scale or smaller kappa, or a smaller theta"
        )
