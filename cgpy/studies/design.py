"""A study's design: its scenarios and its two functions, and the seed of each replicate."""

import hashlib
import json

import numpy as np
from jaxtyping import Int

from cgpy.errors import InputError
from cgpy.studies.functions import Function
from cgpy.studies.grid import Grid, Level, Scenario, Settings, list_scenarios
from cgpy.studies.stage import Stage

Indices = Int[np.ndarray, " rows"]
"""For each row of a study's table, the position of its scenario or the number of its replicate."""

# The study's own arguments to the functions, and its own columns in the tables.
_RESERVED_NAMES = ("seed", "truth", "replicate", "status", "error", "quantity")
# Odd, so that its multiples modulo 2^32 all differ: no two replicates of a scenario share a seed.
_SEED_STRIDE = 0x9E3779B9


class Design:
    """All that decides a replicate's result, apart from the study's seed.

    Attributes:
        scenarios: The scenarios, in the grid's order.
        factors: The names of the grid's factors.
        settings: The values that are the same in every scenario.
        simulator, analysis: The two functions.
        source: For each scenario, the position of the one whose simulated data it analyses. That
            is the first scenario that agrees with it on every factor that the simulator takes.
    """

    def __init__(
        self, simulator: Function, analysis: Function, grid: Grid, settings: Settings
    ) -> None:
        self.scenarios = list_scenarios(grid)
        self.factors = list(self.scenarios[0])
        self.settings = dict(settings)
        names = [*self.factors, *settings]
        for name in names:
            if name in _RESERVED_NAMES or not isinstance(name, str):
                raise InputError(f"{name!r} cannot name a factor or a setting")
            if name in self.factors and name in settings:
                raise InputError(f"{name!r} is both in the grid and in the settings")

        self.simulator = Stage("simulator", simulator, self.scenarios, settings)
        self.analysis = Stage("analysis", analysis, self.scenarios, settings)
        for name in names:
            if not self.simulator.takes(name) and not self.analysis.takes(name):
                raise InputError(f"neither the simulator nor the analysis takes {name!r}")
        self.source = _sources(self.scenarios, self.simulator.factors)

    def seeds(
        self, study_seed: int, stage: Stage, scenarios: Indices, replicates: Indices
    ) -> Int[np.ndarray, " rows"]:
        """The seed that a stage is given in each of some rows.

            seed = (hash(study's seed, stage, factors' values) + stride * replicate) mod 2^32

        It depends on the factors' values, and not on their place in the grid. A simulator's seed
        depends only on the factors that it takes, so scenarios with one source get the same data.
        Users' folders hold results from these seeds, so the formula must never change.
        """
        names = sorted(stage.factors if stage is self.simulator else self.factors)

        def first_seed(scenario: Scenario) -> int:
            levels = [scenario[name] for name in names]
            # As floats, so that 1 and 1.0 give the same seed.
            levels = [level if isinstance(level, str) else float(level) for level in levels]
            text = json.dumps([study_seed, stage.role, names, levels])
            return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "little")

        distinct, place_in_distinct = np.unique(scenarios, return_inverse=True)
        first_seeds = np.array([first_seed(self.scenarios[i]) for i in distinct], np.int64)
        offsets = _SEED_STRIDE * replicates.astype(np.int64)
        return (first_seeds[place_in_distinct] + offsets) % 2**32


def _sources(scenarios: list[Scenario], factors: list[str]) -> Int[np.ndarray, " scenarios"]:
    """For each scenario, the position of the first one with the same values of those factors."""
    first_with: dict[tuple[Level, ...], int] = {}
    sources = []
    for position, scenario in enumerate(scenarios):
        levels = tuple(scenario[name] for name in factors)
        sources.append(first_with.setdefault(levels, position))
    return np.array(sources)
