"""Take a table out of a gzip, bzip2, xz or zip file."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath

from calib._errors import InputError
from calib._numbers import listed
from calib._read import text

_COMPRESSIONS: dict[bytes, tuple[str, Callable[[io.BytesIO], io.BufferedIOBase]]] = {
    rb"\x1f\x8b": ("gzip", gzip.open),
    rb"BZh[1-9]1AY&SY": ("bzip2", bz2.open),
    rb"\xfd7zXZ\x00": ("xz", lzma.open),
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "xl/workbook.xml", "content.xml"}
_DOCUMENT_NAME = re.compile(
    r"(?:read_?me|licen[cs]e).*|.*\.(?:pdf|docx?|md|html?|do|dct|sps|sas|map|fr[qw])", re.I
)
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, lzma.LZMAError, zipfile.BadZipFile)


def unpack(data: bytes, name: str) -> tuple[bytes, str]:
    """The contents, and their name in messages. Any other file comes back as it is."""
    kind = "zip"
    try:
        if archive := _plain_zip(data):
            member = _only_table(archive, name)
            with archive.open(member) as file:
                data, name = _within_limit(file.read, name), f"{name}, file '{member}'"
        for opening, (compression, open_packed) in _COMPRESSIONS.items():
            if re.match(opening, data):
                kind = compression
                with open_packed(io.BytesIO(data)) as packed:
                    return _within_limit(packed.read, name), name
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(
            f"{name} cannot be unpacked as a {kind} file ({error}). It may be incomplete, damaged or locked with "
            "a password. Get a new copy, or unpack it yourself."
        ) from None
    return data, name


def _plain_zip(data: bytes) -> zipfile.ZipFile | None:
    """Workbooks are zip files too."""
    if not data.startswith(b"PK\x03\x04") or not zipfile.is_zipfile(io.BytesIO(data)):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    return None if _WORKBOOK_PARTS & set(archive.namelist()) else archive


def _only_table(archive: zipfile.ZipFile, name: str) -> str:
    members = [
        member
        for member in archive.namelist()
        if not member.endswith("/")
        and not (base := PurePosixPath(member).name).startswith(".")
        and not _DOCUMENT_NAME.fullmatch(base)
    ]
    if len(members) != 1:
        found = f"several files that could be the table ({listed(members)})" if members else "no table"
        raise InputError(
            f"{name} is a zip file that holds {found}. Unpack it, and name the table's own file."
        )
    return members[0]


def _within_limit(read: Callable[[int], bytes], name: str) -> bytes:
    contents = io.BytesIO()
    while block := read(1 << 20):
        contents.write(block)
        if contents.tell() > text.SIZE_LIMIT_MB * 1_000_000:
            raise InputError(
                f"{name} unpacks to over the size limit of {text.SIZE_LIMIT_MB} MB. "
                "Remove unused columns, or sum the rows into counts."
            )
    return contents.getvalue()
