"""Other versions of the programs' formats than those in ../cases, and damaged files."""

import pytest

from cgpy import InputError, read_counts, read_points
from cgpy.readers.counts import parse_counts
from cgpy.readers.formats.known import FORMATS
from tests.readers.formats.test_formats import biom2, zipped
from tests.readers.outcomes import counts_of, read_with_notes

pytestmark = pytest.mark.filterwarnings("ignore::cgpy.DataWarning")

ONE = [3, 1, 1]
TWO = [[3, 1, 1], [2]]
DIGEST = "0123456789abcdef" * 2
MATRIX = "%%MatrixMarket matrix coordinate integer general|3 2 4|1 1 3|2 1 1|3 1 1|2 2 2"


def text(content):
    """Bytes of a text in which " / " ends a line and "," stands for a tab."""
    return content.replace(" / ", "\n").replace(",", "\t").encode()


def archive(tables, **files):
    namespace = 'xmlns="http://rs.tdwg.org/dwc/text/"'
    return zipped(
        {"a/meta.xml": f"<archive {namespace}>{tables}</archive>"}
        | {f"a/{name}": content for name, content in files.items()}
    )


def described(tag, row_type, *locations, fields="", **attributes):
    written = " ".join(f'{name}="{value}"' for name, value in attributes.items())
    files = "".join(f"<location>{location}</location>" for location in locations)
    name = '<field index="1" term="http://rs.tdwg.org/dwc/terms/scientificName"/>'
    key = '<id index="0"/>' if tag == "core" else '<coreid index="0"/>'
    opening = f'<{tag} rowType="http://rs.tdwg.org/dwc/terms/{row_type}" {written}>'
    return f"{opening}<files>{files}</files>{key}{name}{fields}</{tag}>"


def artifact(semantic_type):
    return zipped(
        {
            "u/metadata.yaml": f"uuid: u\ntype: {semantic_type}\n",
            "u/data/feature-table.biom": biom2(),
        }
    )


