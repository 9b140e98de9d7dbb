"""BIOM tables: version 1 is JSON and version 2 is HDF5.

In the file, rows are species and columns are samples. The matrices made here have samples as rows.
With `by_lineage`, a species is named by the taxonomy in its metadata, where it has one.
"""

import json
import re

import numpy as np
from jaxtyping import Shaped

from cgpy.counts import as_counts
from cgpy.errors import InputError
from cgpy.readers import limits
from cgpy.readers.counting.matrix import Matrix
from cgpy.readers.text.source import Stream
from cgpy.runtime.extras import require

_BYTES_OF_BYTE_ORDER_MARKS = b"\xef\xbb\xbf\xff\xfe"


def is_json(stream: Stream) -> bool:
    """Whether the file starts as a JSON object does, in UTF-8, UTF-16 or UTF-32."""
    start = stream.head[:400].replace(b"\0", b"").lstrip(_BYTES_OF_BYTE_ORDER_MARKS)
    return bool(re.match(rb'\s*\{\s*"[^"]*"\s*:', start))


def read_biom1(stream: Stream, by_lineage: bool) -> Matrix:
    """Read JSON whose data are a dense table, or triples of a row, a column and a count."""
    content = bytearray()
    while chunk := stream.file.read(2**20):
        content += chunk
        limits.check("bytes of a workbook's sheet, BIOM 1 or Matrix Market", len(content))
    try:
        table = json.loads(content.decode(json.detect_encoding(content), "replace"))
        species = [str(row["id"]) for row in table["rows"]]
        if by_lineage:
            taxonomies = [(row.get("metadata") or {}).get("taxonomy") for row in table["rows"]]
            species = list(map(_lineage, taxonomies)) if any(taxonomies) else species
        samples = [str(column["id"]) for column in table["columns"]]
        data = np.array(table["data"], float)
        if table["matrix_type"].lower() == "sparse":
            species_index, sample_index, counts = data.reshape(len(data), 3).T
        elif data.shape == (len(species), len(samples)):
            species_index, sample_index = data.nonzero()
            counts = data[species_index, sample_index]
        else:
            raise ValueError("the data do not fit the rows and columns")
    except KeyError as error:
        raise InputError(f"It is JSON, but not a BIOM table: it has no {error}.") from None
    except (AttributeError, OverflowError, RecursionError, TypeError, ValueError) as error:
        raise InputError(f"It is not a valid BIOM table, or is cut short: {error}.") from None
    return _checked_matrix(species, samples, species_index, sample_index, counts)


def read_biom2(stream: Stream, by_lineage: bool) -> Matrix:
    """Read HDF5 with compressed sparse rows: `indptr` says where each species' entries start."""
    h5py = require("h5py", "biom")
    try:
        with h5py.File(stream.file, "r") as file:
            species_ids = file["observation/ids"]
            sample_ids = file["sample/ids"]
            indptr = file["observation/matrix/indptr"]
            indices = file["observation/matrix/indices"]
            data = file["observation/matrix/data"]
            # h5py knows an array's size without reading it; `[:]` reads it.
            limits.check("distinct species", max(species_ids.size, indptr.size - 1))
            limits.check("samples", sample_ids.size)
            limits.check("counts above zero in a table", max(indices.size, data.size))
            species = [_decoded(name) for name in species_ids[:]]
            taxonomies = file.get("observation/metadata/taxonomy") if by_lineage else None
            if taxonomies is not None:
                limits.check("counts above zero in a table", taxonomies.size)
                if len(taxonomies) != len(species):
                    raise ValueError("its taxonomy does not fit its rows")
                species = list(map(_lineage, taxonomies[:].tolist()))
            samples = [_decoded(name) for name in sample_ids[:]]
            starts = indptr[:]
            sample_index = indices[:]
            counts = data[:]
        if not (starts[0] == 0 and starts[-1] == starts.max() == len(sample_index) == len(counts)):
            raise ValueError("its index does not fit its data")
        entries_per_species = np.diff(starts.astype(np.int64))
        species_index = np.repeat(np.arange(len(species)), entries_per_species)
    except InputError:
        raise
    except KeyError:
        raise InputError("It is an HDF5 file, but not a BIOM table.") from None
    except (AttributeError, IndexError, OSError, RuntimeError, TypeError, ValueError) as error:
        raise InputError(f"It is not a valid BIOM table, or is cut short: {error}.") from None
    return _checked_matrix(species, samples, species_index, sample_index, counts)


def _decoded(name: object) -> str:
    return name.decode(errors="backslashreplace") if isinstance(name, bytes) else str(name)


def _lineage(taxonomy: object) -> str:
    """A list of names, or a lineage in one piece, as text with semicolons."""
    names = taxonomy if isinstance(taxonomy, list) else [taxonomy or ""]
    return ";".join(map(_decoded, names)) + ";"


def _checked_matrix(
    species: list[str],
    samples: list[str],
    species_index: Shaped[np.ndarray, " entries"],
    sample_index: Shaped[np.ndarray, " entries"],
    counts: Shaped[np.ndarray, " entries"],
) -> Matrix:
    """The matrix of these entries, if their indices are in range and their counts are whole."""
    species_index = as_counts(species_index, noun="index")
    sample_index = as_counts(sample_index, noun="index")
    if not samples or np.any(species_index >= len(species)) or np.any(sample_index >= len(samples)):
        raise InputError("It is not a valid BIOM table: the data do not fit the rows and columns.")

    def locate(entry: int) -> str:
        return f"of {species[species_index[entry]]!r} in {samples[sample_index[entry]]!r}"

    return Matrix(samples, species, sample_index, species_index, as_counts(counts, locate))
