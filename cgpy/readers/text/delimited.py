"""Lines of text as rows of cells: the choice of a way to split them."""

import re
from collections import Counter
from collections.abc import Iterable

from cgpy.errors import warn
from cgpy.readers.options import Dialect
from cgpy.readers.text import splitters
from cgpy.readers.text.cells import Cells
from cgpy.readers.text.delimiters import detect_delimiter, lines_below_lone_header
from cgpy.readers.text.lines import Text, content_lines
from cgpy.readers.text.numerals import is_number, mostly_numbers, share_of_numbers
from cgpy.readers.wording import quoted

# Excel reads a first line such as sep=; as the delimiter.
_DECLARED_DELIMITER = re.compile(r'"?sep=(?P<delimiter>[^"\n])"?\s*', re.IGNORECASE)
_GBIF_HEADER = re.compile(r"(^|\t)(gbifID|occurrenceID)\s", re.IGNORECASE)
_ALL_QUOTED = re.compile(r'("[^"]*"[,;\t ]?)+\n?')
_QUOTED_OR_NA = re.compile(r'"[^"]*"|(?<![^,;\t ])NA(?![^,;\t \n])')

# A count and a label, which may itself have spaces.
_UNIQ_LINE = re.compile(r"\s*(?P<count>\d+)(?:\s(?P<label>.*))?\n?")
_COUNT_THEN_LABEL = re.compile(r"[ \t]*(?P<count>\d+)(?:[ \t](?P<label>.*))?\n?")
_LABEL_THEN_COUNT = re.compile(r"(?P<label>.*\S)[ \t]+(?P<count>\d+)\s*")

# `uniq -c` aligns its counts to the right, in a field of this width.
_GNU_UNIQ_WIDTH = 7
_BSD_UNIQ_WIDTH = 4


def split_into_cells(text: Text, dialect: Dialect) -> Cells:
    """Split at the delimiter that the caller gave, or the file declares, or its lines show."""
    head = content_lines(text.head)
    lines = text.lines
    delimiter = dialect.delimiter

    declaration = _DECLARED_DELIMITER.fullmatch(head[0]) if head else None
    if declaration:
        declaring_line = head.pop(0)
        lines = ("\n" if line == declaring_line else line for line in lines)
        if delimiter is None:
            delimiter = declaration["delimiter"]

    if delimiter is None and _is_uniq_output(head):
        rows = splitters.by_pattern(lines, _UNIQ_LINE)
        return Cells(rows, " ", origin="`uniq -c` output", names=["count", "label"])
    if delimiter is None:
        delimiter = detect_delimiter(head, dialect.decimal)
    if delimiter is None:
        return _split_without_delimiter(head, lines)

    if delimiter == "":
        rows = splitters.whole_lines(lines)
    elif delimiter == " ":
        rows = splitters.at_spaces(lines)
    elif delimiter == "\t" and head and _GBIF_HEADER.search(head[0]):
        # GBIF quotes nothing, so a quotation mark in a remark is only a character.
        rows = splitters.at_every("\t", lines)
    else:
        rows = splitters.as_csv(lines, delimiter)
    return Cells(rows, delimiter)


def with_missing_values_blank(text: Text) -> Text:
    """R's NA as a blank, in a file whose text is all quoted, so that a species NA would be too."""
    header, *below = content_lines(text.head) or [""]
    if not (_ALL_QUOTED.fullmatch(header) and any('"' in line for line in below)):
        return text

    def blank(match: re.Match[str]) -> str:
        return '""' if match[0] == "NA" else match[0]

    lines = (_QUOTED_OR_NA.sub(blank, line) if "NA" in line else line for line in text.lines)
    return Text(text.head, lines)


def _is_uniq_output(head: list[str]) -> bool:
    """Whether every line is a count, aligned as `uniq -c` aligns it, and then a label."""
    matches = [match for match in map(_UNIQ_LINE.fullmatch, head) if match]
    if not head or len(matches) < len(head):
        return False
    # A count that fills or overflows its field does not show the field's width.
    widths = {match.end("count") for match in matches if match.start("count") > 0}
    labels = [match["label"] for match in matches if match["label"]]
    if not labels or widths not in ({_BSD_UNIQ_WIDTH}, {_GNU_UNIQ_WIDTH}):
        return False
    if share_of_numbers([word for label in labels for word in label.split()]) < 1:
        return True
    # With numbers for labels, it could as well be a table in aligned columns.
    return widths == {_GNU_UNIQ_WIDTH} and all(label.isdecimal() for label in labels)


def _split_without_delimiter(head: list[str], lines: Iterable[str]) -> Cells:
    """Columns set apart by spaces, if numbers show that they are columns; or else one column."""
    if lines_below_lone_header(head) or _spaces_set_off_thousands(head):
        return _one_column(head, lines)
    if _has_columns_of_numbers(head):
        return Cells(splitters.at_spaces(lines), " ")
    for pattern in (_COUNT_THEN_LABEL, _LABEL_THEN_COUNT):
        has_header = len(head) > 1 and not pattern.fullmatch(head[0]) and len(head[0].split()) == 2
        data_lines = head[1:] if has_header else head
        if _each_has_its_own_label(data_lines, pattern):
            if not has_header:
                warn('Took the number on each line as a count; if not, use delimiter="none".')
            return Cells(splitters.by_pattern(lines, pattern), " ")
    return _one_column(head, lines)


def _spaces_set_off_thousands(head: list[str]) -> bool:
    """Whether the lines are single counts: some such as 1 200, among smaller ones."""
    lines = [line.strip() for line in head]
    return all(map(is_number, lines[1:])) and any(line.isdecimal() for line in lines)


def _has_columns_of_numbers(head: list[str]) -> bool:
    """Whether spaces split most lines alike, and into at least two columns of numbers."""
    lower_rows = [cells for _, cells in splitters.at_spaces(head[len(head) // 2 :])]
    if not lower_rows:
        return False
    [(usual_width, _)] = Counter(map(len, lower_rows)).most_common(1)
    regular_rows = [cells for cells in lower_rows if len(cells) == usual_width]
    numeric_columns = sum(mostly_numbers(column) for column in zip(*regular_rows, strict=True))
    return numeric_columns > 1 and 2 * len(regular_rows) > len(lower_rows)


def _each_has_its_own_label(lines: list[str], pattern: re.Pattern[str]) -> bool:
    """Whether the pattern finds a different label on every line.

    That tells species with counts from observations such as "sp 1" and "sp 2", whose text repeats.
    """
    matches = map(pattern.fullmatch, lines)
    labels = {match["label"] for match in matches if match and match["label"]}
    return bool(lines) and len(labels) == len(lines)


def _one_column(head: list[str], lines: Iterable[str]) -> Cells:
    """Each line as one cell, with a warning if a line looks as if it had more."""
    for line in map(str.strip, head):
        outside_quotes = re.sub(r'"[^"]*"', "", line)
        if re.search('[,;\t"]', outside_quotes) and not is_number(line):
            warn(f"Took each whole line, such as {quoted(line)}, as one cell; see delimiter=NAME.")
            break
    return Cells(splitters.whole_lines(lines), "")
