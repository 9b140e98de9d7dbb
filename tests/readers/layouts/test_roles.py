"""Columns get their roles from their names and values, under many headers and in many languages."""

import pytest

from cgpy import InputError, read_counts
from tests.readers.outcomes import advice_in, counts_of, read_with_notes

SPECIES = ["Acer rubrum", "Pinus nigra", "Fagus sylvatica", "Abies alba"]
COUNTS = [[9, 0, 2, 1], [0, 4, 1, 1], [7, 1, 0, 0], [1, 0, 3, 12], [0, 5, 0, 2], [2, 2, 1, 0]]
BY_SITE = [sorted(filter(None, row), reverse=True) for row in COUNTS]
SITES = ["north", "south", "east", "west", "hill", "bog"]
SUMS = list(map(sum, COUNTS))


def wide(name, values, first=True):
    """Sites by species, with one more column before the counts or after them."""
    rows = [["site", *SPECIES], *([site, *row] for site, row in zip(SITES, COUNTS, strict=True))]
    for row, cell in zip(rows, [name, *values], strict=True):
        row.insert(1 if first else len(row), cell)
    return "|".join(";".join(map(str, row)) for row in rows)


def long(header):
    rows = [f"{SITES[i]},{SPECIES[j]},{COUNTS[i][j]}" for i in range(6) for j in range(4)]
    return "|".join([header, *rows])


@pytest.mark.parametrize("first", [True, False])
@pytest.mark.parametrize(
    ("name", "values"),
    [
        *((name, [30, 5, 0, 12, 7, 80]) for name in ("Tiefe (cm)", "Année de relevé", "elev_m")),
        *((name, [30, 5, 9, 12, 7, 80]) for name in ("Trap no.", "plotID", "Tree cover %", "rep")),
        *((name, [3, 3, 2, 3, 2, 3]) for name in ("Richness", "Number of traps", "No. species")),
        ("Jaargang", [2018, 2019, 2018, 2021, 2020, 2020]),
        ("amplicon", [252, 249, 250, 253, 251, 250]),
        ("order", [11, 12, 13, 14, 15, 16]),
        ("nitrate", ["0,5", "1,25", "3", "2,5", "0", "7,5"]),
        ("offset", [-4, -2, 3, -8, -1, 0]),
        ("burnt", ["yes", "no", "no", "yes", "no", "no"]),
        *((name, SUMS) for name in ("Gesamt", "N", "Total no. of ind.", "everything")),
    ],
)
def test_an_annotation_of_a_table_is_left_out_by_name(write, name, values, first):
    sample, notes = read_with_notes(write(wide(name, values, first)))
    assert counts_of(sample) == BY_SITE
    assert name in notes


def test_an_unknown_column_among_binomials_is_questioned_and_both_answers_work(write):
    extra = [30, 5, 9, 12, 7, 80]
    path = write(wide("Vlhkost", extra))
    with pytest.raises(InputError, match="Vlhkost") as error:
        read_counts(path)
    ignoring, keeping = advice_in(str(error.value))
    assert counts_of(read_with_notes(path, **ignoring)[0]) == BY_SITE
    with_extra = [sorted([*row, x], reverse=True) for row, x in zip(BY_SITE, extra, strict=True)]
    assert counts_of(read_counts(path, **keeping)) == with_extra


@pytest.mark.parametrize("name", ["Carabidae", "Carex sp.", "Long-tailed tit", "Day 3"])
def test_a_species_with_an_awkward_name_is_counted(write, name):
    sample, _ = read_with_notes(write(wide(name, [30, 5, 0, 12, 7, 80])))
    assert sample.n.sum() == sum(SUMS) + 134


def test_codes_that_look_like_annotations_are_counted_among_their_like(write):
    header = "site,Cl_ha,Re_hi,An_de,No_rk,Hi_pl,Me_ae,Bo_sa,Ra_id"
    path = write(f"{header}|x,0,1,2,3,4,5,6,0|y,7,0,0,0,1,1,1,2")
    assert read_counts(path).n.tolist() == [21, 12]


