"""Files whose names say nothing, so that only their values can show the layout."""

import numpy as np
import pytest

from cgpy import InputError, read_counts
from tests.readers.outcomes import advice_in, counts_of, read_with_notes

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.DataWarning")


def lines(rows):
    return "|".join("\t".join(map(str, row)) for row in rows)


@pytest.mark.parametrize("transposed", [False, True])
def test_the_species_are_the_side_that_varies_more_even_if_it_is_the_shorter(write, transposed):
    rng = np.random.default_rng(0)
    counts = rng.poisson(rng.lognormal(0, 1.5, 20), (60, 20))
    table = counts.T if transposed else counts
    header = ["", *(f"c{column}" for column in range(table.shape[1]))]
    rows = [[f"k{row}", *cells] for row, cells in enumerate(table)]
    sample, notes = read_with_notes(write(lines([header, *rows])))
    assert sample.n.tolist() == counts.sum(axis=1).tolist()
    assert "if it is the reverse" in notes


def test_triplets_without_a_header_are_no_table(write):
    path = write(lines([[1537, "north", 3], [1750, "north", 1], [1750, "south", 2]]))
    with pytest.raises(InputError, match=r"column=N.*count=N.*group=N"):
        read_counts(path)
    assert counts_of(read_counts(path, column=1, count=3, group=2)) == [[3, 1], [2]]


def test_sorted_taxids_are_no_spectrum(write):
    taxids = [2, 6, 10, 286, 561, 562, 1280, 1350, 9606, 28901, 44249, 131567]
    counts = [994, 3, 19, 40, 7, 310, 1, 12, 55, 2, 8, 21]
    path = write(lines(zip(taxids, counts, strict=True)))
    with pytest.raises(InputError) as refusal:
        read_counts(path)
    assert {"kind": "counts"} in advice_in(str(refusal.value))
    assert counts_of(read_counts(path, kind="counts")) == sorted(counts, reverse=True)


def test_a_column_of_ranks_is_known_by_its_words(write):
    rows = [["family", "Aceraceae", 5], ["genus", "Acer", 5]]
    rows += [["species", "Acer rubrum", 4], ["species", "Acer nigrum", 1]]
    assert counts_of(read_counts(write(lines(rows)), column=2, count=3)) == [4, 1]


def test_mothurs_other_files(write):
    taxonomy = [["OTU", "Size", "Taxonomy"], [1, 3, "Bacteria(100);"], [2, 1, "Bacteria(100);"]]
    assert counts_of(read_counts(write(lines(taxonomy)))) == [3, 1]
    with pytest.raises(InputError, match=r"make\.shared"):
        read_counts(write(lines([["unique", 2, "s_1", "s_2,s_3"], ["0.03", 1, "s_1,s_2,s_3"]])))


def test_a_name_that_only_ends_like_a_sum_is_a_species(write):
    rows = [["site", "leek", "choy sum", "kale", "Row sum"], ["a", 5, 1, 0, 7], ["b", 0, 2, 3, 4]]
    assert counts_of(read_counts(write(lines(rows)))) == [[5, 1], [3, 2]]
