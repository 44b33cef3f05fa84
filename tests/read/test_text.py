import codecs
import os

import pytest

from calib._errors import InputError
from calib._read.text import SIZE_LIMIT_MB, read_text

TEXT = "région,âge\nnord,26–35\n"


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings_and_line_endings(tmp_path, encoding, ending):
    (tmp_path / "a").write_bytes(TEXT.replace("\n", ending).encode(encoding))
    assert read_text(tmp_path / "a") == TEXT


def test_named_encoding_is_used_unless_the_file_is_marked(tmp_path):
    (tmp_path / "a").write_bytes("Łódź".encode("cp1250"))
    assert read_text(tmp_path / "a", "cp1250") == "Łódź"
    (tmp_path / "a").write_bytes(codecs.BOM_UTF8 + "Łódź".encode())
    assert read_text(tmp_path / "a", "cp1250") == "Łódź"


@pytest.mark.parametrize(
    ("data", "encoding", "message"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", None, "not a text file"),
        (b"a\n\x81\n", None, "line 2.*encoding"),
        (b"a\n\xe9\n", "utf-8", "line 2.*not valid utf-8"),
        ("é\n".encode() + b"\xe9", None, "line 2.*not valid utf-8"),
        (b"a", "klingon", "unknown"),
    ],
)
def test_undecodable_files(tmp_path, data, encoding, message):
    (tmp_path / "a").write_bytes(data)
    with pytest.raises(InputError, match=message):
        read_text(tmp_path / "a", encoding)


def test_paths_that_cannot_be_read(tmp_path):
    (tmp_path / "huge").touch()
    os.truncate(tmp_path / "huge", SIZE_LIMIT_MB * 1_000_000 + 1)
    for name, message in [
        ("none", "not exist"),
        ("", "folder"),
        ("huge", "500 MB"),
        ("x" * 300, "not exist" if os.name == "nt" else "cannot be"),
    ]:
        with pytest.raises(InputError, match=message):
            read_text(tmp_path / name)
    (tmp_path / "huge").unlink()
