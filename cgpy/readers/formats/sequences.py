"""FASTA and FASTQ as rows of a name, a sequence and the size that the name may give."""

import hashlib
import re
from collections.abc import Iterable

from cgpy.errors import InputError
from cgpy.readers import limits
from cgpy.readers.text.cells import Cells, Rows
from cgpy.readers.text.lines import Text

_NAMES = ["name", "sequence", "size"]
# USEARCH and VSEARCH write ";size=12". Swarm's "_12" is a size only after a digest, unlike OTU_12.
_SIZE = re.compile(r"(?:^|[;\s])size=(\d+)|^[0-9a-f]{32,40}_(\d+)$")
_LONGEST_SEQUENCE_IN_FULL = 1000


def fasta_cells(text: Text) -> Cells:
    """A row for each record, whose sequence may run over several lines."""
    return Cells(_fasta_rows(text.lines), "\t", names=_NAMES)


def fastq_cells(text: Text) -> Cells:
    """A row for each record of four lines."""
    return Cells(_fastq_rows(text.lines), "\t", names=_NAMES)


def _fasta_rows(lines: Iterable[str]) -> Rows:
    start = 0
    name = ""
    parts: list[str] = []
    length = 0
    for number, line in enumerate(lines, 1):
        if line.startswith(">"):
            if start:
                yield start, _record(name, "".join(parts))
            start = number
            name = line
            parts.clear()
            length = 0
        else:
            parts.append(line.strip())
            length += len(line)
            limits.check("characters on a line", length)
    yield start, _record(name, "".join(parts))


def _fastq_rows(lines: Iterable[str]) -> Rows:
    numbered = enumerate(map(str.strip, lines), 1)
    for start, name in numbered:
        if not name:
            continue
        sequence, plus, qualities = (next(numbered, (0, ""))[1] for _ in range(3))
        if name[0] != "@" or plus[:1] != "+" or len(sequence) != len(qualities):
            raise InputError(f"The FASTQ record on line {start} is damaged or cut short.")
        yield start, _record(name, sequence)


def _record(first_line: str, sequence: str) -> list[str]:
    name = first_line[1:].strip()
    sequence = sequence.upper()
    if len(sequence) > _LONGEST_SEQUENCE_IN_FULL:
        sequence = hashlib.sha256(sequence.encode(errors="replace")).hexdigest()
    size = _SIZE.search(name)
    # The sign stays, so that no name passes for a comment or a total.
    return [f">{name}", sequence, (size[1] or size[2]) if size else ""]
