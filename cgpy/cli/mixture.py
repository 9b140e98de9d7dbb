"""`cgpy mixture`: fit a file of points, and put the result in words."""

import re
import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from jaxtyping import Float

from cgpy.cli import posterior
from cgpy.cli.output import Answer
from cgpy.cli.terminal import Report, number, table
from cgpy.errors import InputError
from cgpy.mixture import MixtureFit, fit_mixture
from cgpy.readers.points import parse_points
from cgpy.readers.text.source import name_of
from cgpy.readers.wording import listed, plural

LISTED_OUTLIERS = 10


@dataclass(frozen=True)
class Named:
    """As much of a data frame as a fit needs to name columns; pandas is slow to load."""

    values: Float[np.ndarray, "n d"]
    columns: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)


def analyse(
    file: str, reading: dict[str, Any], fitting: dict[str, Any], family: str, plain: bool
) -> Answer:
    points, columns, rows = parse_points(file, **reading)
    prior = posterior.named_prior(family, plain or fitting.get("preset") == "plain")
    try:
        fit = fit_mixture(Named(points, columns), prior, progress=sys.stderr.isatty(), **fitting)
    except InputError as error:
        # The library counts from 0, and has not seen the rows that were dropped.
        message = re.sub(r"^row (\d+)", lambda row: f"row {rows[int(row[1])]}", str(error))
        # Only Python can give a base measure.
        raise InputError(re.sub(r"[,;] or pass `base`$", "", message)) from None
    return answer(replace(fit, rows=rows - 1), {"file": name_of(file)})


def answer(fit: MixtureFit, source: Report) -> Answer:
    points = {
        "row": fit.rows + 1,
        "cluster": fit.partition(),
        "outlier": fit.outliers(),
        "outlier_probability": fit.outlier_probability,
        "outlier_score": fit.outlier_score,
    }
    report = source | posterior.model_of(fit)
    report |= {
        "kernel": fit.kernel if isinstance(fit.kernel, str) else "custom",
        "columns": fit.columns or [str(j + 1) for j in range(fit.points.shape[1])],
        "status": fit.status,
        "parameters": posterior.parameters_of(fit),
        "points": points,
    }

    def rows() -> list[Report]:
        return [dict(zip(points, row, strict=True)) for row in zip(*points.values(), strict=True)]

    return Answer(report, describe, rows, fit)


def describe(report: Report) -> Iterator[str]:
    points, columns = report["points"], report["columns"]
    yield (
        f"Read {report['file']}: {plural(len(points['row']), 'point')} in "
        f"{plural(len(columns), 'column')} ({listed(columns)})."
    )
    yield ""
    sizes = sorted((size for size in np.bincount(points["cluster"]) if size > 1), reverse=True)
    of_sizes = f", of size{'s' * (len(sizes) > 1)} {listed(sizes)}" if sizes else ""
    yield f"The best partition has {plural(len(sizes), 'cluster')}{of_sizes}."
    yield from _outliers(points, report["contaminated"])
    yield ""
    yield from posterior.parameter_table(report["parameters"], "log_likelihood")
    yield ""
    yield posterior.verdict(report["status"], report["seed"])


def _outliers(points: Report, contaminated: bool) -> Iterator[str]:
    keys = "row", "outlier_probability", "outlier_score"
    rows, probability, score = (points[key][points["outlier"]] for key in keys)
    if not len(rows):
        yield "It has no outliers: every point is in a cluster."
        return
    order = np.lexsort([-score, -probability.round(2)])
    top, rest = order[:LISTED_OUTLIERS], np.sort(rows[order[LISTED_OUTLIERS:]]).tolist()
    yield f"It leaves {plural(len(rows), 'outlier')} in no cluster:"
    yield ""
    yield from table(
        [
            ["row", *map(str, rows[top])],
            *[["probability", *map(posterior.chance, probability[top])]] * contaminated,
            ["score", *(number(value, 1) for value in score[top])],
        ]
    )
    if rest:
        yield f"and row{'s' * (len(rest) > 1)} {listed(rest, 2 * LISTED_OUTLIERS)}."
    yield ""
    if contaminated:
        yield "The probability is that of being a contaminant, rather than a cluster of one."
    yield "A higher score is further from every large cluster. --csv gives every row."
