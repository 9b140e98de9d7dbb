"""What a function's compiled code shows: its instructions, and the names that it reads or writes.

Compiled code is what runs. The source file may have been edited since, or may not exist.
"""

import dis
from collections.abc import Iterator
from itertools import takewhile
from types import CodeType
from typing import NamedTuple

_LOADS_ATTRIBUTE = ("LOAD_ATTR", "LOAD_METHOD")
_LOADS_GLOBAL = ("LOAD_GLOBAL", "LOAD_NAME")
_STORES_ATTRIBUTE = ("STORE_ATTR", "DELETE_ATTR")
_STORES_ITEM = ("STORE_SUBSCR", "DELETE_SUBSCR", "STORE_SLICE")
_CHANGING_METHODS = {
    *("append", "appendleft", "extend", "insert", "pop", "popitem", "popleft", "remove", "clear"),
    *("add", "discard", "update", "setdefault", "put"),
}
_LOOKS_UP_NAMES = {"eval", "exec", "globals", "import_module", "__import__"}
_READS_INPUT = {
    *("environ", "getenv", "load", "loadtxt", "genfromtxt", "fromfile", "loadmat", "read_text"),
    *("read_bytes", "read_csv", "read_table", "read_excel", "read_parquet", "read_pickle"),
    *("read_json", "read_counts", "read_points"),
}
_WRITING_MODES = {"w", "a", "x", "wb", "ab", "xb", "wt", "at"}


class Use(NamedTuple):
    """One mention of a variable, such as `models.LOG.append(x)`.

    Attributes:
        name: The variable: "models".
        is_global: Whether it belongs to the module, and not to this or an enclosing function.
        attributes: Those that follow it at once: ("LOG", "append").
        stores_item: Whether an item of what they lead to is assigned, as in `CACHE[key] = x`.
        stores_attribute: The attribute of it that is assigned, as in `self.count += 1`, or None.
        calls_changing_method: Whether a method such as `append` is called on it, or on an item.
    """

    name: str
    is_global: bool
    attributes: tuple[str, ...]
    stores_item: bool
    stores_attribute: str | None
    calls_changing_method: bool


class Import(NamedTuple):
    """An import statement inside a function. `level` counts its leading dots."""

    module: str
    level: int


def instructions(code: CodeType) -> tuple[object, ...]:
    """What the code does, without its docstring, its line numbers or its local variables' names."""
    steps: list[object] = []
    for step in dis.get_instructions(code):
        if isinstance(step.argval, CodeType):
            steps.append(instructions(step.argval))
        elif isinstance(step.argval, frozenset):
            steps.append(sorted(map(repr, step.argval)))
        elif step.opcode in dis.hasconst:
            steps.append((step.opname, step.argval))
        else:
            steps.append((step.opname, step.arg))
    parameters = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return parameters, code.co_names, code.co_exceptiontable, steps


def uses(code: CodeType) -> Iterator[Use]:
    """Each mention of a variable, in the code and in the functions defined inside it."""
    for part in _with_inner(code):
        steps = _steps(part)
        # An expression starts where its first variable does, which ties an assignment to it.
        at_start: dict[object, list[dis.Instruction]] = {}
        for step in steps:
            at_start.setdefault(_start(step), []).append(step)
        for position, step in enumerate(steps):
            if not step.opname.startswith((*_LOADS_GLOBAL, "LOAD_DEREF", "LOAD_FAST")):
                continue
            following = (steps[i] for i in range(position + 1, len(steps)))
            chain = takewhile(lambda later: later.opname in _LOADS_ATTRIBUTE, following)
            attributes = tuple(link.argval for link in chain)
            around = at_start[_start(step)]
            if isinstance(step.argval, tuple):
                # From Python 3.13, one instruction can load two variables, at the first's place.
                first, second = step.argval
                yield _use(first, False, (), around)
                yield _use(second, False, attributes, [])
            else:
                yield _use(step.argval, step.opname in _LOADS_GLOBAL, attributes, around)


def rebound_names(code: CodeType) -> set[str]:
    """The variables that the code assigns through `global` or `nonlocal`."""
    return {
        step.argval
        for part in _with_inner(code)
        for step in _steps(part)
        if step.opname == "STORE_GLOBAL"
        or (step.opname == "STORE_DEREF" and step.argval in code.co_freevars)
    }


def imports(code: CodeType) -> Iterator[Import]:
    """The code's own import statements."""
    for part in _with_inner(code):
        steps = _steps(part)
        for position, step in enumerate(steps):
            if step.opname == "IMPORT_NAME":
                yield Import(step.argval, level=steps[position - 2].argval)


def names(code: CodeType) -> list[str]:
    """Every global and attribute name in the code, in order."""
    return list(dict.fromkeys(name for part in _with_inner(code) for name in part.co_names))


def looks_up_names(code: CodeType) -> bool:
    """Whether the code seems to find variables by names that it computes as it runs."""
    return not _LOOKS_UP_NAMES.isdisjoint(names(code))


def reads_input(code: CodeType) -> bool:
    """Whether the code seems to read a file or the environment."""
    mentioned = set(names(code))
    constants = (value for part in _with_inner(code) for value in part.co_consts)
    writes_a_file = any(isinstance(value, str) and value in _WRITING_MODES for value in constants)
    return bool(mentioned & _READS_INPUT) or ("open" in mentioned and not writes_a_file)


def _use(
    name: str, is_global: bool, attributes: tuple[str, ...], around: list[dis.Instruction]
) -> Use:
    stored = [step.argval for step in around if step.opname in _STORES_ATTRIBUTE]
    loaded = {step.argval for step in around if step.opname in _LOADS_ATTRIBUTE}
    return Use(
        name=name,
        is_global=is_global,
        attributes=attributes,
        stores_item=any(step.opname in _STORES_ITEM for step in around),
        stores_attribute=stored[0] if stored else None,
        calls_changing_method=bool(loaded & _CHANGING_METHODS),
    )


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _steps(code: CodeType) -> list[dis.Instruction]:
    return [step for step in dis.get_instructions(code) if step.opname != "EXTENDED_ARG"]


def _start(step: dis.Instruction) -> object:
    """The line and column at which an instruction's expression starts, if Python kept them."""
    if step.positions is None or step.positions.col_offset is None:
        return step.offset
    return step.positions.lineno, step.positions.col_offset
