"""Open a table, whatever kind of file holds it. The kind is judged by content, as names often mislead."""

import re
from importlib.util import find_spec
from pathlib import Path

from calib._errors import InputError
from calib._read.archives import unpack
from calib._read.delimited import split_text
from calib._read.header import HeaderMatcher, Source
from calib._read.text import read_bytes, to_utf8
from calib._read.workbook import is_workbook, split_workbook

_OPENINGS = {
    "Stata": rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01",
    "SPSS": rb"\$FL[23]",
    "SPSS portable": rb".{400,480}S\s*P\s*S\s*S\s*P\s*O\s*R\s*T\s*A",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XAB][23]\r?\n|[XB]\n\x00*[\x02\x03]|A\r?\n[23]\r?\n[0-9]{6}\r?\n",
    "Parquet": rb"PAR1[\x00-\x08\x15]",
    "Feather": rb"ARROW1\x00|FEA1\x00",
}
_NOT_READ = {
    rb"\*\*COMPRESSED\*\*": "a SAS CPORT file, which only SAS can open. Export the table from SAS as CSV",
    rb"\x00{12}\xc2\xea\x81\x63": "a SAS catalog, which holds only value labels. Name the .sas7bdat file instead",
    rb"SQLite format 3\x00": "an SQLite database. Export the table as CSV",
    rb"\x00\x01\x00\x00Standard (?:Jet|ACE)": "an Access database. Export the table as CSV",
    rb"7z\xbc\xaf|Rar!\x1a": "a 7z or RAR archive. Unpack it, and name the table's own file",
    rb".{257}ustar(?:  )?\x00": "a tar archive. Unpack it, and name the table's own file",
    rb"\x28\xb5\x2f\xfd": "compressed with zstd. Unpack it, and name the unpacked file",
}


def open_table(path: Path, matcher: HeaderMatcher, sheet: str | None, encoding: str | None) -> Source:
    data, name = unpack(read_bytes(path), path.name)
    if is_workbook(data):
        return split_workbook(data, name, matcher, sheet)
    for opening, what in _NOT_READ.items():
        if re.match(opening, data, re.DOTALL):
            raise InputError(f"{name} is {what}.")
    kind = next((kind for kind, opening in _OPENINGS.items() if re.match(opening, data, re.DOTALL)), "text")
    if sheet is not None and kind != "R":
        raise InputError(f"{name} is a {kind} file, so it has no sheets. Remove sheet under [[survey]].")
    if kind != "text":
        # These readers are slow to import, and some need the extra.
        from calib._read.data_files import DataFile

        file = DataFile(data, name, kind)
        if kind in ("Parquet", "Feather"):
            from calib._read.arrow_files import split_arrow_file

            return split_arrow_file(file)
        _require("rdata" if kind == "R" else "pyreadstat", name, kind)
        if kind == "R":
            from calib._read.r_files import split_r_file

            return split_r_file(file, matcher, sheet, encoding)
        from calib._read.stats_files import split_stats_file

        return split_stats_file(file, path, matcher, encoding)
    data, assumed = to_utf8(data, path, encoding)
    source = split_text(data, name, matcher)
    if assumed:
        source.notes.append(
            "The file is not UTF-8, so it was read as Windows-1252. If labels look wrong, set encoding under "
            "[[survey]]."
        )
    return source


def _require(library: str, name: str, kind: str) -> None:
    if find_spec(library) is None:
        raise InputError(
            f"{name} is in the {kind} format, which needs {library}. Install calib with its extra: "
            "pip install '.[formats]' in calib's folder."
        )
