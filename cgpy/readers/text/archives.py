"""Which file in a zip archive holds the data, and what a QIIME 2 artifact says that they are."""

import re
from pathlib import PurePosixPath
from typing import IO
from zipfile import ZipFile, ZipInfo

from cgpy.errors import InputError, warn
from cgpy.readers import limits
from cgpy.readers.wording import listed, plural

PRESENCE_TABLE = "FeatureTable[PresenceAbsence]"
UNUSUAL = "The zip file is encrypted or unusual: unpack it first."
_COUNT_TABLE = "FeatureTable[Frequency]"

_HIDDEN_MEMBER = re.compile(r"(^|/)(\.[^/]|__MACOSX)")
_QIIME_TYPE = re.compile(r"^type: *['\"]?(?P<type>\w+(\[\w+)?)", re.MULTILINE)


def open_member(archive: ZipFile, name: str) -> IO[bytes]:
    """Open a file in an archive, if it is neither encrypted nor packed by an unknown method."""
    try:
        return archive.open(name)
    except (RuntimeError, ValueError):
        raise InputError(UNUSUAL) from None


def darwin_core_descriptor(archive: ZipFile) -> ZipInfo | None:
    """The meta.xml of a Darwin Core archive."""
    found = [member for member in _files(archive) if _base_name(member) == "meta.xml"]
    is_spreadsheet = "content.xml" in archive.namelist()
    return found[0] if len(found) == 1 and found[0].file_size and not is_spreadsheet else None


def qiime_type(archive: ZipFile) -> str | None:
    """The semantic type of a QIIME 2 artifact, such as "FeatureTable[Frequency]"."""
    for name in archive.namelist():
        if re.fullmatch(r"[^/]+/metadata\.yaml", name):
            with open_member(archive, name) as metadata:
                match = _QIIME_TYPE.search(metadata.read(2**12).decode(errors="replace"))
            if match:
                return match["type"] + "]" * ("[" in match["type"])
    return None


def data_member(archive: ZipFile) -> ZipInfo:
    """The one file of data in a zip archive."""
    semantic_type = qiime_type(archive)
    if semantic_type not in (None, _COUNT_TABLE, PRESENCE_TABLE):
        raise InputError(
            f"It is a QIIME 2 artifact of the type {semantic_type}, and raw counts are needed, "
            f"which are in a {_COUNT_TABLE}."
        )
    members = _files(archive)
    candidates = _possible_data_members(members)
    if len(candidates) != 1:
        raise InputError(
            f"The zip file holds {plural(len(members), 'file')} "
            f"({listed([member.filename for member in members])}): unpack the one to read."
        )
    [chosen] = candidates
    limits.check("bytes when unpacked", chosen.file_size)
    if len(members) > 1 and semantic_type is None:
        warn(f"Read {chosen.filename} of the {len(members):,} files in the archive.")
    return chosen


def _files(archive: ZipFile) -> list[ZipInfo]:
    return [
        member
        for member in archive.infolist()
        if member.filename[-1:] not in "/" and not _HIDDEN_MEMBER.search(member.filename)
    ]


def _possible_data_members(members: list[ZipInfo]) -> list[ZipInfo]:
    """The only file; or that which a known kind of archive keeps its data in; or all but notes."""
    names = {_base_name(member) for member in members}
    if "content.xml" in names or "workbook.bin" in names:
        raise InputError("It is an .ods or .xlsb workbook: save the table as CSV or .xlsx.")
    if "document.xml" in names:
        raise InputError("It is a Word document: save it as plain text, or its table as CSV.")
    if "result.json" in names and any(name.endswith(".npy") for name in names):
        raise InputError("It is a saved result: open it with `cgpy show`, or with `cgpy.load`.")
    if len(members) == 1:
        return members
    usual_names = {"feature-table.biom", "occurrence.txt", "occurrence.csv"}
    with_usual_name = [member for member in members if _base_name(member) in usual_names]
    if with_usual_name:
        return with_usual_name
    notes = ("readme", "licen", "eml.xml")
    return [member for member in members if not _base_name(member).startswith(notes)]


def _base_name(member: ZipInfo) -> str:
    return PurePosixPath(member.filename).name.lower()
