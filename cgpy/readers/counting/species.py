"""Which species a label stands for: none for "unclassified" or "Total", and a genus on request."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from functools import partial

from cgpy.errors import InputError, warn
from cgpy.readers.options import Choices, Rank
from cgpy.readers.text import taxa
from cgpy.readers.text.names import TOTAL_STEMS, is_total
from cgpy.readers.wording import listed, plural, quoted

KEY_SEPARATOR = "\0"
"""Joins the cells of a label with several columns. No cell holds it, so labels stay distinct."""


def _spellings(phrases: str) -> frozenset[str]:
    cases = (str.lower, str.upper, str.title, str.capitalize)
    return frozenset(case(phrase.strip()) for phrase in phrases.split(",") for case in cases)


_ERROR_CELLS = _spellings("""
    #n/a, #div/0!, #value!, #ref!, #num!, #name?, #null!, #spill!, #calc!, #error!,
    #nv, #wert!, #bezug!, #valeur!, #nom?, #n/d, #¡valor!, #¡ref!, #n/b
""")
# In a text these are words like any other.
_PLACEHOLDERS = _spellings("""
    unknown, unknowns, unidentified, undetermined, indeterminate, indet, indet., unid, unid.,
    other, others, other taxa, other species, no hit, no hits, no_hit, no blast hit, no match,
    not assigned, not identified, unmapped, unknown species, unidentified species, <na>,
    unbestimmt, unbekannt, sonstige, indéterminé, inconnu, autres, indeterminado, desconocido,
    otros, outros, desconhecido, onbekend, overige, obestämd