@pytest.mark.parametrize(
    ("name", "content", "counts"),
    [
        ("FASTA with sizes", ">a;size=2|AC|GT|>size=1;b|acgt|>c;size=1;|GG|>d;size=1|TT", ONE),
        ("FASTA with sizes", f">{DIGEST}_3|AC|>{DIGEST}_1|GG|>{DIGEST}_1|TT", ONE),
        ("FASTA", ">OTU_7|AC|>OTU_8|AC|>OTU_9|AC|>x|GG|>y|TT", ONE),
        ("FASTQ with sizes", "@a;size=3|AC|+|@@|@b;size=1|GG|+|II|@c;size=1|TT|+|II", ONE),
        ("MiXCR", "cloneId,readCount,readFraction|0,3.0,0.6|1,1.0,0.2|2,1.0,0.2", ONE),
        ("MiXCR", "Clone count,Clone fraction|3,0.6|1,0.2|1,0.2", ONE),
        (
            "immunoSEQ",
            "rearrangement,amino_acid,templates,reads,sample_name,species"
            "|AC,,null,3,x,Human|GG,C,null,1,x,Human|TT,C,null,1,x,Human|AC,,null,2,y,Human",
            TWO,
        ),
        (
            "VDJtools",
            text("#count,freq,cdr3nt,cdr3aa,VEnd / 3,.6,A,C,9 / 1,.2,G,C,4 / 1,.2,T,C,-1"),
            ONE,
        ),
        (
            "10x contigs",
            "barcode,contig_id,raw_clonotype_id|a,1,None|a,2,c1|b,3,c1|b,4,c1|c,5,c1"
            "|d,6,c2|e,7,c3|f,8,",
            ONE,
        ),
        ("AIRR", "v_call,cell_id,clone_id|V,a,1|V,a,1|V,b,1|V,c,1|V,d,2|V,e,3", ONE),
        ("AIRR", "v_call,clone_id,duplicate_count|V,1,2|V,1,1|V,2,1|V,3,1", ONE),
        (
            "Kraken's report",
            text(
                "9.0,5,0,7,7,G,1,g / 5.0,3,3,7,7,S,2, a / 2.0,1,1,7,7,S,3, b / 2.0,1,1,7,7,S,4, c"
            ),
            ONE,
        ),
        (
            "KrakenUniq",
            text(
                "%,reads,taxReads,taxID,rank / 9,5,0,1,genus / 5,3,3,2,species"
                " / 2,1,1,3,species / 2,1,1,4,species"
            ),
            ONE,
        ),
        (
            "Bracken",
            "name,taxonomy_id,taxonomy_lvl,x_num,x_frac,y_num,y_frac|a,1,G,3,.6,0,0"
            "|b,2,G,1,.2,2,1|c,3,G,1,.2,0,0",
            TWO,
        ),
        (
            "MetaPhlAn",
            text(
                "#mpa_v30 / #clade_name,relative_abundance,estimated_number_of_reads_from_the_clade"
                " / UNCLASSIFIED,9.5,70 / g__A,90.5,5 / g__A|s__a,50.5,3"
                " / g__A|s__b,20,1 / g__A|s__c,20,1"
            ),
            ONE,
        ),
        (
            "Picard",
            text(
                "## METRICS CLASS,x / A,B / 1,2 /  / ## HISTOGRAM,x"
                " / set_size,all_sets,optical_sets / 1.0,2,0 / 3.0,1,1"
            ),
            ONE,
        ),
        ("AntConc", text('#Word Types: 3 / #Word Tokens: 5 / 1,3,total / 2,1," / 3,1,other'), ONE),
        (
            "eBird",
            "Submission ID,Common Name,Scientific Name,Count|S1,a,Junco hyemalis,2|S1,a,Larus sp.,9"
            "|S2,a,Junco hyemalis oreganus,1|S2,a,Anas acuta,1|S2,a,Aythya marila/affinis,4"
            "|S2,a,Pica pica,1|S3,a,Anas acuta x crecca,1|S3,a,Pica pica,X",
            ONE,
        ),
        ("EstimateS", text("t,*SampleSet*,1,1,1 / 3,2 / ,x,y / 7,3,0 / 8,1,2 / 9,1,0"), TWO),
        ("EstimateS", text("t,*SampleSet*,2 / 3,2 / 3,1,1 / 0,2,0"), TWO),
        (
            "EstimateS",
            text("t,*SampleSet*,3 / 3,2 / 1,1,3 / 2,1,1 / 3,1,1 / 2,2,2 / -1,-1,-1"),
            TWO,
        ),
        ("EstimateS", text("Old file / 3,3 / 3,0,0 / 1,2,0 / 1,0,0"), [*TWO, []]),
        ("iNEXT", "x 3 1 1 0 0 0|y 2 0 0 0 0", TWO),
        ("Matrix Market", MATRIX, TWO),
        ("Matrix Market", "%%MatrixMarket matrix array real general|3 2|3|1|1|0|2|0", TWO),
        (
            "Darwin Core",
            archive(
                described(
                    "core", "Occurrence", "p", "q", fieldsTerminatedBy="|", encoding="latin1"
                ),
                p=b"1|\xe9\n2|\xe9\n3|b\n",
                q=b'4|"\xe9"\n5|c|undescribed\n',
            ),
            ONE,
        ),
        (
            "occurrences",
            archive(
                described("core", "Event", "events")
                + described("extension", "Occurrence", "occurrences", ignoreHeaderLines=1),
                events="1,x",
                occurrences="id,name\n1,a\n1,a\n2,a\n2,b\n2,c",
            ),
            ONE,
        ),
        ("BIOM 2", artifact("FeatureTable[Frequency] % Properties('x')"), TWO),
    ],
    ids=lambda value: value[:18] if isinstance(value, str) else "",
)
def test_a_format_is_named_and_read(write, name, content, counts):
    file = parse_counts(write(content))
    assert name in file.read_as
    assert counts_of(file.sample) == counts


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("|".join(f">OTU_{i}|{'A' * i}C" for i in range(12)), "no sizes"),
        ("@a|ACGT|+|IIII|@b|ACGT|+|II", "line 5 is damaged or cut short"),
        (text("C,read1,562,98|94,562:13 561:4"), "--report"),
        (text("## htsjdk.samtools / ## HISTOGRAM,x / BIN,VALUE / 1.0,1.006"), "all_sets"),
        (text("t,*SampleSet*,1,0,0 / 3,2 / 3,0 / 1,2"), "has 2 rows, but"),
        (text("t,*SampleSet*,1,0,0 / 2,2 / 3,0 / 1,2,4"), "Line 4"),
        (text("*MultipleSampleSets*,2 / t,*SampleSet*,1,0,0"), "own file"),
        ("barcode,contig_id,raw_clonotype_id,umis|a,1,None,3", "No contig has a clonotype"),
        (MATRIX.removesuffix("|2 2 2"), "cut short"),
        (MATRIX.replace("2 2 2", "2 2 2.5"), "row 2, column 2 is 2.5"),
        (MATRIX.replace("3 2 4", "3 2 90000000"), "sizes do not fit"),
        (MATRIX.replace("general", "symmetric"), "symmetric"),
        (archive(described("core", "Taxon", "p"), p="1,a"), "of Taxon, with no occurrences"),
        (archive(described("core", "Occurrence", "../../p"), p="1,a"), "does not name files"),
        (archive("<core>", p="1,a"), "meta.xml cannot be read"),
        (zipped({"meta.xml": '<!DOCTYPE a [<!ENTITY b "c">]><a/>'}), "entities"),
        (artifact("FeatureTable[RelativeFrequency]"), r"type FeatureTable\[RelativeFrequency\]"),
        (artifact("Visualization"), "type Visualization"),
        (text("@HD,VN:1.6 / @SQ,SN:1"), "SAM"),
        ("##fileformat=VCFv4.2|#CHROM", "VCF"),
        ("version https://git-lfs.github.com/spec/v1|size 12", "Git LFS"),
        ("((a:1,b:2):1,c:3);", "Newick"),
    ],
    ids=lambda value: value[:18] if isinstance(value, str) else "",
)
def test_a_damaged_or_other_file_is_refused_as_what_it_is(write, content, message):
    with pytest.raises(InputError, match=message):
        read_counts(write(content))


