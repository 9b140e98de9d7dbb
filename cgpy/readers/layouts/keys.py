"""Which column of a list of records names the species."""

from cgpy.errors import InputError
from cgpy.readers.layouts.roles import Indices, Role, Roles
from cgpy.readers.text import taxa
from cgpy.readers.text.names import PLACE, SPECIES
from cgpy.readers.text.numerals import is_missing
from cgpy.readers.wording import listed

NEARLY_ALL = 0.9
"""With so large a share of its rows distinct, a column has a row for each thing that it names."""


def species_columns(roles: Roles, may_lack: bool = False) -> Indices:
    """The columns of species, or an error that asks. If they `may_lack`, each row can be one."""
    keys = roles.given_keys or named_species(roles) or likely_species(roles)
    has_no_text = not roles.having(Role.TEXT, Role.SAMPLE)
    if roles.given_keys or len(keys) == 1 or (may_lack and not keys and has_no_text):
        return keys
    raise InputError(
        f"Which column holds the species? Use column=NAME with one or more of "
        f'{listed(roles.table.names)}; or kind="words" for running text.'
    )


def named_species(roles: Roles) -> Indices:
    """The column best named as species; or several, if they are as well named and disagree."""
    table = roles.table
    columns = roles.having(Role.SPECIES)
    if len(columns) < 2:
        return columns
    columns = tuple(filter(roles.values, columns)) or columns
    for words in ({"species"}, {"scientificname"}, SPECIES):
        columns = tuple(column for column in roles.named(words) if column in columns) or columns
    exact = tuple(column for column in columns if table.names[column].casefold() == "species")
    columns = exact or tuple(sorted(columns, key=table.is_numeric.__getitem__))
    rows = zip(*map(table.preview_column, columns), strict=True)
    complete = {cells for cells in rows if not any(map(is_missing, cells))}
    agree = all(len(set(names)) == len(complete) for names in zip(*complete, strict=True))
    return columns[:1] if agree and complete else columns


def likely_species(roles: Roles) -> Indices:
    """With no column named as species: the only text, or the only text of scientific names."""
    table = roles.table
    texts = roles.having(Role.TEXT)
    if len(roles.columns) == 2 and len(texts or roles.having(Role.SAMPLE)) == 1:
        return texts or roles.having(Role.SAMPLE)
    scientific = tuple(
        column
        for column in roles.having(Role.TEXT, Role.ANNOTATION)
        if not table.is_numeric[column]
        and taxa.rank_called(table.names[column]) is None
        and taxa.mostly(taxa.is_scientific, roles.values(column))
    )
    if len(scientific) == 1 and table.has_header and set(texts) != set(scientific):
        others = [column for column in texts if column not in scientific]
        others_differ = any(roles.share_distinct([column]) == 1 for column in others)
        if not others_differ or roles.share_distinct(scientific) == 1:
            return scientific
    candidates = tuple(column for column in texts if column not in roles.named(PLACE)) or texts
    if len(candidates) != 1:
        return ()
    # Beside counts, text that keeps repeating is a class of species rather than their names.
    has_counts = roles.given_count is not None or roles.having(Role.COUNT, Role.NUMBERS)
    samples = roles.having(Role.SAMPLE) + roles.named(PLACE | {"variable"})
    samples += () if roles.given_group is None else (roles.given_group,)
    repeats = roles.share_distinct([*candidates, *samples]) < NEARLY_ALL
    return () if has_counts and repeats and candidates != scientific else candidates
