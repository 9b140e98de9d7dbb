"""`cgpy mixture`: fit a file of points, and put the result in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from cgpy.cli.posterior import LEVEL, parameter_table, verdict
from cgpy.cli.terminal import Report, progress, table
from cgpy.mixture import fit_mixture
from cgpy.priors import PitmanYor
from cgpy.readers.points import parse_points
from cgpy.readers.source import name_of
from cgpy.readers.wording import listed, plural

LISTED_OUTLIERS = 10


def analyse(file: str, reading: dict[str, Any], fitting: dict[str, Any], plain: bool) -> Report:
    points, columns, rows = parse_points(file, **reading)
    named = pd.DataFrame(points, columns=columns)  # so that an error can name a column
    with progress("Sampling") as callback:
        fit = fit_mixture(named, PitmanYor() if plain else None, progress=callback, **fitting)
        partition = fit.partition()
    return {
        "file": name_of(file),
        "columns": columns,
        "contaminated": not plain,
        "seed": fit.seed,
        "status": fit.status,
        "parameters": fit.summary(LEVEL).to_dict("index"),
        "points": {
            "row": rows,
            "cluster": partition,
            "outlier": fit.outliers(),
            "outlier_probability": fit.outlier_probability,
        },
    }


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
    names = ["clusters", "contaminants", "sigma", "theta", "beta"]
    shown = [n for n in names if report["contaminated"] or n not in ("contaminants", "beta")]
    yield from parameter_table(report["parameters"], shown)
    yield ""
    yield verdict(report["status"], report["seed"])


def _outliers(points: Report, contaminated: bool) -> Iterator[str]:
    rows, probability = (points[key][points["outlier"]] for key in ("row", "outlier_probability"))
    lead = f"It leaves {plural(len(rows), 'outlier')} in no cluster"
    if not len(rows):
        yield "It has no outliers: every point is in a cluster."
        return
    if contaminated:
        yield f"{lead}; the most likely to be contaminants:"
        top = np.argsort(-probability, kind="stable")[:LISTED_OUTLIERS]
        yield ""
        yield from table(
            [
                ["row", *map(str, rows[top])],
                ["probability", *(f"{p:.2f}" for p in probability[top])],
            ]
        )
    else:
        yield f"{lead}, in row{'s' * (len(rows) > 1)} {listed(rows.tolist(), LISTED_OUTLIERS)}."
    if len(rows) > LISTED_OUTLIERS:
        yield "(--json gives every row.)"
