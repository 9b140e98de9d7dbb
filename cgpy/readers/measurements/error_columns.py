"""The columns that hold errors of other columns, and correlations of two, known by their names.

A name is that of an error if it is another column's name with one more word, in any place:
e_Plx, parallax_error, psfMagErr_g and "mass sd (g)".
"""

import re
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from itertools import chain

from cgpy.readers.text.names import plain, vocabulary, words_of

_SD = vocabulary("""
    e err error errors unc uncert uncertainty sig sigma sd std stdev stddev se sem stderr rms
    fehler erreur errore erro
""")
# With one of these, a column is about another's precision but is not its sd.
_NOT_SD = vocabulary("var variance ivar snr over lower upper low high lo hi plus minus 1 2")
_ALONE = vocabulary("var variance ivar snr lower upper")
_BESIDE_SD = vocabulary("standard std")
# Capitals hide where a word starts, as in MAGERR_AUTO.
_INNER_ERROR = re.compile("err(?:or)?(?P<side>[12]$)?")
# E(B-V) is a star's reddening, and no error of its colour B-V.
_COLOUR_EXCESS = re.compile(r"E(\(|_?B.?V|_?BP.?RP)")
_TRAILING_UNIT = re.compile(r"(?<=\w) *(\([^()]*\)|\[[^][]*\])$")
_CORRELATION = re.compile("(?:correlation|corr?|rho)(.+)|(.+?)(?:correlation|corr?)")
_LONGEST_NAME = 100


class ErrorColumns:
    """How the columns with these names relate to each other. Columns are indexed from 0.

    Attributes:
        measured: For each column of errors of any kind, the column whose errors they are.
        sds: For each column, those that are named as its standard deviation.
        correlated: For each column of correlations, the two columns.
    """

    def __init__(self, names: Sequence[str], ignored: Collection[int]):
        self._names = names
        self._by_key: dict[str, list[int]] = defaultdict(list)
        for column, name in enumerate(names):
            # VizieR calls the correlation of RA_ICRS and DE_ICRS just RADEcor.
            keys = {plain(name), plain(_without_unit(name)), plain(name).removesuffix("icrs")}
            for key in keys - {""}:
                self._by_key[key].append(column)

        self.measured: dict[int, int] = {}
        self.sds: dict[int, list[int]] = defaultdict(list)
        self.correlated: dict[int, tuple[int, int]] = {}
        for column, name in enumerate(names):
            is_candidate = len(name) <= _LONGEST_NAME and not _COLOUR_EXCESS.match(name)
            if is_candidate and column not in ignored:
                self._find_measured(column)
                self._find_correlated(column)

    def _find_measured(self, column: int) -> None:
        name = self._names[column]
        for key, is_sd in chain(_readings_as_error(name), _readings_as_error(_without_unit(name))):
            measured = self._named(key, within=column)
            if measured is not None:
                self.measured[column] = measured
                if is_sd:
                    self.sds[measured].append(column)
                return

    def _find_correlated(self, column: int) -> None:
        match = _CORRELATION.fullmatch(plain(self._names[column]))
        both = (match[1] or match[2]) if match else ""
        for cut in range(1, len(both)):
            first = self._named(both[:cut], within=column)
            second = self._named(both[cut:], within=column)
            if first is not None and second is not None and first != second:
                self.correlated[column] = (first, second)
                return

    def _named(self, key: str, within: int) -> int | None:
        """The column that the name of `within` refers to. Its spelling decides between B and b."""
        columns = [column for column in self._by_key.get(key, ()) if column != within]
        spelt_alike = [column for column in columns if self._names[column] in self._names[within]]
        return next(iter(spelt_alike or columns), None)


def _without_unit(name: str) -> str:
    return _TRAILING_UNIT.sub("", name[:_LONGEST_NAME])


def _readings_as_error(name: str) -> Iterator[tuple[str, bool]]:
    """What could be left of a name without the words for an error, and whether that is an sd."""
    words = words_of(name)
    for start in range(len(words)):
        for stop in (start + 1, start + 2):
            taken = set(words[start:stop])
            rest = "".join(words[:start] + words[stop:])
            if taken & _SD and taken <= _SD | _BESIDE_SD:
                yield rest, True
            elif taken <= _ALONE or (taken & _SD and taken <= _SD | _NOT_SD):
                yield rest, False
    joined = plain(name)
    for match in _INNER_ERROR.finditer(joined):
        yield joined[: match.start()] + joined[match.end() :], not match["side"]
