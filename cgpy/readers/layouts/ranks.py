"""Which columns give the taxa of a chosen rank."""

from cgpy.errors import InputError
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.roles import Indices, Role, Roles
from cgpy.readers.text import taxa

_NAMES_OF_A_RANK_COLUMN = {"rank", "taxrank", "taxonomylvl", "taxonomylevel"}
_NAMES_OF_A_LINEAGE = {"taxonomy", "lineage", "taxon", "consensuslineage", "classification"}


def at_rank(layout: Layout, roles: Roles) -> Layout:
    """The layout that counts at the caller's rank; or at one rank, if the rows are of several."""
    rank = roles.choices.rank or layout.rank
    if layout.kind == "spectrum":
        roles.choices.refuse("rank", reading="a spectrum")
        return layout

    # Where each rank has its rows, as in Kraken's report, a count includes those of lower ranks.
    for column in _rank_columns(roles) if layout.values else ():
        ranks = {taxa.rank_called(cell) for cell in roles.values(column)}
        if layout.rank or (ranks - {None} and (rank or len(ranks) > 1)):
            return layout._replace(rank=rank or "species", rank_column=column, keys_have_rank=True)
    if rank is None:
        return layout

    layout = layout._replace(rank=rank)
    if roles.given_keys:
        return layout
    texts = roles.having(Role.TEXT, Role.SPECIES, Role.ANNOTATION)
    lineages = [
        column
        for column in texts
        if taxa.mostly(taxa.is_lineage, roles.values(column))
        and (
            column in (*layout.keys, *roles.named(_NAMES_OF_A_LINEAGE))
            or _has_prefixes(roles, column)
        )
    ]
    named = [column for column in texts if taxa.rank_called(roles.table.names[column]) == rank]
    if named and len(roles.table.names[named[0]]) > 1:
        keys = roles.with_genus((named[0],))
        # A column of species may still hold authors, varieties and names such as "Acer sp.".
        are_binomials = taxa.mostly(taxa.has_form_of_binomial, roles.values(keys[0]))
        has_rank = rank != "species" or len(keys) > 1 or not are_binomials
        return layout._replace(keys=keys, keys_have_rank=has_rank, samples="columns")
    if lineages:
        return layout._replace(keys=(lineages[0],), samples="columns")
    if not layout.keys and layout.kind != "table":
        raise InputError(f"It does not name its taxa, so it cannot be counted by {rank}.")
    return layout


def _rank_columns(roles: Roles) -> Indices:
    """The columns that could give each row's rank, by their names or by words such as "genus"."""
    spelt_out = (
        column
        for column in roles.having(Role.TEXT)
        if taxa.mostly(_is_name_of_a_rank, roles.values(column))
    )
    return roles.named(_NAMES_OF_A_RANK_COLUMN) or tuple(spelt_out)


def _is_name_of_a_rank(cell: str) -> bool:
    return len(cell) > 1 and taxa.rank_called(cell) is not None


def _has_prefixes(roles: Roles, column: int) -> bool:
    return any("__" in cell for cell in roles.values(column))
