"""A study's design: its scenarios and its two functions, and the seed of each replicate."""

import hashlib
import json
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Int

from cgpy.errors import InputError
from cgpy.studies.functions import Function
from cgpy.studies.grid import Grid, Level, Scenario, Settings, list_scenarios
from cgpy.studies.hashing.reach import Reach, reach
from cgpy.studies.stage import Role, Stage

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
        named_levels: The objects that some of their levels name.
        settings: The values that are the same in every scenario.
        simulator, analysis: The two functions.
        source: For each scenario, the position of the one whose simulated data it analyses. That
            is the first scenario that agrees with it on every factor that the simulator takes.
    """

    def __init__(
        self, simulator: Function, analysis: Function, grid: Grid, settings: Settings
    ) -> None:
        self.scenarios, self.named_levels = list_scenarios(grid)
        self.factors = list(self.scenarios[0])
        self.settings = dict(settings)
        names = [*self.factors, *settings]
        for name in names:
            if name in _RESERVED_NAMES or not isinstance(name, str):
                raise InputError(f"{name!r} cannot name a factor or a setting")
            if name in self.factors and name in settings:
                raise InputError(f"{name!r} is both in the grid and in the settings")

        self.simulator = Stage("simulator", simulator, self.scenarios, settings, self.named_levels)
        self.analysis = Stage("analysis", analysis, self.scenarios, settings, self.named_levels)
        for name in names:
            if not self.simulator.takes(name) and not self.analysis.takes(name):
                raise InputError(f"neither the simulator nor the analysis takes {name!r}")
        self.source = _sources(self.scenarios, self.simulator.factors)

    def parts(self) -> dict[str, object]:
        """The functions, settings and named levels, by the words for them in a message."""
        parts: dict[str, object] = {
            "simulator": self.simulator.function,
            "analysis": self.analysis.function,
        }
        parts |= {f"setting {name}": value for name, value in self.settings.items()}
        for factor, objects in self.named_levels.items():
            parts |= {f"level {name!r} of {factor}": value for name, value in objects.items()}
        return parts

    @cached_property
    def reach(self) -> dict[str, Reach]:
        """All that each of those parts leads to. A copy of the design looks afresh."""
        return reach(self.parts(), self.settings)

    def __getstate__(self) -> dict[str, object]:
        return {name: value for name, value in vars(self).items() if name != "reach"}

    def layout(self, seed: int, replicates: int) -> "Layout":
        """The rows of a run with that seed and that many replicates."""
        return Layout(seed, self.scenarios, replicates, self.simulator.factors)


class Layout(NamedTuple):
    """The rows of a study's table and their seeds, for which its functions are not needed.

    `simulator_factors` are those that the simulator takes. A folder of format 1 does not tell them.
    """

    seed: int
    scenarios: list[Scenario]
    replicates: int
    simulator_factors: list[str] | None

    @property
    def factors(self) -> list[str]:
        """The names of the grid's factors."""
        return list(self.scenarios[0])

    def seeds(self, role: Role, scenarios: Indices, replicates: Indices) -> Indices:
        """The seed that the simulator or the analysis is given in each of some rows.

            seed = (hash(study's seed, role, factors' values) + stride * replicate) mod 2^32

        It depends on the factors' values, and not on their place in the grid. A simulator's seed
        depends only on the factors that it takes, so scenarios with one source get the same data.
        Users' folders hold results from these seeds, so the formula must never change.
        """
        factors = self.simulator_factors if role == "simulator" else self.factors
        assert factors is not None
        names = sorted(factors)

        def first_seed(scenario: Scenario) -> int:
            levels = [scenario[name] for name in names]
            # As floats, so that 1 and 1.0 give the same seed.
            levels = [level if isinstance(level, str) else float(level) for level in levels]
            text = json.dumps([self.seed, role, names, levels])
            return int.from_bytes(hashlib.sha256(text.encode()).digest()[:4], "little")

        distinct, place_in_distinct = np.unique(scenarios, return_inverse=True)
        first_seeds = np.array([first_seed(self.scenarios[i]) for i in distinct], np.int64)
        offsets = _SEED_STRIDE * replicates.astype(np.int64)
        return (first_seeds[place_in_distinct] + offsets) % 2**32

    def in_shard(self, index: int, count: int) -> Bool[np.ndarray, "scenarios replicates"]:
        """The rows of one of `count` shards, which take each source's data sets in turn.

        The turn starts at a place that follows from the seeds, so a row stays in its shard when
        the study grows.
        """
        scenarios = np.arange(len(self.scenarios))
        starts = self.seeds("simulator", scenarios, np.zeros_like(scenarios))
        return (starts[:, None] + np.arange(self.replicates)) % count == index % count


def _sources(scenarios: list[Scenario], factors: list[str]) -> Int[np.ndarray, " scenarios"]:
    """For each scenario, the position of the first one with the same values of those factors."""
    first_with: dict[tuple[Level, ...], int] = {}
    sources = []
    for position, scenario in enumerate(scenarios):
        levels = tuple(scenario[name] for name in factors)
        sources.append(first_with.setdefault(levels, position))
    return np.array(sources)
