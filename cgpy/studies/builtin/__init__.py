"""The simulators and analyses that a study can name: those of `species` and of `mixture`.

Users' folders record the names of these four functions, and their parameters are the names of
users' factors, so neither can change. The models are imported at first use, so that a study of
other functions does not wait for them. `whole_chunk` runs the two species functions as one.
"""

from cgpy.errors import InputError
from cgpy.runtime.checks import repetitions
from cgpy.studies.builtin.fitting import CHAIN_SIZES
from cgpy.studies.builtin.mixture import analyse_mixture, simulate_outliers
from cgpy.studies.builtin.species import analyse_species, simulate_species
from cgpy.studies.design import Design
from cgpy.studies.functions import Function
from cgpy.studies.stage import Role

_BUILT_IN: dict[Role, dict[str, Function]] = {
    "simulator": {"species": simulate_species, "outliers": simulate_outliers},
    "analysis": {"species": analyse_species, "mixture": analyse_mixture},
}


def check_sizes(design: Design) -> None:
    """Refuse, before any work, chains of a length that cannot be meant."""
    if design.analysis.function in (analyse_species, analyse_mixture):
        for scenario in design.scenarios:
            for name, value in design.analysis.arguments(scenario).items():
                if name in (*CHAIN_SIZES, "thin") and isinstance(value, int | float):
                    repetitions(name, max(value, 0))


def resolve(role: Role, given: str | Function) -> Function:
    """The built-in function with that name, or the user's own function as it is."""
    if not isinstance(given, str):
        return given
    functions = _BUILT_IN[role]
    if given not in functions:
        raise InputError(
            f"there is no {role} {given!r}; the built-in ones are {' and '.join(functions)}, "
            'and a TOML file names your own as "file.py:function"'
        )
    return functions[given]
