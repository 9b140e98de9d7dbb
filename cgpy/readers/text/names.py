"""What a column's name says that it holds, in any letter case, punctuation and accents.

A name is looked up whole ("Site_ID"), and then by the word that it turns on: "Survey year" and
"Year of survey" are a year, and "depth_cm" is a depth.
"""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from enum import Enum, auto
from functools import lru_cache

_NOT_ALPHANUMERIC = re.compile(r"[\W_]")
_SUFFIX = re.compile("(id|name|code|s)$")


def plain(name: str) -> str:
    """A name in lower case, with only its letters and digits: "Espèce (n°)" gives especen."""
    return _NOT_ALPHANUMERIC.sub("", _without_accents(name)).casefold()


def _without_accents(name: str) -> str:
    if name.isascii():
        return name
    decomposed = unicodedata.normalize("NFKD", name)
    return "".join(letter for letter in decomposed if not unicodedata.combining(letter))


def vocabulary(words: str) -> set[str]:
    """The words of a text, in the form in which names are compared."""
    return set(map(plain, words.split()))


WORD = vocabulary("word token lemma wordform wort mot palabra palavra parola woord слово")
SPECIES = WORD | vocabulary("""
    species taxon taxa otu asv zotu feature label scientificname latinname binomial sp spp
    morphospecies clonotype
    art arten artnamn espèce especie specie soort gatunek druh laji takson вид таксон 物种 種名 種
""")
SAMPLE = vocabulary("""
    sample site plot station quadrat transect relevé
    probe standort fläche échantillon parcelle placette muestra sitio parcela estación amostra
    estação campione sito stazione proefvlak stanowisko próba проба участок 样地 样方 地点
""")
# These too name the rows of a table, but in a list of records they are often only a remark.
PLACE = vocabulary("""
    location locality place area region habitat community assemblage trap pond lake river stream
    island forest stand field core patch subplot cell library patient subject document
    ort fundort lieu localité localidad lugar local località locatie lokal lokalitet
""")
COUNT = vocabulary("""
    count abundance abund n reads individuals frequency freq f total occurrences quantity qty vm
    specimens tally individualcount readcount
    anzahl individuen häufigkeit abundanz effectif abondance individus fréquence abundancia
    cantidad conteo individuos frecuencia recuento quantidade contagem frequência abbondanza
    conteggio individui frequenza aantal antal antall liczba liczebność počet yksilömäärä
    количество численность частота 数量 个体数 個体数
""")
# The first column of a spectrum: how often each of the species in that row was seen.
FREQUENCY = vocabulary("frequency freq r times multiplicity")
IDENTIFIER = vocabulary("id name rownames index rank rang")
# Any of these in a row suggests that the row is a header.
HEADER_WORDS = SPECIES | SAMPLE | COUNT | FREQUENCY | IDENTIFIER

# A count, or else the number on a tag.
_NUMBER = vocabulary("number no nr num nb nombre numero zahl value valor valeur wert")
_SHARE = vocabulary("""
    percent percentage pct perc proportion prop fraction frac relative rel share cover density
    normalized normalised normfreq rpm cpm tpm prozent anteil deckung pourcentage porcentaje
""")
# These describe a sample, and never a species.
_ABOUT_A_SITE = vocabulary("""
    latitude longitude lat lon easting northing utm elevation elev altitude depth slope aspect date
    year temperature salinity ph
""")
_ANNOTATION = _ABOUT_A_SITE | vocabulary("""
    yr month week day time hour season visit replicate rep block treatment duration effort
    distance area volume temp conductivity moisture humidity precipitation rainfall oxygen
    dbh diameter girth height length len width size weight wgt wt mass biomass age sex observer
    taxid taxonomy lineage confidence score identity evalue gc richness diversity shannon simpson
    mean average note remark comment
    jahr monat datum tiefe höhe länge breite gewicht temperatur année mois jour profondeur longueur
    hauteur poids température año mes fecha profundidad altitud latitud longitud altura peso
    temperatura profundidade anno mese profondità quota lunghezza jaar maand diepte hoogte lengte
    år djup dybde rok vuosi год дата глубина высота 年 年份 日期
""")
# These are annotations only when they stand alone: a long-tailed tit is a bird.
_ANNOTATION_ALONE = vocabulary("long lng alt tag data")
_IDENTIFYING = vocabulary("id identifier code key name index no nr num number numero nummer")
_UNITS = vocabulary("mm cm km ha kg mg ml ppm psu bp asl")
_SHORT_UNITS = vocabulary("m g c l s h min deg")
_PREPOSITIONS = vocabulary("of per in at de d du des del di da der van")
# With a word for a count, these say only what was counted: "Number of individuals seen".
_COUNTED = vocabulary("""
    individual ind indiv read seq sequence organism specimen observation obs observed occurrence
    seen caught counted raw clone word token hit
""")

