"""The report of `cgpy mixture` in plain words."""

from collections.abc import Iterator, Mapping
from typing import cast

import numpy as np

from cgpy.cli.reports import MixtureReport
from cgpy.cli.terminal import fixed, number, table
from cgpy.cli.words.phrases import parameter_table, probability, verdict
from cgpy.readers.wording import listed, plural

_GROUPS_IN_TABLE = 40
_COLUMNS_IN_TABLE = 6
_OUTLIERS_IN_TABLE = 10
_OUTLIERS_LISTED_AFTER_TABLE = 20


def describe(report: MixtureReport) -> Iterator[str]:
    """The lines of the report."""
    points = report["points"]
    columns = report["columns"]
    # The verdict is on the groups, so the mixing of the hyperparameters would only mislead.
    without_diagnostics = {
        name: {column: figures[column] for column in ("mean", "sd", "lower", "upper")}
        for name, figures in report["parameters"].items()
    }
    yield (
        f"Read {report['file']}: {plural(len(points['row']), 'point')} in "
        f"{plural(len(columns), 'column')} ({listed(columns)})."
    )
    yield ""
    yield from _groups(report)
    yield ""
    yield from _outliers(report)
    yield ""
    yield from parameter_table(without_diagnostics, leave_out="log_likelihood")
    yield ""
    yield verdict(report["status"], report["seed"])


def _groups(report: MixtureReport) -> Iterator[str]:
    groups = report["groups"]
    if not groups:
        yield "There are no groups."
        return
    columns = report["columns"][:_COLUMNS_IN_TABLE]
    rows = [["group", "size", *columns]]
    for position, group in enumerate(groups[:_GROUPS_IN_TABLE]):
        pairs = list(zip(group["centre"], group["spread"], strict=True))[: len(columns)]
        cells = [f"{number(centre, sd)} ({number(sd, sd)})" for centre, sd in pairs]
        rows.append([str(position), f"{group['size']:,}", *cells])
    spread = "its sd without the measurement errors" if report["has_errors"] else "its sd"
    yield f"Found {plural(len(groups), 'group')}. Each column has a group's centre, and {spread}:"
    yield ""
    yield from table(rows)
    if len(groups) > _GROUPS_IN_TABLE or len(report["columns"]) > _COLUMNS_IN_TABLE:
        yield "--json has every group in every column."


def _outliers(report: MixtureReport) -> Iterator[str]:
    points = report["points"]
    is_outlier = points["group"] < 0
    row_numbers = points["row"][is_outlier]
    by_name = cast(Mapping[str, np.ndarray], points)
    probabilities = by_name["membership_outlier"][is_outlier]
    scores = points["outlier_score"][is_outlier]
    if not len(row_numbers):
        yield "There are no outliers: every point is in a group. --csv gives each one's."
        return

    # By falling probability as it is printed, and among equals by falling score.
    order = np.lexsort([-scores, -probabilities.round(2)])
    top, rest = np.split(order, [_OUTLIERS_IN_TABLE])
    columns = [["row", *map(str, row_numbers[top])]]
    if report["identifier"] is not None:
        names = by_name[report["identifier"]][is_outlier]
        columns.append([report["identifier"], *map(str, names[top])])
    columns.append(["probability", *map(probability, probabilities[top])])
    columns.append(["score", *(fixed(score, decimals=1) for score in scores[top])])
    yield f"Found {plural(len(row_numbers), 'outlier')}, in no group:"
    yield ""
    yield from table(list(zip(*columns, strict=True)), left=len(columns) - 2)
    if len(rest):
        noun = "row" if len(rest) == 1 else "rows"
        others = np.sort(row_numbers[rest]).tolist()
        yield f"and {noun} {listed(others, _OUTLIERS_LISTED_AFTER_TABLE)}."
    yield ""
    yield "A higher score is further from every large cluster. --csv gives every row's membership."