def test_keep_counts_a_column_whatever_its_name(write):
    path = write("site,Year,oak|x,3,1|y,0,2")
    assert counts_of(read_counts(path, keep="year")) == [[3, 1], [2]]


@pytest.mark.parametrize(
    "header",
    [
        "Standort,Art,Anzahl",
        "Placette,Espèce,Effectif",
        "Parcela,Especie,Nº de individuos",
        "Участок,Вид,Количество",
        "样地,物种,数量",
        "Study site,Tree species,No. caught",
        "sample_id,taxon_name,num_reads",
        "site,variable,value",
        "variable,species,value",
        "plot,latin,stems",
    ],
)
def test_a_long_table_is_read_under_any_header(write, header):
    sample, _ = read_with_notes(write(long(header)))
    assert counts_of(sample) == BY_SITE
    assert list(sample.names) == SITES


@pytest.mark.parametrize(
    ("content", "counts", "note"),
    [
        ("species,count,percent|a,3,60|b,1,20|c,1,20", [3, 1, 1], "percent"),
        ("species,frequency,count|a,0.6,3|b,0.2,1|c,0.2,1", [3, 1, 1], "frequency"),
        ("Type,Rank,Freq,Range,NormFreq|the,1,3,2,6e5|a,2,1,1,2e5", [3, 1], "Range"),
        ("rank,word,freq|1,the,3|2,other,1|3,unknown,1", [3, 1, 1], "rank"),
        ("Rang;Häufigkeit|1;3|2;1|3;1", [3, 1, 1], ""),
        ("taxon,taxonID,n|a,7,3|b,8,1|c,9,1", [3, 1, 1], "taxonID"),
        ("vernacular,latin,n|x,Acer rubrum,3|y,Abies alba,1|z,Pinus nigra,1", [3, 1, 1], "vern"),
        ("chain,reads,id|TRA,3,7|TRA,1,8|TRB,1,9", None, "column=NAME"),
        ("species,count,note|a,3|b,1|c,1,wet", [3, 1, 1], "note"),
        ("species,count,sex,note|a,3|b,1|c,1,f,wet", [3, 1, 1], "shorter than the header"),
        ("site,species,n|x,a,3|,b,1|,c,1|y,a,2|,b,2|,c,1", [[3, 1, 1], [2, 2, 1]], "name above"),
        ("frequency,x,y|1,2,0|2,0,1|3,1,0", [[3, 1, 1], [2]], "sample's spectrum"),
        ("frequency,species,cumulative|1,2,2|3,1,3", [3, 1, 1], "cumulative"),
        ("site;A;A;B|;x;y;x|p;3;1;1|q;0;2;0", [[3, 1, 1], [2]], "together as the header"),
        ("otu,x,y|Year,2019,2020|pH,6.5,7|a,3,0|b,1,2|c,1,0", [[3, 1, 1], [2]], "'Year', 'pH'"),
        ("1 9 2 4 3 2 4 1 5 1 7 1 9 1", [9, 7, 5, 4, 3, 3] + [2] * 4 + [1] * 9, "spectrum"),
        ("1|1|2|3|5|8|13|21", [21, 13, 8, 5, 3, 2, 1, 1], "each number as the count"),
        ("species,percent|a,60|b,20|c,20", None, "raw counts"),
        ("species,biomass_g|" + "|".join(f"s{i},{i % 3}.5" for i in range(12)), None, "raw counts"),
        ("species,abundance|a,rare|b,common|c,rare", None, "raw counts"),
        ("species,present|a,1|b,0|c,1|d,1|e,1", None, "presence"),
        (",a,b,c|a,0,4,2|b,4,0,7|c,2,7,0", None, "distances"),
    ],
)
def test_a_layout_is_read_with_a_note_or_refused_with_its_cause(write, content, counts, note):
    path = write(content)
    if counts is None:
        with pytest.raises(InputError, match=note):
            read_with_notes(path)
    else:
        sample, notes = read_with_notes(path)
        assert counts_of(sample) == counts
        assert note in notes


