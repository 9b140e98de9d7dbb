"""The warnings of `fit_mixture` that the data do not suit the model, before and after sampling."""

import json
from collections.abc import Sequence

import numpy as np

from cgpy.errors import warn
from cgpy.mixture.components.custom import KernelFunction
from cgpy.mixture.inputs.points import Table, suspect_columns, tied_share
from cgpy.mixture.inputs.transforms import suggestion
from cgpy.mixture.result import MixtureFit

MOST_COLUMNS_NAMED = 4
FEWEST_POINTS_TO_JUDGE = 20
"""With fewer points, having no clusters says more of the prior than of the data."""


def warn_of_odd_data(tables: Sequence[Table], kernel: str | KernelFunction, is_batch: bool) -> None:
    """Warn of columns that seem not to be measurements, and of ties under a Gaussian kernel."""
    suspects = suspect_columns(tables[0])
    if suspects:
        warn(f"used as features, though they look like ids or labels: {', '.join(suspects)}")
    if kernel not in ("full", "diagonal"):
        return
    _suggest_transforms(tables[0])
    empty_rows = sum(np.isnan(table.values).all(axis=1).sum() for table in tables)
    if empty_rows:
        warn(f"{empty_rows:,} of the rows have no value at all, so their groups are only guesses")
    ties = max(tied_share(table.values) for table in tables)
    if ties > 0.5:
        points = "the points of a set" if is_batch else "the points"
        warn(
            f"{ties:.0%} of {points} are exact ties with others; "
            "a Gaussian kernel may make each repeated value a cluster"
        )


def _suggest_transforms(table: Table) -> None:
    kinds = table.transform.kinds if table.transform else [""] * table.values.shape[1]
    found = {
        column: suggested
        for column, (x, kind) in enumerate(zip(table.values.T, kinds, strict=True))
        if not kind and (suggested := suggestion(x[np.isfinite(x)]))
    }
    if not found:
        return
    faults = [f"{table.column_name(column)} {fault}" for column, (fault, _) in found.items()]
    if len(faults) > MOST_COLUMNS_NAMED:
        faults[MOST_COLUMNS_NAMED:] = [f"{len(faults) - MOST_COLUMNS_NAMED} more are odd too"]
    choices = {table.column_key(column): choice for column, (_, choice) in found.items()}
    is_one_for_all = len(choices) == len(kinds) and len(set(choices.values())) == 1
    argument = json.dumps(choices.popitem()[1]) if is_one_for_all else repr(choices)
    warn(f"{'; '.join(faults)}, which Gaussian clusters fit badly: try transform={argument}")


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
