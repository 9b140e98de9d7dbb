"""Matrix Market files, such as the matrix.mtx of Cell Ranger, which SciPy parses."""

import io

import numpy as np

from cgpy.counts import as_counts
from cgpy.errors import InputError
from cgpy.readers import limits
from cgpy.readers.counting.matrix import Matrix
from cgpy.readers.text.lines import Text


def read_matrix_market(text: Text) -> Matrix:
    """The matrix with its columns as samples. The file names nothing, so both are numbered."""
    from scipy.io import mminfo, mmread

    content = bytearray()
    for line in text.lines:
        content += line.encode("ascii", "replace")
        limits.check("bytes of a workbook's sheet, BIOM 1 or Matrix Market", len(content))
    # SciPy reads 1.5 as 1 where the header promises integers, so all numbers are taken as real.
    banner, _, body = bytes(content).lstrip().partition(b"\n")
    source = b"\n".join([banner.lower().replace(b"integer", b"real"), body.rstrip(), b""])
    source = source.replace(b"%%matrixmarket", b"%%MatrixMarket", 1)
    try:
        species, samples, entries, layout, field, symmetry = mminfo(io.BytesIO(source))
        if symmetry != "general" or field == "complex":
            raise ValueError(f"it is {field} and {symmetry}, unlike a table of counts")
        # SciPy makes room for what the header promises before it reads any of it.
        if not (species and samples) or entries > len(source):
            raise ValueError("its sizes do not fit its entries")
        limits.check("samples", max(samples, 1))
        limits.check("counts above zero in a table", entries)
        limits.check("columns", species if layout == "array" else 0)
        table = mmread(io.BytesIO(source))
    except InputError:
        raise
    except (OverflowError, RuntimeError, ValueError) as error:
        raise InputError(
            f"It is not a Matrix Market file of counts, or is cut short: {error}"
        ) from None

    if layout == "array":
        rows, columns = table.nonzero()
        values = table[rows, columns]
    else:
        rows, columns, values = table.row, table.col, table.data
    counts = as_counts(
        values, lambda entry: f"in row {rows[entry] + 1}, column {columns[entry] + 1}"
    )
    # Rows without entries need no names, however many the header states.
    filled_rows, species_index = np.unique(rows, return_inverse=True)
    species_names = [str(row + 1) for row in filled_rows.tolist()]
    sample_names = [str(column + 1) for column in range(samples)]
    return Matrix(sample_names, species_names, columns.astype(np.int64), species_index, counts)