""")
# These could be codes of species, but not among scientific names.
_SIGNS_OF_MISSING = _spellings("na, n/a, nan, null, none, -, --, ?, .") | {"NaN"}
_UNCLASSIFIED = ("unclassified", "unassigned", "cannot be assigned")
_FEWEST_WORDS_OF_A_TEXT = 100


def normalise_labels(labels: Iterable[str], ignore_case: bool = False) -> list[str]:
    """Labels with composed accents and plain spaces, so that what looks equal is equal."""
    labels = list(map(str.casefold, labels) if ignore_case else labels)
    # Usually nothing needs changing, which is quicker to test on all labels at once. No space but
    # the plain one is printable, and one at either end of a label shows here as a double space.
    joined = " ".join(["", *filter(None, labels), ""])
    if joined.isprintable() and "  " not in joined and unicodedata.is_normalized("NFC", joined):
        return labels
    return [" ".join(unicodedata.normalize("NFC", label).split()) for label in labels]


def warn_of_case_variants(labels: Collection[str], noun: str = "label") -> None:
    """Warn of labels that differ only in letter case, since a typing slip makes a singleton."""
    if len(set(map(str.casefold, labels))) == len(labels):
        return
    first_spellings: dict[str, str] = {}
    variants = []
    for label in labels:
        first_spelling = first_spellings.setdefault(label.casefold(), label)
        if label != first_spelling:
            variants.append((first_spelling, label))
    if variants:
        first_spelling, variant = variants[0]
        warn(
            f"Kept apart {plural(len(variants), noun)} that only letter case sets apart, "
            f"such as {quoted(first_spelling)} and {quoted(variant)}; ignore_case=True joins them."
        )


class SpeciesNames:
    """Turns the labels of one file into species, and keeps account of what is left out.

    Args:
        first_labels: Labels from the top of the file, to judge their kind by.
        choices: The caller's options.
        rank: The taxonomic rank at which to count, if one was chosen.
        has_rank: Whether the labels are of that rank already.
        are_words: Whether the file says that its labels are the words of a text.
    """

    def __init__(
        self,
        first_labels: Sequence[str],
        choices: Choices,
        rank: Rank | None = None,
        has_rank: bool = False,
        are_words: bool = False,
    ):
        self._choices = choices
        self._left_out: Counter[str] = Counter()
        self._above_rank = 0
        self.are_words = are_words or _look_like_words(first_labels)
        self._not_species = _ERROR_CELLS
        if not self.are_words:
            self._not_species |= _PLACEHOLDERS
        if taxa.mostly(taxa.is_scientific, first_labels[:100]):
            self._not_species |= _SIGNS_OF_MISSING

        self._are_nested = taxa.are_nested(first_labels)
        self._rank = "species" if self._are_nested and rank is None else rank
        self._taxon: Callable[[str], str] | None = None
        if self._are_nested:
            self._taxon = lambda lineage: lineage * (taxa.last_rank(lineage) == self._rank)
        elif rank is not None:
            self._taxon = _if_named if has_rank else _way_to_rank(rank, first_labels)

    def of(self, labels: list[str]) -> list[str]:
        """The species of each label, or "" if it has none."""
        names = labels if self._taxon is None else list(map(self._taxon, labels))
        rejected = self._not_species.intersection(names)
        if not self.are_words:
            rejected |= set(filter(_is_unclassified, _containing(_UNCLASSIFIED, names)))
        rejected = frozenset(name for name in rejected if not self.is_kept(name))
        if rejected:
            names = ["" if name in rejected else name for name in names]
        return normalise_labels(names, self._choices.ignore_case)

    def named_as_totals(self, labels: list[str]) -> list[str]:
        """The labels such as "Total", and "All", which may be one."""
        totals = filter(is_total, _containing(TOTAL_STEMS, labels))
        found = [*totals, "All"] if "All" in labels else totals
        return [label for label in found if not self.is_kept(label)]

    def leave_out(self, label: str, observations: int) -> None:
        """Record that a label has no species."""
        if self._taxon is None or not label or self._taxon(label):
            self._left_out[label.strip()] += observations
        else:
            self._above_rank += observations

    def warn_of_omissions(self) -> None:
        """Say what was left out."""
        unlabelled = self._left_out.pop("", 0)
        if unlabelled:
            warn(f"Left out {plural(unlabelled, 'observation')} with a missing label.")
        if self._left_out.total():
            labels = listed([quoted(label) for label, _ in self._left_out.most_common()], 4)
            warn(
                f"Left out {plural(self._left_out.total(), 'observation')} of {labels}, where "
                "the species is missing or not known; keep=NAMES counts such labels."
            )
        if self._are_nested:
            warn_of_other_ranks(str(self._rank))
        elif self._above_rank:
            observations = plural(self._above_rank, "observation")
            warn(f"Left out {observations} with no name at the rank of {self._rank}.")

    def is_kept(self, label: str) -> bool:
        """Whether the caller said to count a label, whatever it looks like."""
        return label.casefold() in self._choices.kept


def warn_of_other_ranks(rank: str) -> None:
    """Say that a table with rows for each rank was read at one of them."""
    warn(
        f"Counted only the rows at the rank of {rank}, which leaves out what is unclassified "
        "there; rank=NAME chooses another."
    )


def _look_like_words(labels: Sequence[str]) -> bool:
    """Whether labels are single words in lower case, and many or with "the" among them."""
    distinct = set(labels[: 3 * _FEWEST_WORDS_OF_A_TEXT])
    if len(distinct) < _FEWEST_WORDS_OF_A_TEXT and distinct.isdisjoint({"the", "The", "THE"}):
        return False
    return taxa.mostly(lambda label: label.isalpha() and not label.istitle(), distinct)


def _containing(stems: Sequence[str], labels: list[str]) -> list[str]:
    """The labels with a stem in them, in any case. Usually one search of them all finds none."""
    joined = "\n".join(labels).lower()
    found = [stem for stem in stems if stem in joined]
    matches = (label for stem in found for label in labels if stem in label.lower())
    return list(dict.fromkeys(matches))


def _is_unclassified(label: str) -> bool:
    """Whether a label starts or ends with such a word, as "Bacteria_unclassified" does."""
    label = label.lower()
    return label.startswith(_UNCLASSIFIED) or label.rstrip(";()0123456789").endswith(_UNCLASSIFIED)


def _if_named(label: str) -> str:
    return "" if taxa.is_unnamed(label.rpartition(KEY_SEPARATOR)[2]) else label


def _way_to_rank(rank: Rank, first_labels: Sequence[str]) -> Callable[[str], str]:
    """The function that gives a label's taxon at a rank."""
    if taxa.mostly(taxa.is_lineage, first_labels):
        if any(map(taxa.has_unknown_ranks, first_labels)):
            raise InputError(
                "Its lineages have more than seven levels, and do not say their ranks."
            )
        if not any("__" in label or ":" in label for label in first_labels):
            warn("Took the names in a lineage as domain, phylum, class, order, family and so on.")
        return partial(taxa.lineage_to, rank)
    if rank in ("genus", "species") and taxa.mostly(taxa.has_form_of_binomial, first_labels):
        return partial(taxa.binomial_to, rank)
    raise InputError(
        f"It cannot be counted by {rank}: it has no column of that name, and no lineages."
    )
