"""The report of `cgpy mixture` in plain words."""

from collections.abc import Iterator

import numpy as np

from cgpy.cli.reports import MixtureReport, PointFigures
from cgpy.cli.terminal import fixed, table
from cgpy.cli.words.phrases import parameter_table, probability, verdict
from cgpy.readers.wording import listed, plural

_OUTLIERS_IN_TABLE = 10
_OUTLIERS_LISTED_AFTER_TABLE = 20


def describe(report: MixtureReport) -> Iterator[str]:
    """The lines of the report."""
    points = report["points"]
    columns = report["columns"]
    yield (
        f"Read {report['file']}: {plural(len(points['row']), 'point')} in "
        f"{plural(len(columns), 'column')} ({listed(columns)})."
    )
    yield ""
    yield _clusters(points)
    yield from _outliers(points, report["contaminated"])
    yield ""
    yield from parameter_table(report["parameters"], leave_out="log_likelihood")
    yield ""
    yield verdict(report["status"], report["seed"])


def _clusters(points: PointFigures) -> str:
    # A block of one point is an outlier, and not a cluster.
    sizes = sorted((size for size in np.bincount(points["cluster"]) if size > 1), reverse=True)
    opening = f"The best partition has {plural(len(sizes), 'cluster')}"
    if not sizes:
        return f"{opening}."
    noun = "size" if len(sizes) == 1 else "sizes"
    return f"{opening}, of {noun} {listed(sizes)}."


def _outliers(points: PointFigures, contaminated: bool) -> Iterator[str]:
    is_outlier = points["outlier"]
    row_numbers = points["row"][is_outlier]
    probabilities = points["outlier_probability"][is_outlier]
    scores = points["outlier_score"][is_outlier]
    if not len(row_numbers):
        yield "It has no outliers: every point is in a cluster."
        return

    # By falling probability as it is printed, and among equals by falling score.
    order = np.lexsort([-scores, -probabilities.round(2)])
    top, rest = np.split(order, [_OUTLIERS_IN_TABLE])
    rows = [["row", *map(str, row_numbers[top])]]
    if contaminated:
        rows.append(["probability", *map(probability, probabilities[top])])
    rows.append(["score", *(fixed(score, decimals=1) for score in scores[top])])

    yield f"It leaves {plural(len(row_numbers), 'outlier')} in no cluster:"
    yield ""
    yield from table(rows)
    if len(rest):
        noun = "row" if len(rest) == 1 else "rows"
        others = np.sort(row_numbers[rest]).tolist()
        yield f"and {noun} {listed(others, _OUTLIERS_LISTED_AFTER_TABLE)}."
    yield ""
    if contaminated:
        yield "The probability is that of being a contaminant, rather than a cluster of one."
    yield "A higher score is further from every large cluster. --csv gives every row."
