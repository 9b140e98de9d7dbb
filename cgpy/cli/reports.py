"""The figures that each command reports. `--json` prints them with these keys, in this order."""

from collections.abc import Mapping
from typing import Any, TypedDict

import numpy as np
from jaxtyping import Bool, Float, Int

LEVEL = 0.9
"""The posterior probability of every interval."""

Parameters = Mapping[str, Mapping[str, float]]
"""The rows of a fit's summary: by quantity, such as "sigma", then by column, such as "mean"."""

Interval = Mapping[str, float]
"""A posterior `mean`, with the `lower` and `upper` ends of its interval."""


class Model(TypedDict):
    """The prior and the seed of a fit, and the level of its intervals."""

    family: str
    contaminated: bool
    seed: int | tuple[int, ...]
    level: float


class RareFigures(TypedDict):
    """One sample under the rare-species model. The keys mean what they do in `SampleFigures`."""

    contamination_probability: float
    structural_singletons: Interval
    coverage: Interval
    new_species_if_doubled: Interval
    new_species: dict[str, Interval]
    misfit: str | None
    diversity: dict[str, Interval]


class SampleFigures(TypedDict):
    """One sample: its figures under the paper's model, the classical ones, and the `rare` ones.

    Attributes:
        name: None for a sample that is not part of a batch.
        status: "ok", or the first thing that went wrong in any of the sample's fits.
        new_species: By the number of further observations, as text.
        misfit: How the paper's model misses the rare frequencies, or None if it fits them.
        filtered: Whether the singletons seem to have been removed.
    """

    name: str | None
    n: int
    k: int
    m1: int
    status: str
    contamination_probability: float
    log_bayes_factor: float
    parameters: Parameters
    new_species: dict[str, Interval]
    good_turing_coverage: Interval
    chao1: Interval
    rare: RareFigures
    misfit: str | None
    filtered: bool


class SpeciesReport(Model):
    """What `cgpy species` reports. `file` and `read_as` come first, before the model."""

    file: str
    read_as: str
    method: str
    samples: list[SampleFigures]


class RareSampleFigures(TypedDict):
    """One sample under the rare-species model alone.

    Attributes:
        units: The sampling units of incidence data, and otherwise None.
        cannot_tell: Whether the spectrum leaves errors and rare genuine species hard to part.
        spurious_probability: By frequency, the chance that a species seen so often is spurious.
        diversity: The Hill numbers "q0", "q1" and "q2" of the genuine species.
        chao: Chao1, or for incidence data Chao2.
    """

    name: str | None
    n: int
    k: int
    m1: int
    units: int | None
    status: str
    misfit: str | None
    filtered: bool
    cannot_tell: bool
    genuine_species: Interval
    spurious_species: Interval
    missing_species: Interval | None
    spurious_probability: dict[str, Interval]
    diversity: dict[str, Interval]
    coverage: Interval
    new_species_if_doubled: Interval
    new_species: dict[str, Interval]
    chao: Interval


class RareReport(TypedDict):
    """What `cgpy species` reports where the paper's model does not apply."""

    file: str
    read_as: str
    errors: str
    min_frequency: int
    level: float
    samples: list[RareSampleFigures]


class ComparisonReport(TypedDict):
    """What `cgpy species --compare` reports: the tables of a `GroupComparison`, by row."""

    file: str
    read_as: str
    errors: str
    coverage: float
    level: float
    differences: list[dict[str, Any]]
    samples: list[dict[str, Any]]


class PointFigures(TypedDict):
    """Each point of a mixture. `row` counts the file's rows from 1, with any that were dropped.

    After these come `membership_0`, ..., `membership_outlier` and the file's column of identifiers.
    `cluster` and `outlier` are by the paper's rule.
    """

    row: Int[np.ndarray, " n"]
    cluster: Int[np.ndarray, " n"]
    outlier: Bool[np.ndarray, " n"]
    outlier_probability: Float[np.ndarray, " n"]
    outlier_score: Float[np.ndarray, " n"]
    group: Int[np.ndarray, " n"]


class GroupFigures(TypedDict):
    """One group, with a mean and an sd for each column."""

    size: int
    centre: list[float]
    spread: list[float]


class MixtureReport(Model):
    """What `cgpy mixture` reports. `file` comes first, before the model."""

    file: str
    kernel: str
    columns: list[str]
    status: str
    parameters: Parameters
    groups: list[GroupFigures]
    has_errors: bool
    identifier: str | None
    points: PointFigures
