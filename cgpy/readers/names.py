"""What the name of a column says about its part, whatever its case and punctuation."""

import re
from collections.abc import Collection, Sequence

SPECIES = {"species", "taxon", "taxa", "otu", "asv", "feature", "word", "token", "label"}
SPECIES |= {"scientificname", "sp", "spp", "zotu", "clonotype", "lemma"}
SAMPLE = {"sample", "site", "plot", "station", "quadrat", "transect"}
COUNT = {"count", "abundance", "n", "reads", "individuals", "frequency", "freq", "f", "total"}
COUNT |= {"numberofoccurrences", "occurrences", "quantity", "vm"}
FREQUENCY = {"frequency", "freq", "r", "times", "multiplicity"}
IDENTIFIER = {"id", "name", "rownames", "index"}
# Numbers that describe a record or a sample, and count nothing.
CIRCUMSTANCE = {"year", "month", "day", "date", "time", "replicate", "rep", "elevation", "depth"}
CIRCUMSTANCE |= {"lat", "latitude", "lon", "long", "longitude", "altitude", "confidence"}
CIRCUMSTANCE |= {"taxid", "taxonomyid", "easting", "northing", "taxonomy", "note", "remark"}
KNOWN = SPECIES | SAMPLE | COUNT | FREQUENCY | IDENTIFIER

TOTAL = re.compile(r"((grand|row|column) ?)?(totale?s?|sum|summe|gesamt):?", re.IGNORECASE)


def words(name: str) -> list[str]:
    """The lower-case words of a column's name, however they are joined."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def named(names: Sequence[str], vocabulary: Collection[str]) -> list[int]:
    """The positions of the names that are in the vocabulary, perhaps as a plural or with "id"."""
    bare = (re.sub(r"[\W_]", "", name).casefold() for name in names)
    return [
        j
        for j, name in enumerate(bare)
        if name in vocabulary
        or (len(name) > 3 and re.sub("(id|name|code|s)$", "", name) in vocabulary)
    ]


def is_remark(line: str) -> bool:
    """Whether a line is a comment or the fence of a block of code. A hashtag is neither."""
    return line.startswith(("# ", "##", "```")) or line.strip() == "#"
