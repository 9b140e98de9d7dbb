"""`cgpy mixture`: fit a file of points, and gather the figures of the fit."""

import re
import sys
from dataclasses import dataclass
from typing import cast

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import DTypeLike

from cgpy.cli.options import Keywords
from cgpy.cli.output import Answer, Row
from cgpy.cli.posterior import model_of, named_prior, parameters_of
from cgpy.cli.reports import GroupFigures, MixtureReport, PointFigures
from cgpy.cli.words.mixture import describe
from cgpy.errors import InputError
from cgpy.mixture import MixtureFit, fit_mixture
from cgpy.readers.points import read_points
from cgpy.readers.text.source import name_of


@dataclass(frozen=True)
class _PointsWithColumnNames:
    """As much of a data frame as a fit needs to name the columns; pandas is slow to load."""

    values: Float[np.ndarray, "n d"]
    columns: list[str]

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values.shape

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.values, dtype, copy=copy)


def analyse(
    file: str, reading: Keywords, fitting: Keywords, family: str, plain: bool, merging: Keywords
) -> Answer:
    """Read a file with the options `reading`, and fit it with the options `fitting`."""
    content = read_points(file, details=True, **reading)
    row_numbers = content.rows
    points = _PointsWithColumnNames(content.points, content.columns)
    prior = named_prior(family, plain or fitting.get("preset") == "plain")
    try:
        fit = fit_mixture(
            points, prior, errors=content.errors, progress=sys.stderr.isatty(), **fitting
        )
    except InputError as error:
        raise InputError(_in_terms_of_the_file(str(error), row_numbers)) from None
    # A saved fit then knows its rows in the file. It counts them from 0.
    fit = fit._with(rows=row_numbers - 1)
    if content.identifiers is not None:
        fit = fit._with(identifiers={content.identifier_name or "id": tuple(content.identifiers)})
    return answer(fit, name_of(file), merging)


def answer(fit: MixtureFit, file: str, merging: Keywords) -> Answer:
    """The answer for the fit of one data set, whether fresh or saved."""
    points = PointFigures(
        row=fit.rows + 1,
        cluster=fit.partition(),
        outlier=fit.outliers(),
        outlier_probability=fit.outlier_probability,
        outlier_score=fit.outlier_score,
        group=fit.groups(**merging),
    )
    *of_groups, of_none = fit.membership(**merging).T
    further = {f"membership_{group}": shares for group, shares in enumerate(of_groups)}
    further["membership_outlier"] = of_none
    identifier = None
    for name, texts in fit.identifiers.items():
        identifier = f"file_{name}" if name in points or name in further else name
        further[identifier] = np.array(texts, object)
    points = cast(PointFigures, {**points, **further})
    sizes, means, covariances = fit.describe_groups(**merging)
    spreads = np.sqrt(np.linalg.diagonal(covariances))
    _, d = fit.points.shape
    (parameters,) = parameters_of(fit)
    report: MixtureReport = {
        "file": file,
        **model_of(fit.prior, fit.seed),
        "kernel": fit.kernel if isinstance(fit.kernel, str) else "custom",
        "columns": list(fit.columns or map(str, range(1, d + 1))),
        "status": str(fit.status),
        "parameters": parameters,
        "groups": [
            GroupFigures(size=int(size), centre=centre.tolist(), spread=spread.tolist())
            for size, centre, spread in zip(sizes, means, spreads, strict=True)
        ],
        "has_errors": fit.errors is not None and bool(fit.errors.any()),
        "identifier": identifier,
        "points": points,
    }
    return Answer(
        report,
        words=lambda: describe(report),
        rows=lambda: _row_for_each_point(points),
        fit=fit,
        status=report["status"],
        drawing=merging,
    )


def _in_terms_of_the_file(message: str, row_numbers: Int[np.ndarray, " n"]) -> str:
    """An error of `fit_mixture`, for someone who gave a file to the command."""

    def row_in_file(match: re.Match[str]) -> str:
        # The library counts from 0, and has not seen the rows that were dropped.
        return f"row {row_numbers[int(match['position'])]}"

    message = re.sub(r"^row (?P<position>\d+)", row_in_file, message)
    # Only Python can give a base measure.
    return re.sub(r"[,;] or pass `base`$", "", message)


def _row_for_each_point(points: PointFigures) -> list[Row]:
    columns = [np.asarray(column) for column in points.values()]
    return [dict(zip(points.keys(), row, strict=True)) for row in zip(*columns, strict=True)]