def test_the_caller_overrides_a_format(write):
    path = write("cloneCount,cloneFraction,aaSeqCDR3|3,0.6,CAS|1,0.2,CAS|1,0.2,CAW")
    assert counts_of(read_counts(path, column="aaSeqCDR3")) == [4, 1]
    assert counts_of(read_counts(path, column="aaSeqCDR3", kind="labels")) == [2, 1]
    assert counts_of(read_counts(write(MATRIX), samples="rows")) == [[3], [2, 1], [1]]
    assert read_counts(write("|".join(f">r|{'A' * i}C" for i in range(12))), kind="labels").k == 12


def test_a_default_in_meta_xml_fills_blanks_and_points_come_from_an_archive_too(write):
    fields = (
        '<field index="2" term="a/occurrenceStatus" default="absent"/><field index="3" term="a/x"/>'
    )
    core = described("core", "Occurrence", "p", fields=fields)
    path = write(archive(core, p="1,a,present,0.5\n2,b,,1.5\n"))
    assert counts_of(read_counts(path)) == [1]
    assert read_points(path, columns="x").tolist() == [[0.5], [1.5]]


def test_an_artifact_of_presences_is_never_counts(write):
    path = write(artifact("FeatureTable[PresenceAbsence]"))
    assert read_counts(path).units == 2
    with pytest.raises(InputError, match="has no counts"):
        read_counts(path, incidence=False)


@pytest.mark.parametrize("last", ["255 900", "1000 70", "10001 1"])
def test_an_overflow_bin_is_noted_at_any_limit(write, last):
    rows = [f"{r} {1000 // r**2}" for r in range(1, 20)]
    assert "overflow" in read_with_notes(write("|".join([*rows, last])))[1]
    assert "overflow" not in read_with_notes(write("|".join([*rows, "999 1"])))[1]


def test_each_format_has_a_signature_and_a_source():
    assert [known.name for known in FORMATS if not (known.header or known.start)] == []
    assert all(known.source for known in FORMATS)