def test_measurements_with_unknown_names_do_not_stop_a_list_of_individuals(write):
    rows = [f"{'xy'[i % 2]},{'abc'[i % 3]},{20 + i * 7 % 13}" for i in range(30)]
    sample, notes = read_with_notes(write("|".join(["plot,species,hindfoot", *rows])))
    assert counts_of(sample) == [10, 10, 10]
    assert "hindfoot" in notes


RANKED = "|".join(f"{rank},{n}" for rank, n in enumerate([4, 2, 1, 1, 1, 1, 1], 1))


@pytest.mark.parametrize(
    ("content", "answers"),
    [
        ("site,species,stems|x,a,2|x,a,1|x,b,1|y,a,4", [[[3, 1], [4]], [3, 1]]),
        ("species,males|a,2|a,1|b,5", [[5, 3], [2, 1]]),
        ("species,reads,count|a,9,2|b,4,1", [[9, 4], [2, 1], [1, 1], [[9, 4], [2, 1]]]),
        ("site,species,u,v|x,a,9,2|x,b,4,1|y,a,1,1", [[[9, 4], [1]], [[2, 1], [1]], [2, 1]]),
        ("1|3|2|2|3|1|5|1", [[5, 3, 2, 2, 1, 1, 1], [5, 3, 3, 2, 2, 1, 1, 1]]),
        ("3,1|1,2|2,4", [[3, 2, 2, 2, 2, 1, 1], [4, 2, 1], [[3, 2, 1], [4, 2, 1]]]),
        (RANKED, [[7, 6, 5, 4, 3, 2, 2, 1, 1, 1, 1], [4, 2, 1, 1, 1, 1, 1], None]),
        ("occurrenceID,species,individualCount|1,a,4|2,a,2|3,b,1", [[2, 1], [6, 1]]),
        ("cloneId,readCount,uniqueMoleculeCount|0,90,3|1,7,1", [[90, 7], [3, 1]]),
        ("v_call,clone_id,duplicate_count,umi_count|V,1,9,2|V,1,4,1|V,2,5,1", [[13, 5], [3, 1]]),
        ("My survey|oak,3|ash,1", [[3, 1], [1, 1, 1]]),
        ("tree,2019,2020|oak,1,2|ash,3,4|elm,1,0", [[[3, 1, 1], [4, 2]], None]),
        ("species;count|oak;1.000|ash;3.000", [[3, 1], [3000, 1000]]),
    ],
)
def test_advice_in_a_refusal_gives_the_figures_of_its_reading(write, content, answers):
    """None stands for a reading whose figures are of no interest, though it must be one."""
    path = write(content)
    with pytest.raises(InputError) as error:
        read_with_notes(path)
    for options, answer in zip(advice_in(str(error.value)), answers, strict=True):
        sample, _ = read_with_notes(path, **options)
        assert answer in (None, counts_of(sample)), options


def test_a_part_of_the_counts_is_not_another_sample_and_each_answer_works(write):
    reads = list(range(40, 20, -1))
    own = [count if count % 3 else count // 2 for count in reads]
    rows = [f"taxon {chr(65 + row)},{reads[row]},{own[row]}" for row in range(20)]
    path = write("|".join(["name,clade,stay", *rows]))
    with pytest.raises(InputError, match="'stay' is never above 'clade'") as error:
        read_counts(path)
    found = [counts_of(read_with_notes(path, **x)[0]) for x in advice_in(str(error.value))]
    own.sort(reverse=True)
    assert found == [reads, own, [reads, own]]


def test_a_profile_of_metaphlan_2_is_refused_for_its_shares(write):
    path = write(b"#SampleID\tMetaphlan2_Analysis\nk__A\t100.0\nk__A|p__B\t92.5\nk__A|p__C\t7.5\n")
    with pytest.raises(InputError, match="relative abundances"):
        read_counts(path)
