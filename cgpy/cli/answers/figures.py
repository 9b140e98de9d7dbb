"""One sample's figures as the plain numbers of a report."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np

from cgpy.cli.reports import LEVEL, Interval
from cgpy.errors import collected, warn
from cgpy.results.estimate import Estimate
from cgpy.species import RareSpeciesFit
from cgpy.species.checking import ALARM, SpectrumCheck
from cgpy.species.diversity.estimates import diversity
from cgpy.species.diversity.hill import ORDERS
from cgpy.spectrum import Spectrum

_DOUBT = re.compile("the rare frequencies|have been filtered out|no valley in the spectrum")


@contextmanager
def doubts_left_to_the_report() -> Iterator[None]:
    """Drop the warnings that a model does not suit the data: the report leads with those."""
    with collected() as messages:
        yield
    for message in messages:
        if not _DOUBT.search(message):
            warn(message)


def name_at(sample: Spectrum, position: int) -> str | None:
    """None for a sample that is not part of a batch."""
    if not sample.batch_shape:
        return None
    return sample.names[position] if sample.names else str(position)


def at(values: object, position: int) -> Any:
    """One sample's value, as a Python number or text. A sample alone is at position 0."""
    return np.asarray(values).item(position)


def interval(estimate: Estimate, position: int = 0) -> Interval:
    return {part: at(values, position) for part, values in estimate._asdict().items()}


def hill_numbers(fit: RareSpeciesFit) -> dict[str, Interval]:
    """Those of one sample's genuine species, by order."""
    estimate = diversity(fit, ORDERS, level=LEVEL)
    return {f"q{q}": interval(estimate, q) for q in ORDERS}


def misfit(check: SpectrumCheck, position: int = 0) -> str | None:
    """How a model misses, without the verdict's advice to the library's users; or None."""
    if at(check.p_value, position) < ALARM:
        fault, _, _advice = at(check.verdict, position).partition(": ")
        return fault
    return None


def flattened(figures: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, object]]:
    """Nested figures as columns, such as `rare_coverage_mean`. A parameter's is `sigma_mean`."""
    for name, value in figures.items():
        if not isinstance(value, dict):
            yield prefix + name, value
        elif name == "parameters":
            yield from flattened(value)
        else:
            yield from flattened(value, f"{prefix}{name}_")
