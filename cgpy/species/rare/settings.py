"""The tuned constants that a rare-species fit still needs after its posterior is computed.

A fit records their values and answers from that record, so tuning them changes no saved result. A
new constant on which an answer depends belongs in `Settings`, and in `RELEASED` with the value that
older fits were made with. docs/prediction.md says on which data the choices were made.
"""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from types import MappingProxyType

import jax

from cgpy.species import checking

LARGEST_FREQUENCY = 10
MISFIT = 0.01
DRIFT_MEAN = 0.05
DRIFT_SD = 0.1
LATTICE_POINTS = 4096
# Of the odd multipliers, this gives the lattice and its every fourth point the least P2 error.
LATTICE_MULTIPLIER = 1981
# The lattice's axes 0 to 3 are those of the posterior's coordinates.
DRIFT_AXIS = 4
OUTCOME_AXIS = 5
CHECK_THINNING = 8
ANCHORED = True

# What the fits that were saved without a record were made with. Never change a value here.
RELEASED: Mapping[str, float] = MappingProxyType(
    {
        "largest_frequency": 10,
        "misfit": 0.01,
        "drift_mean": 0.05,
        "drift_sd": 0.1,
        "lattice_points": 4096,
        "lattice_multiplier": 1981,
        "drift_axis": 4,
        "outcome_axis": 5,
        "check_thinning": 8,
        "alarm": 0.05,
        "anchored": False,
    }
)


@jax.tree_util.register_static
@dataclass(frozen=True, kw_only=True)
class Settings:
    """The constants of one fit. To JAX they are static, so other values compile another kernel.

    Attributes:
        largest_frequency: The model describes the species seen at most this many times.
        misfit: The real expected count at frequency r is off the model's by a relative sd of
            misfit (r - 1) (r - 2).
        drift_mean, drift_sd: The root of the unseen species' 1 - sigma is that of the seen ones
            plus a normal variable with this mean and sd.
        lattice_points, lattice_multiplier: They define the Korobov lattice. Each of the two
            hypotheses has that many points.
        drift_axis, outcome_axis: The lattice's axes that stand in for random numbers: for the
            drift, and for the outcome of a future sample.
        check_thinning: The check's p-value uses one point in this many.
        alarm: A p-value below this fails the check.
        anchored: Whether predictions start from the singletons that were seen, as Good and
            Turing's do, and not from the number that the fitted curve expects.
    """

    largest_frequency: int
    misfit: float
    drift_mean: float
    drift_sd: float
    lattice_points: int
    lattice_multiplier: int
    drift_axis: int
    outcome_axis: int
    check_thinning: int
    alarm: float
    anchored: bool

    def to_record(self) -> dict[str, float]:
        """Plain numbers by name, which any release can read from a file or pass over."""
        return asdict(self)

    @staticmethod
    def from_record(record: Mapping[str, float]) -> "Settings":
        """Names that the record lacks get their released values, and unknown ones are ignored."""
        values: dict = {name: record.get(name, released) for name, released in RELEASED.items()}
        return Settings(**values)


def current_settings() -> Settings:
    """The settings of a new fit."""
    return Settings(
        largest_frequency=LARGEST_FREQUENCY,
        misfit=MISFIT,
        drift_mean=DRIFT_MEAN,
        drift_sd=DRIFT_SD,
        lattice_points=LATTICE_POINTS,
        lattice_multiplier=LATTICE_MULTIPLIER,
        drift_axis=DRIFT_AXIS,
        outcome_axis=OUTCOME_AXIS,
        check_thinning=CHECK_THINNING,
        alarm=checking.ALARM,
        anchored=ANCHORED,
    )
