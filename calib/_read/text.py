"""The one place that opens and decodes users' files."""

import codecs
import re
import stat
from pathlib import Path

from calib._errors import InputError

SIZE_LIMIT_MB = 500

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# An accent, dash or sign in UTF-8: a file that has one is damaged UTF-8, not Windows-1252.
_UTF8_LETTER = re.compile(rb"\xc3[\x80-\xbf]|\xe2[\x80-\x89][\x80-\xbf]")
_CONTROL_CHARACTER = re.compile(rb"[\x00-\x08\x0e-\x19\x1b]")
_ORDINARY = b"\t\n" + bytes(range(ord(" "), 127))
_LINE_ENDINGS = tuple(ending.encode() for ending in ("\x85", "\u2028", "\u2029"))
_BLOCK = 1 << 20


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file, with every line ending as a line feed."""
    return to_utf8(read_bytes(path), path, encoding)[0].decode()


def read_bytes(path: Path) -> bytes:
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path} is a folder. Give the name of a file in it.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path} is not an ordinary file. Save its contents to a file and name that.")
        if status.st_size > SIZE_LIMIT_MB * 1_000_000:
            raise InputError(
                f"{path} is over the size limit of {SIZE_LIMIT_MB} MB. "
                "Remove unused columns, or sum the rows into counts."
            )
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror}). "
            "Check its name and permissions, and close any program that holds it."
        ) from None


def to_utf8(data: bytes, path: Path, encoding: str | None) -> tuple[bytes, bool]:
    """The text as UTF-8 with line feeds, and whether Windows-1252 had to be assumed.

    It stays in bytes, as a string of a large table could take four times the memory.
    """
    data, assumed = _recode(data, path, encoding)
    # DOS programs end a file with Ctrl-Z.
    data = data.rstrip(b"\x1a")
    # One pass over the file finds what the later steps look for.
    unusual = data.translate(None, _ORDINARY)
    if codecs.BOM_UTF8 in unusual:  # Joined files hold further byte-order marks.
        data = data.replace(codecs.BOM_UTF8, b"")
    if data.startswith(b"%PDF-"):
        raise _not_text(path)
    if b"\r" in unusual:
        data = _without_returns(data, unusual.count(b"\r"))
    for ending in _LINE_ENDINGS:
        if ending in unusual:
            data = data.replace(ending, b"\n")
    if control := _CONTROL_CHARACTER.search(unusual):
        line = data.count(b"\n", 0, data.index(control[0])) + 1
        raise _not_text(path, f": line {line} holds the control character {control[0].decode()!r}")
    return data, assumed


def _without_returns(data: bytes, returns: int) -> bytes:
    if data.count(b"\r\n") == returns:
        return data.replace(b"\r", b"")
    return re.sub(rb"\r\r?\n|\r", b"\n", data)


def _recode(data: bytes, path: Path, encoding: str | None) -> tuple[bytes, bool]:
    declared = next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), encoding)
    chosen = declared or _unmarked_utf16(data) or "utf-8"
    try:
        if chosen == "utf-8" and _is_utf8(data):
            return data, False
        assumed = not declared and chosen == "utf-8" and not _UTF8_LETTER.search(data)
        chosen = "Windows-1252" if assumed else chosen
        return data.decode(chosen).encode(), assumed
    except LookupError:
        raise InputError(
            f"{path}: the encoding '{encoding}' is unknown. Use a name such as utf-8, cp1250 or mac-roman."
        ) from None
    except UnicodeError as error:
        if not declared and b"\0" in data:
            raise _not_text(path) from None
        line = data.count(b"\n", 0, getattr(error, "start", 0)) + 1
        raise InputError(
            f"{path}, line {line}: the text is not valid {chosen}. Save the file as UTF-8, "
            'or for a table name its encoding under [[survey]], such as encoding = "cp1250".'
        ) from None


def _is_utf8(data: bytes) -> bool:
    if data.isascii():
        return True
    try:
        for _ in codecs.iterdecode((data[at : at + _BLOCK] for at in range(0, len(data), _BLOCK)), "utf-8"):
            pass
    except UnicodeDecodeError:
        return False
    return True


def _unmarked_utf16(data: bytes) -> str | None:
    """Mostly Latin text in UTF-16 has a zero in every other byte."""
    start = data[:4096]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 20:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _not_text(path: Path, why: str = "") -> InputError:
    return InputError(
        f"{path} is not a text file{why}. Save it as plain UTF-8 text (for a table: CSV UTF-8)."
    )
