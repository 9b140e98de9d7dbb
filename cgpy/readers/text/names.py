"""The words by which a header says what a column holds, matched in any case and punctuation."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence

SPECIES = {"species", "taxon", "taxa", "otu", "asv", "feature", "word", "token", "label"}
SPECIES |= {"scientificname", "sp", "spp", "zotu", "clonotype", "lemma"}
SAMPLE = {"sample", "site", "plot", "station", "quadrat", "transect"}
COUNT = {"count", "abundance", "n", "reads", "individuals", "frequency", "freq", "f", "total"}
COUNT |= {"numberofoccurrences", "occurrences", "quantity", "vm"}
# The first column of a spectrum: how often each of the species in that row was seen.
FREQUENCY = {"frequency", "freq", "r", "times", "multiplicity"}
IDENTIFIER = {"id", "name", "rownames", "index"}
# Any of these in a row suggests that the row is a header.
HEADER_WORDS = SPECIES | SAMPLE | COUNT | FREQUENCY | IDENTIFIER

# Columns that describe a record or a sample: they may hold numbers, but those count nothing.
METADATA = {"year", "month", "day", "date", "time", "replicate", "rep", "elevation", "depth"}
METADATA |= {"lat", "latitude", "lon", "long", "longitude", "altitude", "confidence"}
METADATA |= {"taxid", "taxonomyid", "easting", "northing", "taxonomy", "note", "remark"}
METADATA |= {"dbh", "diameter", "height", "length", "weight", "mass", "age", "area"}

# The name of a row or a column of totals.
TOTAL = re.compile(r"((grand|row|column) ?)?(totale?s?|sum|summe|gesamt):?", re.IGNORECASE)

_NOT_ALPHANUMERIC = re.compile(r"[\W_]")
_SUFFIX = re.compile("(id|name|code|s)$")


def words_of(name: str) -> list[str]:
    """The lower-case words of a name, however they are joined: "gbifID" gives gbif and id."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def positions_by_word(names: Sequence[str]) -> dict[str, list[int]]:
    """The positions of the names, under each word that they match.

    A name matches with and without a suffix: "Site_ID" stands under both siteid and site.
    """
    positions = defaultdict(list)
    for position, name in enumerate(names):
        word = _NOT_ALPHANUMERIC.sub("", name).casefold()
        positions[word].append(position)
        stem = _SUFFIX.sub("", word) if len(word) > 3 else word
        if stem != word:
            positions[stem].append(position)
    return positions


def find_names(names: Sequence[str], vocabulary: Collection[str]) -> list[int]:
    """The positions of the names that match a word of the vocabulary."""
    positions = positions_by_word(names)
    return sorted({position for word in vocabulary for position in positions.get(word, ())})


def has_header_word(cells: Sequence[str]) -> bool:
    """Whether any cell is a word such as "species", "site" or "count"."""
    return bool(find_names(cells, HEADER_WORDS))
