"""Rows brought to one width, without blank rows, comments and empty margins."""

from collections.abc import Iterable, Sequence

from cgpy.errors import InputError, warn
from cgpy.readers.text.cells import SHEET, NumberedRow, Rows
from cgpy.readers.text.lines import is_comment
from cgpy.readers.text.numerals import is_text
from cgpy.readers.wording import listed, plural, quoted

_CODE_FENCE = "```"


class RowAligner:
    """Fits every row of a table to the columns of its first rows.

    Args:
        first_rows: The table's first rows, from its header on.
        delimiter: The character between cells, or `SHEET`.

    Attributes:
        width: The number of cells in an aligned row.
        blank_rows: How many blank rows `align` has passed so far, except after the last row.
    """

    def __init__(self, first_rows: Sequence[NumberedRow], delimiter: str):
        _, first_cells = first_rows[0]
        self._is_sheet = delimiter == SHEET
        self._width_in_file = len(first_cells)
        # A column with no name and no content is a margin, or comes of a delimiter at a line's end.
        self._kept_columns = []
        self._margins = []
        for column in range(self._width_in_file):
            if any(column < len(cells) and cells[column] for _, cells in first_rows):
                self._kept_columns.append(column)
            else:
                self._margins.append(column)
        self.width = len(self._kept_columns)
        self.blank_rows = 0
        # Some programs end a row at its last filled cell. Between spaces, any cell may be lacking.
        short_rows = [
            cells
            for _, cells in first_rows
            if 1 < len(cells) <= self._kept_columns[-1] and not is_comment(cells[0])
        ]
        is_habit = len(short_rows) > 1 or len(short_rows) == len(first_rows) - 1
        is_header = all(is_text(first_cells[column]) for column in self._kept_columns if column)
        self._has_short_rows = is_habit and delimiter != " " and is_header
        if self._has_short_rows and short_rows:
            warn("Some rows are shorter than the header: took their last cells as blank.")

    def align(self, rows: Iterable[NumberedRow]) -> Rows:
        """The rows that hold data, each with `width` cells and without spaces around them."""
        # This loop runs for every line of a file, so it looks up no attribute in the usual case.
        width_in_file = self._width_in_file
        has_margins = bool(self._margins)
        strip = str.strip
        pending_blanks = 0
        comment_lines = []
        for line, raw_cells in rows:
            cells = list(map(strip, raw_cells))
            if not any(cells):
                pending_blanks += 1
                continue
            if pending_blanks:
                self.blank_rows += pending_blanks
                pending_blanks = 0
            if cells[0][:1] in "#`" and self._is_comment(cells):
                if cells[0] != _CODE_FENCE:
                    comment_lines.append(line)
                continue
            if len(cells) != width_in_file or has_margins:
                cells = self._kept_cells(line, cells)
            yield line, cells
        if comment_lines:
            comments = plural(len(comment_lines), "comment")
            warn(f"Left out {comments}, on line {listed(comment_lines)}.")

    def _is_comment(self, cells: list[str]) -> bool:
        """A label may start with "#", so a comment must also lack the shape of a row of data."""
        if self._width_in_file == 1:
            return cells[0] == _CODE_FENCE
        has_shape_of_data = len(cells) == self._width_in_file and any(cells[1:])
        return is_comment(cells[0]) and not has_shape_of_data

    def _kept_cells(self, line: int, cells: list[str]) -> list[str]:
        """The cells of an irregular row, or an error if some are lacking or would be lost."""
        width = self._width_in_file
        reaches_last_column = len(cells) > self._kept_columns[-1]
        if self._is_sheet or reaches_last_column or (self._has_short_rows and len(cells) > 1):
            cells += [""] * (width - len(cells))
        if len(cells) < width or any(cells[width:]):
            raise InputError(
                f"Line {line} has {plural(len(cells), 'cell')}, but the first row has {width}. "
                "Mend that line; or, if the table was mistaken, see delimiter=NAME and skip=N."
            )
        for column in self._margins:
            if cells[column]:
                content = quoted(cells[column])
                raise InputError(f"Line {line} has {content} in a column that has no name.")
        return [cells[column] for column in self._kept_columns]
