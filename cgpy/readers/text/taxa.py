"""What a label says of a taxon: whether it is a scientific name, and its name at some rank.

A lineage lists the taxa from the top down, as in "k__Bacteria; p__Firmicutes" (Greengenes, GTDB),
"k__Bacteria|p__Firmicutes" (MetaPhlAn), "d:Bacteria,p:Firmicutes" (SINTAX) or, without prefixes,
"Bacteria;Firmicutes".
"""

import re
from collections.abc import Callable, Iterable

from cgpy.readers.options import Rank

# Kraken's codes, and the prefixes in a lineage, are these letters.
_RANK_BY_LETTER: dict[str, Rank] = {
    "d": "domain",
    "k": "kingdom",
    "p": "phylum",
    "c": "class",
    "o": "order",
    "f": "family",
    "g": "genus",
    "s": "species",
}
_RANK_BY_NAME: dict[str, Rank] = {rank: rank for rank in _RANK_BY_LETTER.values()}
_RANK_BY_NAME |= {"superkingdom": "domain", **_RANK_BY_LETTER}
_RANKS_WITHOUT_PREFIXES = [rank for rank in _RANK_BY_LETTER.values() if rank != "kingdom"]

_PREFIXED = re.compile(r"(?:^|[;|,])\s*(?P<letter>[a-z])(?:__|:)(?P<name>[^;|,]*)")
_NUMBERED_LEVEL = re.compile(r"D_\d+__")
_CONFIDENCE = re.compile(r"\([\d.]+\)$")
_NO_NAME = re.compile(
    r"([a-z]_)?_*|na|other|unknown.*|unidentified.*|unassigned|uncultured.*|.*unclassified.*|.*metagenome"
    r"|incertae.sedis",
    re.IGNORECASE,
)
_BINOMIAL = re.compile(r"(?P<genus>[A-Z][a-z]+)[ _.]+(?P<epithet>[a-z][a-z-]+)")
_LATIN_ENDING = re.compile(r"(a|ae|i|is|us|um|ns|x|or|ps|des|ense|^spp?|^cf|^aff)$")
_HIGHER_TAXON = re.compile(r"[A-Z][a-z]+(idae|inae|aceae|ales|ptera|poda|oidea|chaeta|ida|ota)")


def rank_called(name: str) -> Rank | None:
    """The rank that a word such as "Genus", or a code such as "G", stands for."""
    return _RANK_BY_NAME.get(name.casefold())


def has_form_of_binomial(label: str) -> bool:
    """Whether a label starts as "Acer rubrum" does. So does "North pond"."""
    return bool(_BINOMIAL.match(label))


def is_scientific(label: str) -> bool:
    """Whether a label is a Latin binomial, the name of a higher taxon, or a lineage."""
    binomial = _BINOMIAL.match(label)
    if binomial:
        return bool(_LATIN_ENDING.search(binomial["epithet"]))
    return bool(_HIGHER_TAXON.fullmatch(label)) or is_lineage(label)


def is_lineage(label: str) -> bool:
    """Whether a label has ranks with prefixes, or several names between semicolons."""
    return ";" in label or bool(_PREFIXED.match(label))


def mostly(test: Callable[[str], bool], labels: Iterable[str]) -> bool:
    """Whether more than half of the distinct labels, blanks aside, pass a test."""
    distinct = set(labels) - {""}
    return 2 * sum(map(test, distinct)) > len(distinct)


def are_nested(labels: Iterable[str]) -> bool:
    """Whether each rank has rows of its own, so that a count includes those of the rows below."""
    lineages = {label for label in labels if "__" in label}
    return any(label.rpartition("|")[0] in lineages for label in lineages)


def last_rank(lineage: str) -> Rank | None:
    """The rank at which a lineage with prefixes ends."""
    taxon = _PREFIXED.match(lineage.rpartition("|")[2])
    return _RANK_BY_LETTER.get(taxon["letter"]) if taxon else None


def lineage_to(rank: Rank, lineage: str) -> str:
    """A lineage down to a rank, or "" if it has no name there.

    The higher ranks stay, because an epithet or a genus can occur in several lineages.
    """
    prefixed = _PREFIXED.findall(lineage)
    if prefixed:
        ranks = [_RANK_BY_LETTER.get(letter) for letter, _ in prefixed]
        names = [name for _, name in prefixed]
    else:
        names = _NUMBERED_LEVEL.sub("", lineage).rstrip("; ").split(";")
        ranks = list(_RANKS_WITHOUT_PREFIXES[: len(names)])
    # Older taxonomies call the top rank a kingdom, and newer ones a domain.
    if rank in ("domain", "kingdom") and rank not in ranks:
        rank = "kingdom" if rank == "domain" else "domain"
    if rank not in ranks:
        return ""
    path = [_CONFIDENCE.sub("", name.strip()) for name in names[: ranks.index(rank) + 1]]
    return "" if is_unnamed(path[-1]) else ";".join(path)


def has_unknown_ranks(lineage: str) -> bool:
    """Whether a lineage has no prefixes, and too many names to be of the usual seven ranks."""
    names = lineage.rstrip("; ").split(";")
    return len(names) > len(_RANKS_WITHOUT_PREFIXES) and not _PREFIXED.match(lineage)


def is_unnamed(taxon: str) -> bool:
    """Whether what stands at some rank says only that the taxon has no name there."""
    return bool(_NO_NAME.fullmatch(taxon))


def binomial_to(rank: Rank, name: str) -> str:
    """The genus in a scientific name, or its species without any author or subspecies; or ""."""
    binomial = _BINOMIAL.match(name)
    if not binomial:
        return ""
    if rank == "genus":
        return binomial["genus"]
    is_one_of_two_or_a_hybrid = name[binomial.end() :].startswith(("/", " x "))
    if is_one_of_two_or_a_hybrid or binomial["epithet"] in ("sp", "spp", "cf", "aff"):
        return ""
    return f"{binomial['genus']} {binomial['epithet']}"
