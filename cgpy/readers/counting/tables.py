"""A table of samples and species as a matrix: without its totals, and with its samples as rows."""

import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import Float

from cgpy.errors import InputError, warn
from cgpy.readers.counting.matrix import Matrix, MatrixBuilder
from cgpy.readers.counting.rows import labels_of, rows_to_count, species_names
from cgpy.readers.counting.species import KEY_SEPARATOR, SpeciesNames
from cgpy.readers.layouts.layout import Layout
from cgpy.readers.layouts.table import Table
from cgpy.readers.options import Axis, Choices
from cgpy.readers.text import taxa
from cgpy.readers.text.names import (
    PLACE,
    SAMPLE,
    SPECIES,
    Meaning,
    describes_a_site,
    find_names,
    meaning_of,
)
from cgpy.readers.text.numerals import is_number
from cgpy.readers.wording import listed, plural, quoted
from cgpy.spectrum import Spectrum

# A row with any name is a total if it is the sum of so many others, which is then no accident.
_FEWEST_PARTS_OF_A_SUM = 3
_SMALLEST_UNNAMED_SUM = 20
_FEWEST_TO_COMPARE_SPREADS = 10
_MOST_SAMPLES_A_SPECIES = 10
_CLEARLY_MORE = 1.4
_SEQUENCE_OR_DIGEST = re.compile(r"[ACGTN]{30,}|[0-9a-f]{32,40}")
_RUN_ACCESSION = re.compile(r"[SED]R[RSX]\d{5,}")


def read_table(table: Table, layout: Layout, choices: Choices) -> tuple[Spectrum, Axis, int]:
    """The table's counts, which way its samples lay in the file, and how many there were."""
    row_species = species_names(table, layout._replace(rank=None), choices)
    if not row_species.are_words:
        _drop_rows_of_annotations(table, layout, choices)
    matrix = _read_as_it_lies(table, layout, choices)
    _refuse_distances(matrix)
    matrix = _without_totals(matrix, "row", row_species)
    column_species = SpeciesNames(matrix.column_names[:1000], choices)
    matrix = _without_totals(matrix.transposed(), "column", column_species).transposed()

    axis = choices.samples or layout.samples or _detect_sample_axis(matrix, table, layout)
    names = None
    if axis == "columns":
        matrix = matrix.transposed()
        names = species_names(table, layout, choices) if layout.rank else row_species
    samples = [name.replace(KEY_SEPARATOR, " ") for name in matrix.row_names]
    return matrix._replace(row_names=samples).to_spectrum(choices, names), axis, len(samples)


def _drop_rows_of_annotations(table: Table, layout: Layout, choices: Choices) -> None:
    """Where samples are columns, rows such as "Year" and "Depth" may stand above the species."""
    dropped = []
    while len(layout.keys) == 1 and len(table.preview) > 2:
        name = table.preview[0].cells[layout.keys[0]]
        if meaning_of(name) is not Meaning.ANNOTATION or name.casefold() in choices.kept:
            break
        if find_names([table.names[layout.keys[0]]], SAMPLE | PLACE) or choices.units:
            break
        dropped.append(quoted(name))
        table.preview.pop(0)
    if dropped:
        warn(f"Left out the rows {listed(dropped)}, which describe the samples; see keep=NAMES.")


def _read_as_it_lies(table: Table, layout: Layout, choices: Choices) -> Matrix:
    """The table with the file's rows as rows. A blank cell counts as zero."""
    reader = table.number_reader(layout.values, are_counts=True)
    first_cells = (row.cells[column] for row in table.preview for column in layout.values)
    has_only_marks = not any(is_number(cell) and cell != "0" for cell in first_cells)
    reader.count_of_a_mark = int(bool(choices.incidence) or has_only_marks)
    builder = MatrixBuilder()
    row_names: list[str] = []
    blank_cells = 0
    for chunk in table.chunks(rows_to_count(table, layout)):
        if layout.keys:
            row_names += labels_of(chunk, layout.keys)
        else:
            row_names += [str(len(row_names) + row + 1) for row in range(len(chunk))]
        for _, cells in chunk:
            if "" in cells:
                blank_cells += sum(not cells[column] for column in layout.values)
                cells[:] = [cell or "0" for cell in cells]
        builder.add_rows(reader.read_counts(chunk, layout.values, table.names, gaps=True))

    filled_names = [name for name in row_names if name]
    repeats = len(filled_names) - len(set(filled_names))
    if repeats and not layout.rank:
        warn(
            f"Found {plural(repeats, 'row')} with the name of an earlier one: species are summed "
            'and samples kept apart. If each row is one observation, use kind="labels".'
        )
    column_names = [table.names[column] for column in layout.values]
    repeats = len(column_names) - len(set(column_names))
    if repeats:
        warn(
            f"Found {plural(repeats, 'column')} with the name of an earlier one: species are "
            "summed and samples kept apart."
        )
    if blank_cells:
        warn(f"Took {plural(blank_cells, 'blank cell')} as zero.")
    reader.warn_of_gaps("cell")
    return builder.finish(row_names, column_names)


def _refuse_distances(matrix: Matrix) -> None:
    names = matrix.row_names
    if len(names) > 2 and names == matrix.column_names and not all(map(is_number, names)):
        is_off_diagonal = matrix.rows != matrix.columns
        if is_off_diagonal.all() and len(matrix.rows) == len(names) * (len(names) - 1):
            raise InputError("It is a matrix of distances, with the same names on both sides.")


