"""What is not a species is left out with a note; taxa are counted at the rank asked for."""

import json

import pytest

from cgpy import InputError, read_counts
from tests.readers.outcomes import counts_of, read_with_notes

ROWS = ["Acer rubrum,3", "Pinus nigra,1", "Abies alba,1"]
NOT_SPECIES = ["unclassified", "Unassigned", "UNKNOWN", "Bacteria_unclassified", "Other", "#REF!"]
NOT_SPECIES += ["unclassified Rosaceae", "No hit", "indet.", "NA", "#NV", "sonstige", "?"]
TOTALS = ["Total", "TOTAL:", "Grand Total", "Total individuals", "Summe", "Итого", "Plot 3 total"]


@pytest.mark.parametrize("position", [0, 1, 3])
@pytest.mark.parametrize("label", NOT_SPECIES + TOTALS)
def test_a_row_that_is_no_species_is_left_out_anywhere(write, label, position):
    rows = [*ROWS[:position], f"{label},5", *ROWS[position:]]
    sample, notes = read_with_notes(write("|".join(["species,count", *rows])))
    assert counts_of(sample) == [3, 1, 1]
    assert "Left out" in notes
    sample, notes = read_with_notes(write("|".join(["species,x,y", *(f"{r},0" for r in rows)])))
    assert counts_of(sample) == [[3, 1, 1], []]
    assert "Left out" in notes


@pytest.mark.parametrize("position", [0, 3])
@pytest.mark.parametrize("label", ["unclassified", "Total"])
def test_keep_counts_such_a_row(write, label, position):
    rows = [*ROWS[:position], f"{label},5", *ROWS[position:]]
    path = write("|".join(["species,count", *rows]))
    assert counts_of(read_counts(path, keep=[label])) == [5, 3, 1, 1]


@pytest.mark.parametrize(
    ("content", "counts"),
    [
        ("word,count|other,3|unknown,1|total,1|unclassified,1", [3, 1, 1, 1]),
        ("the|other|unknown|the|null", [2, 1, 1, 1]),
        ("species,count|Unknown sp. 1,3|Unidentified beetle A,1", [3, 1]),
        ('"species","n"|"NA",3|"DM",1|NA,7', [3, 1]),
        ("site,species,n|x,a,3|x,b,1|x,Total,4|y,a,2|y,Total,2|Total,a,5|Total,b,1", [[3, 1], [2]]),
        ("species,count|a,3|b,1|Subtotal,4|c,9|Subtotal,9|Total,13", [9, 3, 1]),
        ("site,a,b|x,3,1|Subtotal,3,1|y,0,2|Subtotal,0,2", [[3, 1], [2]]),
    ],
)
def test_only_what_is_no_species_goes(write, content, counts):
    assert counts_of(read_with_notes(write(content))[0]) == counts


def test_totals_of_samples_stay_out_of_a_pool(write):
    path = write("site,species,n|x,a,3|y,a,2|y,b,1|Total,a,5|Total,b,1")
    assert counts_of(read_with_notes(path, pool=True)[0]) == [5, 1]


def test_ignore_case_joins_samples_as_the_note_says(write):
    path = write("site,species,n|North,a,3|north,a,2|east,b,1")
    assert "ignore_case=True" in read_with_notes(path)[1]
    assert counts_of(read_counts(path, ignore_case=True)) == [[5], [1]]


TAXA = [("F", "Ga", "a", 3), ("F", "Ga", "b", 1), ("F", "Gb", "a", 2), ("H", "", "", 7)]
BY_RANK = {"species": [3, 2, 1], "genus": [4, 2], "family": [7, 6]}


def lineages(form):
    return [(form.format(*names), count) for *names, count in TAXA]


def table(header, rows):
    return "\n".join([header, *("\t".join(map(str, row)) for row in rows)]).encode()


GREENGENES = lineages("k__B; f__{}; g__{}; s__{}")
BIOM = {
    "rows": [
        {"id": i, "metadata": {"taxonomy": x.split("; ")}} for i, (x, _) in enumerate(GREENGENES)
    ],
    "columns": [{"id": "x"}],
    "matrix_type": "dense",
    "data": [[count] for _, count in GREENGENES],
}
NESTED = [("f__F", 6), ("f__F|g__Ga", 4), ("f__F|g__Ga|s__a", 3), ("f__F|g__Ga|s__a|t__1", 3)]
NESTED += [("f__F|g__Ga|s__b", 1), ("f__F|g__Gb", 2), ("f__F|g__Gb|s__a", 2), ("f__H", 7)]
KRAKEN = [("U", 5), ("F", 6), ("G", 4), ("S", 3), ("S1", 3), ("S", 1), ("G", 2), ("S", 2), ("F", 7)]
FILES = {
    "columns": table("Family\tGenus\tSpecies\tcount", TAXA),
    "columns of a table": table(
        "ASV\tx\ty\tFamily\tGenus\tSpecies",
        [(i, n, 0, f, g or "NA", s or "NA") for i, (f, g, s, n) in enumerate(TAXA)],
    ),
    "lineages": table("taxon\treads", GREENGENES),
    "lineages of a table": table(
        "#OTU ID\tx\ty\ttaxonomy", [(i, n, 0, x) for i, (x, n) in enumerate(GREENGENES)]
    ),
    "lineages as columns": table(
        "\t".join(["sample", *(x for x, _ in GREENGENES)]), [["x", *(n for _, n in GREENGENES)]]
    ),
    "no prefixes": table("taxon\treads", lineages("B;P;C;O;{};{};{}")),
    "sintax": table("taxon\treads", lineages("d:B(1.00),f:{}(0.99),g:{},s:{}")),
    "biom": json.dumps(BIOM).encode(),
    "nested": table("clade\treads", NESTED),
    "nested in a table": table("#Classification\tx\ty", [(*row, 0) for row in NESTED]),
    "kraken": table("", [("1.00", n, 0, x, i, "name") for i, (x, n) in enumerate(KRAKEN)])[1:],
}


@pytest.mark.parametrize("rank", BY_RANK)
@pytest.mark.parametrize("name", FILES)
def test_taxa_are_counted_at_a_rank(write, name, rank):
    sample, notes = read_with_notes(write(FILES[name]), rank=rank, pool=True)
    assert counts_of(sample) == BY_RANK[rank]
    assert rank == "family" or "rank" in notes or "Left out 7" in notes


def test_scientific_names_give_their_genus_and_species(write):
    path = write(
        "species,n|Acer rubrum L.,3|Acer rubrum var. b,1|Acer sp.,2|Abies alba,1|Pinaceae,9"
    )
    assert counts_of(read_with_notes(path, rank="genus")[0]) == [6, 1]
    assert counts_of(read_with_notes(path, rank="species")[0]) == [4, 1]


@pytest.mark.parametrize(
    ("content", "rank", "message"),
    [
        ("species,n|Acer rubrum,3", "family", "cannot be counted by family"),
        ("otu,x,y|1,3,0|2,1,2", "genus", "cannot be counted by genus"),
        ("frequency,count|1,2|3,1", "genus", "does not apply"),
        ("taxon\tn|a;b;c;d;e;f;g;h;i\t3", "genus", "more than seven levels"),
        (FILES["kraken"], "order", 'use rank="family", rank="genus", rank="species"'),
        ("species,n|a,3", "tribe", "rank must be one of"),
    ],
)
def test_a_rank_that_the_file_lacks_is_refused(write, content, rank, message):
    with pytest.raises(InputError, match=message):
        read_with_notes(write(content), rank=rank)
