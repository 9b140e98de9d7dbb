"""What the name of a column says about its part, whatever its case and punctuation."""

import re
from collections import defaultdict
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
CIRCUMSTANCE |= {"dbh", "diameter", "height", "length", "weight", "mass", "age", "area"}
KNOWN = SPECIES | SAMPLE | COUNT | FREQUENCY | IDENTIFIER

_NO_LETTER, _SUFFIX = re.compile(r"[\W_]"), re.compile("(id|name|code|s)$")
TOTAL = re.compile(r"((grand|row|column) ?)?(totale?s?|sum|summe|gesamt):?", re.IGNORECASE)


def words(name: str) -> list[str]:
    """The lower-case words of a column's name, however they are joined."""
    return [word.lower() for word in re.findall(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+", name)]


def positions(names: Sequence[str]) -> dict[str, list[int]]:
    """Where each word stands among names, perhaps as a plural or with "id" after it."""
    found = defaultdict(list)
    for j, name in enumerate(names):
        bare = _NO_LETTER.sub("", name).casefold()
        for word in {bare, _SUFFIX.sub("", bare) if len(bare) > 3 else bare}:
            found[word].append(j)
    return found


def named(names: Sequence[str], vocabulary: Collection[str]) -> list[int]:
    """The positions of the names that are in the vocabulary."""
    found = positions(names)
    return sorted({j for word in vocabulary for j in found.get(word, ())})


def is_remark(line: str) -> bool:
    """Whether a line is a comment or the fence of a block of code. A hashtag is neither."""
    return line.startswith(("# ", "##", "```")) or line.strip() == "#"
