"""A stage of a study, its simulator or its analysis: which factors and settings it is given."""

import inspect
from inspect import Parameter
from typing import Literal, get_args, get_origin

from cgpy.errors import InputError
from cgpy.studies.functions import Batching, Function
from cgpy.studies.grid import Level, NamedLevels, Scenario, Settings

Role = Literal["simulator", "analysis"]
ROLES: tuple[Role, ...] = ("simulator", "analysis")

_STARRED = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)
_BY_NAME_ONLY = (Parameter.KEYWORD_ONLY, Parameter.VAR_KEYWORD)


class Stage:
    """The simulator or the analysis, with its signature matched to a study's factors and settings.

    Attributes:
        role: Which of the two it is.
        function: The function itself.
        batching: What `batched` declared, or None for a function of one replicate.
        factors: The names of the factors that it takes. With `**keywords` it takes them all.
        settings: The settings that it takes.
        takes_seed, takes_truth: Whether it is given `seed`, and `truth`.
        static: The factors that have one value in a batched call; the others are arrays.
    """

    def __init__(
        self,
        role: Role,
        function: Function,
        scenarios: list[Scenario],
        settings: Settings,
        named_levels: NamedLevels,
    ) -> None:
        self.role = role
        self.function = function
        self._named_levels = named_levels
        # A `functools.partial` holds the marked function in `func`.
        marked = getattr(function, "func", function)
        self.batching: Batching | None = getattr(marked, "batching", None)

        parameters = _parameters_after_data(role, function)
        named = {p.name: p for p in parameters if p.kind not in _STARRED}
        self._names = set(named)
        self._takes_any_name = any(p.kind is Parameter.VAR_KEYWORD for p in parameters)
        defaults = {name: p.default for name, p in named.items() if p.default is not p.empty}
        self._defaults_and_settings = defaults | dict(settings)

        self.factors = [name for name in scenarios[0] if self.takes(name)]
        self.settings = {name: value for name, value in settings.items() if self.takes(name)}
        self.takes_seed = self.takes("seed")
        self.takes_truth = role == "analysis" and "truth" in named
        if role == "simulator" and not self.takes_seed:
            raise InputError("the simulator must take `seed`, and draw its random numbers from it")
        for parameter in named.values():
            self._check_supplied(parameter.name)
            self._check_choices(parameter, scenarios)
        self.static = self._static_factors(scenarios)

    def takes(self, name: str) -> bool:
        """Whether the function accepts an argument of that name."""
        return self._takes_any_name or name in self._names

    def arguments(self, scenario: Scenario) -> dict[str, object]:
        """What the function is given in a scenario, apart from the seed, the data and the truth."""
        values = self.values(scenario)
        return {name: values[name] for name in self.factors} | self.settings

    def values(self, scenario: Scenario) -> dict[str, object]:
        """A scenario with the object itself in place of each named level."""
        values: dict[str, object] = dict(scenario)
        for name, objects in self._named_levels.items():
            level = scenario[name]
            if isinstance(level, str):
                values[name] = objects.get(level, level)
        return values

    def static_levels(self, scenario: Scenario) -> tuple[Level, ...]:
        """The values of the static factors. Scenarios that agree on them can share a call."""
        return tuple(scenario[name] for name in self.static)

    def bytes_each(self, scenario: Scenario) -> float:
        """The working memory that the function declares for one replicate of a scenario."""
        declared = self.batching.bytes_each if self.batching else 0
        if callable(declared):
            return declared(self._defaults_and_settings | self.values(scenario))
        return declared

    def _check_supplied(self, name: str) -> None:
        from_user = name in self.factors or name in self._defaults_and_settings
        from_study = name == "seed" or (name == "truth" and self.takes_truth)
        if not from_user and not from_study:
            raise InputError(f"the {self.role} needs {name!r}: put it in the grid or the settings")

    def _check_choices(self, parameter: Parameter, scenarios: list[Scenario]) -> None:
        """Refuse a misspelt choice now, which would otherwise fail in every replicate."""
        choices = _literal_choices(parameter.annotation)
        if not choices:
            return
        for scenario in scenarios:
            value = self.arguments(scenario).get(parameter.name)
            if isinstance(value, str) and value not in choices:
                listed = ", ".join(map(repr, choices))
                raise InputError(f"{parameter.name} must be one of {listed}; got {value!r}")

    def _static_factors(self, scenarios: list[Scenario]) -> list[str]:
        """Those declared static, and those with text or booleans, which make no numeric array."""
        if self.batching is None:
            return []
        declared = self.batching.static
        for name in declared:
            if not self.takes(name):
                raise InputError(f"the {self.role} has no parameter {name!r} to be static")

        def is_categorical(name: str) -> bool:
            return any(isinstance(scenario[name], str | bool) for scenario in scenarios)

        return [name for name in self.factors if name in declared or is_categorical(name)]


def _parameters_after_data(role: Role, function: Function) -> list[Parameter]:
    """The parameters that are filled by name: all of a simulator's, and an analysis's but one."""
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        raise InputError(
            f"the {role} must be a Python function or a built-in's name; got {function!r}"
        ) from None
    if role == "simulator":
        return parameters
    if not parameters or parameters[0].kind in _BY_NAME_ONLY:
        raise InputError("the analysis must take the simulated data as its first argument")
    return parameters[1:]


def _literal_choices(annotation: object) -> list[str]:
    """The texts that the `Literal`s in an annotation list; none if it also allows any `str`."""
    parts = get_args(annotation)
    if get_origin(annotation) is Literal:
        return [value for value in parts if isinstance(value, str)]
    if str in parts:
        return []
    return [choice for part in parts for choice in _literal_choices(part)]
