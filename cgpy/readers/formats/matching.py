"""Whether a file is in one of the known formats, and the layout that follows if it is."""

import re

from cgpy.errors import InputError
from cgpy.readers.formats.known import FORMATS, Format
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.roles import Roles
from cgpy.readers.text.names import plain

_CHARACTERS_OF_THE_START = 2**16
_FEWEST_ROWS_TO_EXPECT_A_REPEAT = 10


def format_by_start(head: list[str]) -> Format | None:
    """The format that is no plain table, if the file starts as one does."""
    start = "".join(head)[:_CHARACTERS_OF_THE_START].lstrip("\n").rstrip("\n") + "\n"
    for known in FORMATS:
        if known.start and re.match(known.start, start):
            if known.is_ragged and len({len(line.split()) for line in head if line.strip()}) == 1:
                continue
            if known.refusal:
                raise InputError(known.refusal)
            return known
    return None


def known_layout(roles: Roles, parsed_as: Format | None) -> Layout | None:
    """The layout of the first format that fits the table. The caller's options override it."""
    columns = {plain(roles.table.names[column]): column for column in reversed(roles.columns)}
    start = parsed_as.start if parsed_as else ""
    for known in FORMATS:
        is_asked_for = roles.given_kind in (None, "labels", "counts", known.kind)
        if (
            known.start != start
            or not is_asked_for
            or not columns.keys() >= {*known.header.split()}
        ):
            continue
        layout = _layout(known, roles, columns)
        if layout is not None:
            return layout
    return None


def _layout(known: Format, roles: Roles, columns: dict[str, int]) -> Layout | None:
    """The layout by one format, or None if the table lacks a column that it needs."""

    def filled(names: str) -> tuple[int, ...]:
        present = (columns[name] for name in names.split() if name in columns)
        return next(((column,) for column in present if roles.values(column)), ())

    if known.is_only_a_default and roles.given_keys:
        return None
    keys = roles.given_keys or filled(known.species)
    values = filled(known.counts)
    individual = filled(known.individual)
    has_chosen = bool(roles.given_keys) or roles.given_count is not None
    if known.refusal and not has_chosen:
        raise InputError(known.refusal)
    if roles.given_count is not None:
        values = (roles.given_count,)
    needs = [(known.species, keys), (known.counts, values), (known.individual, individual)]
    if any(wanted and not found for wanted, found in needs):
        return None
    if known.individual and has_chosen:
        individual = ()
    if known.kind == "spectrum" and roles.given_kind != "spectrum":
        roles.choices.refuse("kind", reading="a spectrum of this program")
    if roles.given_kind == "labels":
        values = ()
    if not keys and not values:
        return None

    if known.is_ragged:
        roles.choices.refuse_pool("lists, which do not say which species they share")
        if roles.choices.incidence or roles.choices.samples == "columns":
            raise InputError('Each line is a sample; for incidence frequencies, use units="first".')
    if known.kind == "table":
        roles.choices.refuse("count", reading="a table")
        names = roles.table.names
        ending = [x for x in roles.columns if names[x].endswith(known.table_suffix)]
        values = tuple(column for column in ending if column not in keys)
        if not values:
            return None
    if roles.given_count is None and roles.given_kind != "labels":
        _refuse_rival(roles, values, filled(known.rival))
    if known.if_all_differ and not roles.given_kind and not has_chosen:
        is_long = len(roles.table.preview) >= _FEWEST_ROWS_TO_EXPECT_A_REPEAT
        if is_long and roles.share_distinct(keys) == 1:
            raise InputError(known.if_all_differ)
    return Layout(
        known.kind or ("counts" if values else "labels"),
        keys,
        values,
        group=next(iter(filled(known.sample)), None),
        individual=next(iter(individual), None),
        rank=None if roles.given_keys else known.rank,
        guess=known.note if known.note and not has_chosen else None,
        origin=known.name,
    )


def _refuse_rival(roles: Roles, values: tuple[int, ...], rivals: tuple[int, ...]) -> None:
    """Ask which to count, if another column is filled in most rows and says something else."""
    table = roles.table
    for rival in rivals:
        cells = roles.values(rival)
        usual = roles.values(values[0]) if values else ["1"] * len(cells)
        if 2 * len(cells) > len(table.preview) and cells != usual:
            first = f"count={table.as_argument(*values)}" if values else 'kind="labels"'
            what = repr(table.names[values[0]]) if values else "the rows"
            raise InputError(
                f"The observations could be {what} ({first}) or {table.names[rival]!r} "
                f"(count={table.as_argument(rival)}): say which."
            )