_TOTAL = "totale?s?|totaal|totalt|sum|summe|summa|suma|soma|somme|gesamt|insgesamt|razem|celkem"
_TOTAL += "|yhteensä|итого|всего|сумма|合计|总计|合計"
# One of these is in every such name, and they are quicker to look for.
TOTAL_STEMS = ["tota", "sum", "som", "gesamt", "razem", "celkem", "yhteensä", "итого", "всего"]
TOTAL_STEMS += ["сумма", "计", "計"]
_OF_TOTAL = "of|per|all|no|n|number|count|abundance|individu|ind|read|specie|taxa|g[eé]n[eé]ral"
_BEFORE_A_SUM = vocabulary("row col column grand overall group")
# The name of a row or a column of totals: "Total", "Subtotal", "Total reads" or "Plot 3 total".
_NAME_OF_TOTAL = re.compile(
    rf"(.+ |grand|sub-?|(row|col|column|grand)[_.]?)?({_TOTAL})([ _.]+({_OF_TOTAL})\w*\b.*)?[:.]?",
    re.IGNORECASE,
)

_WORD = re.compile(r"[A-Z]?[^\W\d_A-Z]+|[A-Z]+(?![a-z])|\d+")
_IN_BRACKETS = re.compile(r"\([^()]*\)|\[[^][]*\]")
_LONGEST_NAME = 100


class Meaning(Enum):
    """What a name says of its column."""

    SPECIES = auto()
    SAMPLE = auto()
    COUNT = auto()
    NUMBER = auto()  # "Number" or "value", which may be a count
    NUMBER_OF_OTHER = auto()  # "Number of traps" or "n_eggs"
    TOTAL = auto()
    SHARE = auto()
    IDENTIFIER = auto()
    ANNOTATION = auto()
    NONE = auto()


def words_of(name: str) -> list[str]:
    """The lower-case words of a name, however they are joined: "gbifID" gives gbif and id."""
    return [word.casefold() for word in _WORD.findall(_without_accents(name))]


def positions_by_word(names: Sequence[str]) -> dict[str, list[int]]:
    """The positions of the names, under each word that they match.

    A name matches with and without a suffix: "Site_ID" stands under both siteid and site.
    """
    positions = defaultdict(list)
    for position, name in enumerate(names):
        for form in _forms(plain(name)):
            positions[form].append(position)
    return positions


def _forms(word: str) -> set[str]:
    return {word, _SUFFIX.sub("", word)} if len(word) > 3 else {word}


def find_names(names: Sequence[str], words: Collection[str]) -> list[int]:
    """The positions of the names that match one of the words."""
    positions = positions_by_word(names)
    return sorted({position for word in words for position in positions.get(word, ())})


def has_header_word(cells: Sequence[str]) -> bool:
    """Whether any cell is a word such as "species", "site" or "count"."""
    return bool(find_names(cells, HEADER_WORDS))


def describes_a_site(name: str) -> bool:
    """Whether a name is one such as "Latitude" or "depth_m"."""
    return meaning_of(name) is Meaning.ANNOTATION and not _ABOUT_A_SITE.isdisjoint(words_of(name))


