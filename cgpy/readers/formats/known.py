"""The formats of other programs, one row each. A file has the first that it matches.

Columns are written as `text.names.plain` gives them: in lower case, with only letters and digits.
"""

from collections.abc import Callable
from typing import NamedTuple

from cgpy.readers.counting.matrix import Matrix
from cgpy.readers.formats import reports, sequences
from cgpy.readers.formats.matrix_market import read_matrix_market
from cgpy.readers.options import Kind, Rank
from cgpy.readers.text.cells import Cells
from cgpy.readers.text.lines import Text


class Format(NamedTuple):
    """How to know one program's files, and which columns to count.

    Where several columns are listed for one use, the first that holds anything is taken. If none
    does, the file is not of this row.

    Attributes:
        name: What to call it.
        source: Where it is described.
        header: The columns that it always has.
        start: If it is no plain table, a regular expression for its first lines,
        parse: and the function that turns it into one.
        is_ragged: Whether it differs from a plain table only in that its lines differ in length.
        kind: Its layout, if that is neither labels nor counts.
        species: The column of species; without one, each row is a species.
        counts: The column of counts; without one, each row is an observation.
        rival: Columns that could as well be the counts, so that the caller must choose.
        sample: A column that names the sample, if there is one.
        individual: A column that names what was observed, which counts once for all its rows.
        table_suffix: In a table, how the names of the columns of counts end.
        rank: The taxonomic rank at which to count, by default.
        is_only_a_default: Whether to pass over this row if the caller chose the species.
        note: A warning for a caller who chose no column.
        refusal: An error for a caller who chose no column.
        if_all_differ: An error for a file in which no species repeats.
    """

    name: str
    source: str
    header: str = ""
    start: str = ""
    parse: Callable[[Text], Cells | Matrix] | None = None
    is_ragged: bool = False
    kind: Kind | None = None
    species: str = ""
    counts: str = ""
    rival: str = ""
    sample: str = ""
    individual: str = ""
    table_suffix: str = ""
    rank: Rank | None = None
    is_only_a_default: bool = False
    note: str = ""
    refusal: str = ""
    if_all_differ: str = ""


_FASTA = Format(
    "FASTA",
    "the manuals of VSEARCH and swarm",
    start=r">.*\n[A-Za-z*.-]+[ \t]*\n",
    parse=sequences.fasta_cells,
    species="sequence",
    note="Took each record as an observation, and each distinct sequence as a species.",
    if_all_differ=(
        "Its sequences all differ and have no sizes, such as ;size=12, so it holds no counts. "
        'If each is one read, use kind="labels".'
    ),
)
_FASTQ = _FASTA._replace(
    name="FASTQ",
    start=r"@.*\n[A-Za-z.-]+[ \t]*\n\+",
    parse=sequences.fastq_cells,
    note="Took each FASTQ read as an observation, and each distinct sequence as a species.",
)
_AIRR = Format("AIRR", "airr-schema.yaml in airr-standards", header="vcall")
_AIRR_CLONES = _AIRR._replace(species="cloneid", rival="umicount", is_only_a_default=True)
_OPEN_CLONOTYPE = (
    'An AIRR table leaves open what a clonotype is: use column="junction_aa" or other '
    'columns, count="duplicate_count" to count reads rather than rows, or both.'
)
_IMMUNOSEQ = Format(
    "immunoSEQ",
    "R/io-parsers.R in immunarch, and the samples of VDJtools",
    header="rearrangement aminoacid",
    species="rearrangement",
    counts="templates seqreads reads",
    sample="samplename",
)
_METAPHLAN = Format("MetaPhlAn", "metaphlan/metaphlan.py", header="cladename relativeabundance")
_ONLY_SHARES = (
    "It is a MetaPhlAn profile of relative abundances, and raw counts are needed. "
    "MetaPhlAn estimates those with -t rel_ab_w_read_stats."
)
_EBIRD = Format(
    "eBird",
    "the files of auk, and a download of My eBird Data",
    header="submissionid commonname",
    species="scientificname",
    counts="count observationcount",
    rank="species",
)
_ESTIMATES = Format(
    "EstimateS",
    "programs that write its input",
    start=r"(.*\t)?\*(Multiple)?SampleSets?\*|[^\W\d].*\n\d+\t\d+\t*\n\d+\t\d+\t\d",
    parse=reports.estimates_cells,
)
_OCCURRENCES = Format(
    "Darwin Core occurrences",
    "the archives of GBIF and of python-dwca-reader",
    header="gbifid",
    species="species scientificname",
    note="Counted each record once, whatever its number of individuals; see count=NAME.",
)

