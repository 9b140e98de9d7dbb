"""The figures of `cgpy species --compare`, and their words."""

from collections.abc import Iterator

from cgpy.cli.output import Answer
from cgpy.cli.reports import ComparisonReport
from cgpy.cli.terminal import number, table
from cgpy.cli.words.phrases import HILL_NUMBERS
from cgpy.species import GroupComparison

_COUNTED = {
    "none": "Every species counts as genuine; see --errors.",
    "singletons": "Errors that are seen once are allowed for.",
    "recurring": "Errors that recur are allowed for.",
}


def answer(result: GroupComparison, file: str, read_as: str) -> Answer:
    """The answer for a fresh or saved comparison. Its CSV has a row for each difference."""
    report: ComparisonReport = {
        "file": file,
        "read_as": read_as,
        "errors": result.errors,
        "coverage": result.coverage,
        "level": result.level,
        "differences": result.summary().to_dict("records"),
        "samples": result.by_sample().to_dict("records"),
    }
    return Answer(report, lambda: _describe(report), lambda: report["differences"], fit=result)


def _describe(report: ComparisonReport) -> Iterator[str]:
    yield f"Read {report['file']} as {report['read_as']}."
    yield f"Every sample is taken to a coverage of {100 * report['coverage']:.4g}%."
    yield ""
    rows = [["diversity", "first", "second", "means", "second less first", "differ?"]]
    for row in report["differences"]:
        width = row["upper"] - row["lower"]
        first, second, difference, lower, upper = (
            number(row[name], width / 3)
            for name in ("first_mean", "second_mean", "difference", "lower", "upper")
        )
        rows.append(
            [
                HILL_NUMBERS[f"q{row['q']}"],
                row["first"],
                row["second"],
                f"{first} and {second}",
                f"{difference} ({lower} to {upper})",
                "yes" if row["differs"] else "cannot tell",
            ]
        )
    yield from table(rows, left=3)
    yield ""
    yield f"For each diversity, the intervals of all pairs hold together at {report['level']:.0%}."
    yield f"{_COUNTED[report['errors']]} --json also gives each sample's own figures."