def _without_totals(matrix: Matrix, called: str, names: SpeciesNames) -> Matrix:
    """Leave out the rows that are named as totals, and any that is the sum of all the others.

    `called` is "row" or "column": what the matrix's rows are in the file.
    """
    labels = list(matrix.row_names)
    if len(labels) < 2:
        return matrix
    named = set(names.named_as_totals(labels))
    totals = [row for row, label in enumerate(labels) if label in named] if named else []
    row_sums = np.bincount(matrix.rows, matrix.counts, minlength=len(labels))
    others = row_sums.copy()
    others[totals] = 0
    largest = int(others.argmax())
    is_unnamed_last = largest == len(labels) - 1 and not labels[largest]
    has_parts = np.count_nonzero(others) > _FEWEST_PARTS_OF_A_SUM
    is_large = others[largest] >= _SMALLEST_UNNAMED_SUM and len(matrix.column_names) > 1
    if 2 * others[largest] == others.sum() and (is_unnamed_last or (has_parts and is_large)):
        totals.append(largest)

    unwanted = []
    for row in totals:
        label = labels[row]
        if names.is_kept(label):
            continue
        if len(totals) < 10 and _is_sum_of_others(matrix, row, totals):
            warn(f"Left out the {called} {label!r}, which is the sum of the others.")
            unwanted.append(row)
        elif label in named and label != "All" and not names.are_words:
            warn(f"Left out the {called} {label!r}, as a total; see keep=NAMES.")
            unwanted.append(row)
    if len(unwanted) == len(labels):
        raise InputError(f"Each {called} is named as a total; to count some, use keep=NAMES.")
    return matrix.without_rows(unwanted) if unwanted else matrix


def _is_sum_of_others(matrix: Matrix, row: int, totals: list[int]) -> bool:
    signs = np.ones(len(matrix.row_names))
    signs[totals] = 0
    signs[row] = -1
    return not np.bincount(matrix.columns, weights=signs[matrix.rows] * matrix.counts).any()


def _detect_sample_axis(matrix: Matrix, table: Table, layout: Layout) -> Axis:
    """Which way the samples lie: by the header above the rows' names, or else by a guess."""
    key_names = [table.names[column] for column in layout.keys]
    left_out = set(range(table.width)).difference(layout.keys, layout.values)
    describes_sites = any(describes_a_site(table.names[column]) for column in left_out)
    row_evidence = _evidence_of_samples(matrix.row_names) or int(describes_sites)
    column_evidence = _evidence_of_samples(matrix.column_names)
    meanings = {meaning_of(name, of_text=True) for name in key_names}
    names_samples = Meaning.SAMPLE in meanings or find_names(key_names, PLACE)
    # The corner may name the columns instead, as "Site" does before Site1 and above binomials.
    if names_samples and not row_evidence < 0 < column_evidence:
        return "rows"
    if Meaning.SPECIES in meanings and not column_evidence < 0 < row_evidence:
        return "columns"

    rows, columns = len(matrix.row_names), len(matrix.column_names)
    if row_evidence != column_evidence:
        rows_are_samples = row_evidence > column_evidence
    elif rows < 2 * columns and _only_rows_are_numbered(matrix):
        rows_are_samples = True
    else:
        rows_are_samples = _rows_look_like_samples(matrix)

    sizes = {"rows": plural(rows, "row"), "columns": plural(columns, "column")}
    sample_axis: Axis = "rows" if rows_are_samples else "columns"
    species_axis = "columns" if rows_are_samples else "rows"
    warn(
        f"Took the {sizes[sample_axis]} as samples and the {sizes[species_axis]} as species; "
        f'if it is the reverse, use samples="{species_axis}".'
    )
    return sample_axis


def _rows_look_like_samples(matrix: Matrix) -> bool:
    """By the counts alone: species differ far more than samples do, and are usually more."""
    rows, columns = len(matrix.row_names), len(matrix.column_names)
    shorter, longer = sorted([rows, columns])
    if shorter >= _FEWEST_TO_COMPARE_SPREADS and longer <= _MOST_SAMPLES_A_SPECIES * shorter:
        by_row, by_column = _spreads(matrix), _spreads(matrix.transposed())
        if np.all(by_column > _CLEARLY_MORE * by_row):
            return True
        if np.all(by_row > _CLEARLY_MORE * by_column):
            return False
    return rows <= columns


def _spreads(matrix: Matrix) -> Float[np.ndarray, " 2"]:
    """The standard deviations of the logs of the rows' totals, and of their cells above zero."""
    totals = np.bincount(matrix.rows, matrix.counts)
    filled = np.bincount(matrix.rows)
    if not filled.any():
        return np.zeros(2)
    return np.log([totals[filled > 0], filled[filled > 0]]).std(axis=1)


def _evidence_of_samples(names: Sequence[str]) -> int:
    """1 for names such as Site3, -1 for such as OTU_3 or Acer rubrum, and otherwise 0."""
    names = names[:20]
    stems = [name.rstrip("0123456789") for name in names]
    if len(find_names(stems, SPECIES | {"spe", "spec"})) == len(stems) or taxa.mostly(
        _names_a_species, names
    ):
        return -1
    all_samples = len(find_names(stems, SAMPLE | PLACE)) == len(stems)
    return int(all_samples or all(map(_RUN_ACCESSION.match, names)))


def _names_a_species(name: str) -> bool:
    return taxa.is_scientific(name) or bool(_SEQUENCE_OR_DIGEST.fullmatch(name))


def _only_rows_are_numbered(matrix: Matrix) -> bool:
    """Whether the rows are 1, 2, 3 and the columns have names, as sites and species often do."""
    has_digits = any(character.isdecimal() for name in matrix.column_names for character in name)
    return all(map(str.isdecimal, matrix.row_names)) and not has_digits
