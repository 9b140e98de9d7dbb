"""Which of the usual layouts of counts a table has, and which columns play which part."""

from itertools import pairwise
from typing import NamedTuple

from cgpy.errors import InputError
from cgpy.readers.layouts.roles import Parts, names_a_part
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Choices, Kind
from cgpy.readers.text.names import COUNT, FREQUENCY, SAMPLE, SPECIES, TOTAL
from cgpy.readers.text.numerals import value
from cgpy.readers.wording import listed


class Layout(NamedTuple):
    """The part that each column plays.

    `keys` hold the species, the frequencies or the names of a table's rows, and `values` the
    counts. `status` says whether a record is of an absence.
    """

    kind: Kind
    keys: tuple[int, ...] = ()
    values: tuple[int, ...] = ()
    group: int | None = None
    status: int | None = None
    guess: str | None = None
    origin: str = ""


def detect(table: Table, choices: Choices) -> Layout:
    """The layout that the options and the table imply. A guess says so; a toss-up is an error."""
    if table.dialect.header is None and not table.has_header and names_a_part(table, choices):
        table.take_header()
    return _Detector(table, choices).layout()


class _Detector(Parts):
    def __init__(self, table: Table, choices: Choices):
        super().__init__(table, choices)
        self.choices, self.kind = choices, "table" if choices.samples else choices.kind

    def layout(self) -> Layout:
        if self.kind in ("spectrum", "table") and len(self.columns) < 2:
            raise InputError(f"It has one column, and a {self.kind} needs at least two.")
        if self.kind == "labels":
            self.choices.refuse("labels", "count")
        if self.kind == "spectrum":
            layout = self._spectrum()
        elif self.kind == "table":
            layout = self._matrix()
        elif self.count is not None:
            layout = Layout("counts", self.keys or self.species()[:1], (self.count,))
        elif len(self.columns) == 1:
            layout = self._one_column()
        elif len(self.columns) == 2 and self.kind != "labels" and len(self.keys) < 2:
            layout = self._two_columns()
        else:
            layout = self._many_columns()
        layout = layout._replace(keys=self.with_genus(layout.keys))
        if layout.kind in ("spectrum", "table"):
            self.choices.refuse(f"a {layout.kind}", "group")
            return layout
        if self.group is not None:
            layout = layout._replace(group=self.group)
        status = self.named({"occurrencestatus"})
        return layout._replace(status=status[0]) if status else layout

    def _one_column(self) -> Layout:
        [j] = self.columns
        numbers = self.table.numeric[j] and not self.species() and not self.keys
        if self.kind == "labels" or (self.kind is None and not numbers):
            return self._labels((j,))
        guess = 'Took each number as the count of a species; if they are labels, use kind="labels".'
        return Layout("counts", (), (j,), guess=None if self.kind or self.named(COUNT) else guess)

    def _labels(self, keys: tuple[int, ...]) -> Layout:
        first, *others = ([row.cells[j] for j in keys] for row in self.table.preview)
        told = self.table.dialect.header is not None
        if not told and self.table.width == 1 and self.table.has_header:
            name = self.table.names[0]
            guess = f"Took the first {name!r} as a header; if not, use header=False."
            return Layout("labels", keys, guess=guess if [name] in (first, *others) else None)
        if told or self.table.has_header or first in others:
            return Layout("labels", keys)
        guess = (
            f"Took the first row, {first[0][:40]!r}, as an observation; if not, use header=True."
        )
        return Layout("labels", keys, guess=guess)

    def _spectrum(self) -> Layout:
        numeric = [j for j in self.columns if self.table.numeric[j] and self.table.names[j]]
        free = [j for j in numeric if j not in (*self.keys, self.count)]
        if len(self.keys) > 1 or len(free) + len(self.keys) + (self.count is not None) != 2:
            raise InputError(
                f"A spectrum has two columns of numbers, but this has {len(numeric)}: "
                "name the frequencies with column=NAME and the species with count=NAME."
            )
        free.sort(key=lambda j: (j not in self.named(FREQUENCY), j in self.named({"count"})))
        key = self.keys[0] if self.keys else free.pop(0)
        return Layout("spectrum", (key,), (free[0] if self.count is None else self.count,))

    def _two_columns(self) -> Layout:
        names, numeric = self.table.names, self.table.numeric
        a, b = self.columns
        if not self.keys and numeric[a] and numeric[b]:
            return self._two_numbers(a, b)
        key = self.keys[0] if self.keys else b if numeric[a] else a
        other = a + b - key
        circumstance = {*self.descriptive(), *self.named(SPECIES)}
        if not numeric[other] or (not self.kind and (other in circumstance or not names[other])):
            return self._many_columns()
        sure = self.kind or not self.table.has_header or other in self.named(COUNT)
        guess = f'Took {names[other]!r} as counts; to count rows, use kind="labels".'
        return Layout("counts", (key,), (other,), guess=None if sure else guess)

    def _two_numbers(self, a: int, b: int) -> Layout:
        names = [self.table.names[j].casefold() for j in (a, b)]
        frequency, count, species = (self.named(w) for w in (FREQUENCY, {"count"}, SPECIES))
        if self.kind is None and (a in frequency or (frequency and a in count)):
            return self._spectrum()
        if self.kind is None and sorted(names) == ["m", "vm"]:
            m = (a, b)[names.index("m")]
            return Layout("spectrum", (m,), (a + b - m,), origin="zipfR")
        first = [x for cell in self.table.column(a) if (x := value(cell)) is not None]
        rises = bool(first) and first[0] <= 2 and all(x < y for x, y in pairwise(first))
        if a in count and (self.kind or names[1] == "label" or (species and not rises)):
            return Layout("counts", (b,), (a,))
        if self.kind is None and not names[0] and b in species:
            return self._labels((b,))
        identified = not names[0] or a in species or a in self.identifiers()
        if self.kind or (identified and b not in frequency):
            return Layout("counts", (a,), (b,))
        if rises and not identified:
            guess = (
                "Took the two columns as a frequency and the number of species seen that often; "
                'if they are a species and its count, use kind="counts".'
            )
            return Layout("spectrum", (a,), (b,), guess=guess)
        raise InputError(
            'Two columns of numbers could be frequencies and numbers of species (kind="spectrum"), '
            'species and counts (kind="counts") or two samples (kind="table"): say which.'
        )

    def _many_columns(self) -> Layout:
        keys = self.keys or self.species()
        if self.named({"gbifid", "occurrenceid"}) and keys and self.kind != "counts":
            return self._occurrences(keys)
        if self.named({"junction", "junctionaa"}) and self.named({"vcall"}) and not self.keys:
            raise InputError(
                'An AIRR table leaves open what a clonotype is: use column="junction_aa" or other '
                'columns, count="duplicate_count" to count reads rather than rows, or both.'
            )
        numbers = tuple(j for j in self.countable() if j not in keys and self.table.numeric[j])
        layout = self._by_names(keys, numbers) if self.kind != "labels" else None
        if layout is None and self.kind == "counts":
            raise InputError("Say which are the species and the counts: column=NAME, count=NAME.")
        if layout is None and self.kind is None and not self.keys:
            layout = self._by_content(keys, numbers)
        if layout is not None:
            return layout
        if not keys and len(text := self.text()) == 1 and (self.kind or not numbers):
            keys = text
        if not self.keys and len(keys) != 1:
            raise InputError(
                f"Which column holds the species? Use column=NAME with one or more of "
                f'{listed(self.table.names)}; or kind="words" for running text.'
            )
        return self._labels(keys)

    def _by_names(self, keys: tuple[int, ...], numbers: tuple[int, ...]) -> Layout | None:
        """Counts or a spectrum among other columns, if the header points to them."""
        names = self.table.names
        counts = tuple(j for j in self.named(COUNT) if j in numbers)
        samples = [j for j in self.named(SAMPLE) if j not in keys]
        # Among many columns of counts, "Total" is a margin, and "N" or "F" is one more sample.
        if len(numbers) > 2:
            counts = tuple(j for j in counts if not TOTAL.fullmatch(names[j]))
        if len(numbers) > 1 and not (samples or self.kind):
            counts = tuple(j for j in counts if len(names[j]) > 1)
        if (self.keys or len(keys) == 1) and len(counts) == 1:
            return Layout("counts", keys, counts, samples[0] if samples else None)
        spectrum = len(counts) == 2 or (counts and not self.text())
        if len(numbers) == 2 and spectrum and not (keys or self.kind or samples):
            return self._two_numbers(*numbers)
        return None

    def _by_content(self, keys: tuple[int, ...], numbers: tuple[int, ...]) -> Layout | None:
        """A table or counts, if each row seems to be one species or one sample."""
        if keys and self.named(SAMPLE):
            return None
        if len(numbers) > 1:
            for j in self.row_names():
                if self.distinct(j) < (0.5 if j == self.columns[0] else 0.9):
                    raise InputError(
                        f"Names in column {self.table.names[j]!r} repeat, so rows could be single "
                        'observations (kind="labels") or rows of a table of counts '
                        '(kind="table"): say which.'
                    )
            return self._matrix()
        keys = keys or self.text()
        if len(numbers) == len(keys) == 1 and self.distinct(keys[0]) == 1:
            guess = f'Took {self.table.names[numbers[0]]!r} as counts; or use kind="labels".'
            return Layout("counts", keys, numbers, guess=guess)
        return None

    def _occurrences(self, keys: tuple[int, ...]) -> Layout:
        guess = None
        if not self.keys:
            keys = (self.named({"scientificname"}) if len(keys) > 1 else ()) or keys[:1]
            if self.table.names[keys[0]].casefold() == "species":
                guess = (
                    "Counted each record once, by its species, which is blank if it was identified "
                    'only to a higher rank; see column="scientificName" and count=NAME.'
                )
        return Layout("labels", keys, guess=guess, origin="Darwin Core occurrences")

    def _matrix(self) -> Layout:
        self.choices.refuse("a table", "count")
        if self.named({"numotus"}):
            raise InputError("A mothur shared file must start with label, Group and numOtus.")
        table, keys = self.table, self.keys or self.row_names()
        if keys and table.dialect.header is None and not table.has_header:
            raise InputError(
                "The first row could be data or numbers that name the columns: "
                "say which with header=True or header=False."
            )
        if not (values := tuple(j for j in self.countable() if j not in keys)):
            raise InputError("No column holds numbers.")
        return Layout("table", keys, values)