FORMATS = (
    _FASTA._replace(name="FASTA with sizes", counts="size", note="", if_all_differ=""),
    _FASTA,
    _FASTQ._replace(name="FASTQ with sizes", counts="size", note="", if_all_differ=""),
    _FASTQ,
    Format(
        "MiXCR",
        "R/io-parsers.R in immunarch, and the samples of VDJtools",
        header="clonecount clonefraction",
        counts="clonecount",
        rival="uniqueumicount uniquemoleculecount uniquetagcountumi",
    ),
    Format(
        "MiXCR",
        "R/io-parsers.R in immunarch",
        header="cloneid readcount",
        counts="readcount",
        rival="uniqueumicount uniquemoleculecount uniquecellcount",
    ),
    _IMMUNOSEQ,
    _IMMUNOSEQ._replace(
        header="nucleotide aminoacid",
        species="nucleotide",
        counts="counttemplatesreads counttemplates countreads count copy",
    ),
    Format("immunarch", "its inst/extdata/io", header="clones proportion", counts="clones"),
    Format("VDJtools", "its doc/input.rst", header="count cdr3nt cdr3aa", counts="count"),
    Format("VDJtools", "its samples", header="seqcount nsequence", counts="seqcount"),
    Format(
        "10x contigs",
        "Cell Ranger's files in the tests of scirpy",
        header="barcode contigid",
        species="rawclonotypeid",
        sample="sample",
        individual="barcode",
        is_only_a_default=True,
        note="Counted each cell once, by its clonotype.",
    ),
    Format(
        "10x contigs",
        "Cell Ranger's files in the tests of scirpy",
        header="barcode contigid",
        refusal='No contig has a clonotype. To count contigs, use column="cdr3_nt", kind="labels".',
    ),
    _AIRR_CLONES._replace(individual="cellid", rival="", note="Counted each cell once."),
    _AIRR_CLONES._replace(counts="duplicatecount"),
    _AIRR_CLONES._replace(note="Counted each row once, by its clone."),
    _AIRR._replace(header="vcall junction", refusal=_OPEN_CLONOTYPE),
    _AIRR._replace(header="vcall junctionaa", refusal=_OPEN_CLONOTYPE),
    Format(
        "Kraken's report",
        "docs/MANUAL.markdown of Kraken 2",
        start=r" *\d+\.\d+\t\d+\t\d+\t(\d+\t\d+\t)?[A-Z-]\d*\t *\d+\t",
        parse=reports.kraken_cells,
        species="taxid",
        counts="cladereads",
        rank="species",
    ),
    Format(
        "Kraken's list of reads",
        "docs/MANUAL.markdown of Kraken 2",
        start=r"[CU]\t\S+\t[^\t]+\t\d+(\|\d+)?\t\w+:\d",
        refusal="It is Kraken's list of reads, at all ranks: give the file of --report instead.",
    ),
    Format(
        "KrakenUniq's report",
        "its files in the tests of taxpasta",
        header="reads taxreads rank",
        species="taxid",
        counts="reads",
        rank="species",
    ),
    Format(
        "Bracken",
        "its source",
        header="taxonomylvl newestreads",
        species="name",
        counts="newestreads",
        note="Took Bracken's estimated reads, which lack the taxa below its threshold.",
    ),
    Format(
        "Bracken's combined table",
        "its source",
        header="name taxonomyid taxonomylvl",
        kind="table",
        species="name",
        table_suffix="_num",
    ),
    _METAPHLAN._replace(
        species="cladename",
        counts="estimatednumberofreadsfromtheclade",
        note="Took MetaPhlAn's estimated reads, which are scaled up from marker genes.",
    ),
    _METAPHLAN._replace(refusal=_ONLY_SHARES),
    Format(
        "MetaPhlAn 2",
        "its file in the tests of Pavian",
        header="sampleid metaphlan2analysis",
        refusal=_ONLY_SHARES,
    ),
    Format(
        "mothur's consensus taxonomy",
        "its file in phyloseq's inst/extdata",
        header="otu size taxonomy",
        species="otu",
        counts="size",
    ),
    Format(
        "mothur's list",
        "its file in phyloseq's inst/extdata",
        start=r"(label\tnum\w+\t.*\n)?(unique|0\.\d+)\t\d+\t([^\t\n,]+\t)*[^\t\n,_]*_[^\t\n,]*,",
        refusal="It is mothur's list of the sequences in each OTU: give the file of make.shared.",
    ),
    Format(
        "Picard's duplicate sets",
        "the files of MarkDuplicates in MultiQC's test data",
        start=r"## (htsjdk|net\.sf\.picard|METRICS CLASS|HISTOGRAM)",
        parse=reports.picard_cells,
        kind="spectrum",
        species="bin setsize",
        counts="allsets",
    ),
    Format(
        "AntConc's word list",
        "lists that version 3 saved",
        start=r"(?i)#(Word|Lemma) Types: *\d+.*\n(#.*\n)*\d+\t\d+\t",
        parse=reports.antconc_cells,
        species="word",
        counts="frequency",
    ),
    Format(
        "AntConc's word list",
        "the columns of version 4's Word tool; not checked against a saved list",
        header="type rank freq range",
        species="type",
        counts="freq",
    ),
    _EBIRD,
    _EBIRD._replace(
        header="samplingeventidentifier observationcount",
        note="Counted a shared checklist once for each of its observers, as the file lists it.",
    ),
    _ESTIMATES._replace(
        header="species sample count", species="species", counts="count", sample="sample"
    ),
    _ESTIMATES._replace(kind="table", species="species sample"),
    Format(
        "iNEXT's lists",
        "man/iNEXT.Rd",
        start=r"(?:[^\W\d]\S*(?:[ \t]\d+){5,}[ \t]*\n+){2,}\Z",
        is_ragged=True,
        parse=reports.list_cells,
        kind="table",
        species="sample",
        note='Took each line as a sample; if it starts with its sampling units, use units="first".',
    ),
    Format(
        "Matrix Market",
        "scipy.io.mmread",
        start=r"(?i)%%MatrixMarket",
        parse=read_matrix_market,
    ),
    _OCCURRENCES,
    _OCCURRENCES._replace(header="occurrenceid", rival="individualcount organismquantity"),
    _OCCURRENCES._replace(header="coreid", rival="individualcount organismquantity"),
)
