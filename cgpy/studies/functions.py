"""A study's simulator and analysis: which values each takes, and whether it takes many at once."""

import inspect
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import wraps
from typing import Any, Literal, NamedTuple, get_args, get_origin

from cgpy.errors import InputError

Function = Callable[..., Any]
Values = Mapping[str, Any]


class Simulated(NamedTuple):
    """What a simulator returns when it knows true values that the scenario does not state."""

    data: Any
    truth: Values


@dataclass(frozen=True)
class Batching:
    static: tuple[str, ...]
    bytes_each: Callable[[Values], float] | float


def batched(
    function: Function | None = None,
    *,
    static: Iterable[str] = (),
    bytes_each: Callable[[Values], float] | float = 0,
) -> Any:
    """Decorate a simulator or an analysis that takes many replicates in one call.

    `seed` and the grid's numbers then arrive as arrays, and `data` and `truth` as lists. The
    function returns a result for each replicate, which must not depend on the others in the call.

    Args:
        static: The factors that set shapes. Each has one value in a call, as text and settings do.
        bytes_each: The working memory of one replicate, or a function from its scenario to that.
    """
    names = (static,) if isinstance(static, str) else tuple(static)

    def mark(function: Function) -> Function:
        @wraps(function)
        def call(*arguments: Any, **values: Any) -> Any:
            return function(*arguments, **values)

        vars(call)["batching"] = Batching(names, bytes_each)
        return call

    return mark if function is None else mark(function)


class Stage:
    """The simulator or the analysis, matched with a study's factors and settings."""

    def __init__(self, role: str, given: Any, scenarios: list[Values], settings: Values) -> None:
        self.role, self.function = role, given
        self.batching: Batching | None = getattr(getattr(given, "func", given), "batching", None)
        parameters = self._parameters()
        open_ended = any(p.kind is p.VAR_KEYWORD for p in parameters)
        named = {p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}

        self.factors = [name for name in scenarios[0] if open_ended or name in named]
        self.settings = {k: v for k, v in settings.items() if open_ended or k in named}
        self.takes_seed = open_ended or "seed" in named
        self.takes_truth = role == "analysis" and "truth" in named
        defaults = {name: p.default for name, p in named.items() if p.default is not p.empty}
        self._constants = defaults | dict(settings)
        if role == "simulator" and not self.takes_seed:
            raise InputError("the simulator must take `seed`, and draw its random numbers from it")

        supplied = {*self.factors, *self._constants, "seed"}
        for name, parameter in named.items():
            if name not in supplied and not (name == "truth" and self.takes_truth):
                raise InputError(f"the {role} needs {name!r}: put it in the grid or the settings")
            for value in (self.values(scenario).get(name) for scenario in scenarios):
                choices = _choices(parameter.annotation)
                if choices and isinstance(value, str) and value not in choices:
                    listed = ", ".join(map(repr, choices))
                    raise InputError(f"{name} must be one of {listed}; got {value!r}")

        declared = self.batching.static if self.batching else ()
        if unknown := [name for name in declared if name not in named and not open_ended]:
            raise InputError(f"the {role} has no parameter {unknown[0]!r} to be static")
        self.static = [
            name
            for name in self.factors
            if self.batching
            and (name in declared or any(isinstance(s[name], str | bool) for s in scenarios))
        ]

    def _parameters(self) -> list[inspect.Parameter]:
        """Those that are filled by name, which leaves out an analysis's data."""
        try:
            parameters = list(inspect.signature(self.function).parameters.values())
        except (TypeError, ValueError):
            raise InputError(
                f"the {self.role} must be a Python function or a built-in's name; "
                f"got {self.function!r}"
            ) from None
        if self.role == "simulator":
            return parameters
        if not parameters or parameters[0].kind > inspect.Parameter.VAR_POSITIONAL:
            raise InputError("the analysis must take the simulated data as its first argument")
        return parameters[1:]

    def values(self, scenario: Values) -> dict[str, Any]:
        """What the function is given in a scenario, apart from the seed and the data."""
        return {name: scenario[name] for name in self.factors} | self.settings

    def shape(self, scenario: Values) -> tuple[Any, ...]:
        """Equal for scenarios that can share a call."""
        return tuple(scenario[name] for name in self.static)

    def bytes_each(self, scenario: Values) -> float:
        size = self.batching.bytes_each if self.batching else 0
        return size(self._constants | dict(scenario)) if callable(size) else size


def _choices(annotation: Any) -> list[str]:
    """The texts that a parameter annotated with `Literal` allows."""
    if get_origin(annotation) is Literal:
        return [value for value in get_args(annotation) if isinstance(value, str)]
    parts = get_args(annotation)
    return [] if str in parts else [choice for part in parts for choice in _choices(part)]