def is_total(name: str) -> bool:
    """Whether a row or a column is named as a total."""
    if len(name) >= _LONGEST_NAME or not _NAME_OF_TOTAL.fullmatch(name):
        return False
    # The short words also end names, such as "choy sum", so the word before must bear them out.
    before, last = ["", "", *name.casefold().split()][-2:]
    if last in ("sum", "suma", "soma") and len(before) > 1 and before.isalpha():
        return not _forms(plain(before)).isdisjoint(HEADER_WORDS | PLACE | _BEFORE_A_SUM)
    return True


@lru_cache(2**10)
def meaning_of(name: str, of_text: bool = False) -> Meaning:
    """What a column with this name holds.

    Above text (`of_text`), "Tree species" and "Study site" are species and samples. Above numbers,
    "Carex sp." and "Burnt plot" are just the name of one.
    """
    if len(name) > _LONGEST_NAME:
        return Meaning.NONE
    if is_total(name):
        return Meaning.TOTAL
    if "%" in name:
        return Meaning.SHARE
    words = words_of(re.sub(r"(?<=m)[23]\b", "", _IN_BRACKETS.sub(" ", name)))
    if not words:
        return Meaning.IDENTIFIER if name == "#" else Meaning.NONE
    meaning = _meaning_of_word("".join(words))
    if meaning is not Meaning.NONE or len(words) == 1:
        return meaning
    if words[-1] in _SHARE:
        return Meaning.SHARE
    # "Day 3" and "Site 3" are one of a series, and so is "Site C".
    if any(map(str.isdecimal, words)):
        return Meaning.NONE
    return _meaning_of_phrase(words, of_text)


def _meaning_of_word(word: str) -> Meaning:
    forms = _forms(word)
    for meaning, words in (
        (Meaning.SPECIES, SPECIES),
        (Meaning.SAMPLE, SAMPLE),
        (Meaning.COUNT, COUNT),
        (Meaning.NUMBER, _NUMBER),
        (Meaning.SHARE, _SHARE),
        (Meaning.IDENTIFIER, IDENTIFIER),
        (Meaning.ANNOTATION, _ANNOTATION),
        (Meaning.ANNOTATION, _ANNOTATION_ALONE),
    ):
        if not forms.isdisjoint(words):
            return meaning
    return Meaning.NONE


def _meaning_of_phrase(words: list[str], of_text: bool) -> Meaning:
    first, *_, last = words
    if first in _SHARE - {"cover", "fraction"}:
        return Meaning.SHARE
    meanings = {_meaning_of_word(word) for word in words if len(word) > 1 or word == first}
    if meanings & {Meaning.COUNT, Meaning.NUMBER} and all(map(_is_about_counting, words)):
        return Meaning.COUNT
    if not of_text and (first in _NUMBER or first in ("n", "anzahl", "aantal")):
        return Meaning.NUMBER_OF_OTHER
    if last in _UNITS:
        return Meaning.ANNOTATION

    is_identifier = last in _IDENTIFYING or first == "id"
    noun_phrase = [word for word in words if word not in _IDENTIFYING | _SHORT_UNITS] or words
    prepositions = [at for at, word in enumerate(noun_phrase) if at and word in _PREPOSITIONS]
    head = noun_phrase[prepositions[0] - 1] if prepositions else noun_phrase[-1]
    meaning = Meaning.NONE if head in _ANNOTATION_ALONE else _meaning_of_word(head)
    if meaning in (Meaning.SPECIES, Meaning.SAMPLE) and (of_text or is_identifier):
        return meaning
    if meaning is Meaning.ANNOTATION:
        return meaning
    return Meaning.IDENTIFIER if is_identifier else Meaning.NONE


def _is_about_counting(word: str) -> bool:
    forms = _forms(word)
    return not all(map(forms.isdisjoint, (COUNT, _NUMBER, _COUNTED, _PREPOSITIONS)))
