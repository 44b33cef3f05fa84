"""Files of statistics packages, and packed files."""

import bz2
import datetime
import gzip
import lzma
import sys
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet
import pyreadstat
import pytest

from calib._errors import InputError
from calib._read import stats_files, text
from calib._read.cells import Labelled, StoredNumber
from calib._read.data_files import stored_column
from calib._read.files import open_table
from calib._read.header import Column, HeaderMatcher
from calib._read.table import read_table

FILES = Path(__file__).with_name("files")
COLUMNS = [
    Column("age", ("age",), "number"),
    Column("tested", ("tested",), "count"),
    Column("positive", ("positive",), "count"),
]
COUNTS = {"age": [1.252, 10], "tested": [40, 50], "positive": [0, 9]}
CSV = pd.DataFrame(COUNTS).to_csv(index=False).encode()
WRITERS = {
    "Stata": pyreadstat.write_dta,
    "Stata, old": lambda frame, path: frame.to_stata(path, version=114),
    "SPSS": pyreadstat.write_sav,
    "SPSS, packed": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "SPSS portable": lambda frame, path: pyreadstat.write_por(frame.rename(columns=str.upper), path),
    "SAS transport": pyreadstat.write_xport,
    "SAS transport, old": lambda frame, path: pyreadstat.write_xport(frame, path, file_format_version=5),
    "Parquet": pd.DataFrame.to_parquet,
    "Feather": pd.DataFrame.to_feather,
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "survey"


def counts(path, **options):
    return {name: values.tolist() for name, values in read_table(path, COLUMNS, **options).values.items()}


def shown(path):
    """Each column, with a number in brackets and a label beside its code."""

    def show(cell):
        if isinstance(cell, Labelled):
            return f"{cell}={show(cell.code)}"
        return f"[{cell}]" if isinstance(cell, StoredNumber) else cell

    source = open_table(path, HeaderMatcher(COLUMNS), None, None)
    rows = np.arange(len(source.body.numbers))
    return {
        name: source.body.column(at, rows).each(show, object).tolist()
        for at, name in enumerate(source.header)
    }


@pytest.mark.parametrize("kind", WRITERS)
def test_a_format_is_known_by_its_content(path, kind):
    WRITERS[kind](pd.DataFrame(COUNTS), path)
    assert counts(path, decimal=",") == COUNTS
    assert read_table(path, COLUMNS).place(1, "tested").lower() == "survey, row 2, column 'tested'"
    with pytest.raises(InputError, match="has no sheets"):
        counts(path, sheet="a")


@pytest.mark.parametrize("kind", WRITERS)
@pytest.mark.parametrize("share", [0.5, 0.9])
def test_a_file_that_is_cut_short_is_refused(path, kind, share):
    rng = np.random.default_rng(0)
    WRITERS[kind](pd.DataFrame({name: rng.integers(1, 999, 1000) for name in COUNTS}), path)
    data = path.read_bytes()
    path.write_bytes(data[: int(len(data) * share)])
    with pytest.raises(InputError, match=f"in the {kind.partition(',')[0]} format"):
        counts(path)


def test_a_transport_file_cut_between_records_or_with_two_tables_is_refused(path):
    pyreadstat.write_xport(pd.DataFrame({name: range(1, 31) for name in COUNTS}), path, file_format_version=5)
    data = path.read_bytes()
    path.write_bytes(data[:-80])
    with pytest.raises(InputError, match="middle of a row"):
        counts(path)
    path.write_bytes(data + data[240:])
    with pytest.raises(InputError, match="several tables"):
        counts(path)


def test_stata_labels_missing_values_and_dates(path, monkeypatch):
    monkeypatch.setattr(stats_files, "CELLS_AT_ONCE", 6)
    times = {
        "day": 22705,
        "clock": 22705 * 86_400_000 + 30_600_000,
        "month": 746,
        "quarter": 248,
        "week": 3275,
    }
    frame = pd.DataFrame({"result": [1, 7, "a"], **{name: [at, None, None] for name, at in times.items()}})
    pyreadstat.write_dta(
        frame,
        path,
        variable_value_labels={"result": {1: "positive", "a": "refused"}},
        missing_user_values={"result": ["a"]},
        variable_format=dict(zip(times, ["%tdDD/NN/CCYY", "%tc", "%tm", "%tq", "%tw"], strict=True)),
    )
    found = shown(path)
    assert found.pop("result") == ["positive=[1]", "[7]", ""]
    dates = ["2022-03-01", "2022-03-01 08:30:00", "2022-03", "2022-Q1", "2022-12-24/2022-12-31"]
    assert list(found.values()) == [[date, "", ""] for date in dates]


def test_stata_floats_are_as_typed(path):
    pd.DataFrame({"x": np.array([0.1, 15.7], np.float32)}).to_stata(path, write_index=False)
    assert shown(path) == {"x": ["[0.1]", "[15.7]"]}


def test_spss_labels_and_declared_missing_values(path):
    frame = pd.DataFrame(
        {"dose": [0.5, 9, 99], "sex": ["m", "f", "u"], "day": [datetime.date(2022, 3, 1), None, None]}
    )
    pyreadstat.write_sav(
        frame,
        path,
        variable_value_labels={"dose": {0.5: "half", 9: "unknown"}, "sex": {"m": "Male", "u": "unknown"}},
        missing_ranges={"dose": [9, {"lo": 90, "hi": 99}], "sex": ["u"]},
    )
    assert shown(path) == {
        "dose": ["half=[0.5]", "", ""],
        "sex": ["Male=m", "f", ""],
        "day": ["2022-03-01", "", ""],
    }


def test_sas_zero_and_dates(path):
    frame = pd.DataFrame({"x": [0, 5.397605346934028e-79, None], "day": [22705, -1, None]})
    pyreadstat.write_xport(frame, path, variable_format={"day": "DDMMYYS10."})
    assert shown(path) == {"x": ["[0]", "[0]", ""], "day": ["2022-03-01", "1959-12-31", ""]}


def test_parquet_types(path):
    expected = [
        (pa.array([0.1, None], pa.float32()), ["[0.1]", ""]),
        (pa.array([-0.0, 12345678901.0]), ["[0]", "[12345678901]"]),
        (pa.array([np.inf, np.nan]), ["inf", ""]),
        (pa.array([2**60 + 1, None]), [f"[{2**60 + 1}]", ""]),
        (pa.array([Decimal("12.30"), None]), ["[12.3]", ""]),
        (pa.array([True, None]), ["true", ""]),
        (pa.array([" a ", None], pa.large_string()).dictionary_encode(), ["a", ""]),
        (pa.array([datetime.date(2022, 3, 1), None]), ["2022-03-01", ""]),
        (pa.array([1646082000 * 10**9, None], pa.timestamp("ns", "Africa/Nairobi")), ["2022-03-01", ""]),
        (pa.array([3, None], pa.duration("ms")), ["3 ms", ""]),
        (pa.array([[1], None]), ["(not a single value)"] * 2),
        (pa.array([bytes(16), None], pa.uuid()), ["00000000-0000-0000-0000-000000000000", ""]),
        (pa.nulls(2), ["", ""]),
    ]
    pyarrow.parquet.write_table(pa.table({str(at): pair[0] for at, pair in enumerate(expected)}), path)
    assert list(shown(path).values()) == [texts for _, texts in expected]


@pytest.mark.parametrize("kind", ["Parquet", "Feather"])
def test_the_months_and_bands_of_pandas(path, kind):
    bands = pd.arrays.IntervalArray.from_tuples([(15, 20), (20, 25)], closed="left")
    WRITERS[kind](pd.DataFrame({"month": pd.PeriodIndex(["2022-03", None], freq="M"), "band": bands}), path)
    assert shown(path) == {"month": ["2022-03", ""], "band": ["[15, 20)", "[20, 25)"]}


def test_r_types():
    found = shown(FILES / "people.rds")
    assert found.pop("local")[0].startswith("2022-03-0")
    assert found == {
        "id": ["[1]", "[2]", "[3]", "[4]"],
        "age": ["[1.252]", "", "[30]", "[10000000000]"],
        "sex": ["male", "female", "", "male"],
        "coded": ["0", "1", "1", "0"],
        "sick": ["true", "false", "", "true"],
        "site": ["Bélo", "", "x", "Bélo"],
        "day": ["2022-03-01", "", "1959-12-31", "2022-03-01"],
        "time": ["2022-03-01", "", "2022-03-01 08:30:00", "2022-07-01"],
        "result": ["positive=[1]", "negative=[0]", "", "[7]"],
        "answer": ["yes=[1]", "", "", "[2]"],
        "letter": ["Male=m", "Female=f", "x", "Male=m"],
        "visits": ["(not a single value)"] * 4,
    }
    assert "no time zone" in read_table(FILES / "people.rds", [Column("t", ("local",), "label")]).notes[0]


def test_one_of_several_r_data_frames_is_chosen():
    path = FILES / "rounds.RData"
    with pytest.raises(InputError, match="'first', 'second' could each be the table"):
        counts(path)
    with pytest.raises(InputError, match="Did you mean 'second'"):
        counts(path, sheet="secnd")
    assert counts(path, sheet="second")["tested"] == [60, 70]  # Its last row has the name Total.
    assert read_table(path, [Column("code", ("code",), "count")]).notes == (
        "Read the data frame 'other$lookup'.",
    )


def test_a_damaged_r_file(path):
    path.write_bytes(gzip.decompress((FILES / "people.rds").read_bytes())[:300])
    with pytest.raises(InputError, match="in the R format"):
        counts(path)


def test_a_missing_library_is_named_with_its_extra(path, monkeypatch):
    pyreadstat.write_sav(pd.DataFrame(COUNTS), path)
    for library, file, kind in [("pyreadstat", path, "SPSS"), ("rdata", FILES / "people.rds", "R")]:
        monkeypatch.setitem(sys.modules, library, None)
        with pytest.raises(InputError, match=rf"the {kind} format.*pip install '\.\[formats\]'"):
            counts(file)


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
def test_compressed_files(path, pack, monkeypatch):
    path.write_bytes(pack(CSV))
    assert counts(path) == COUNTS
    path.write_bytes(pack(CSV)[:-9])
    with pytest.raises(InputError, match="cannot be unpacked"):
        counts(path)
    monkeypatch.setattr(text, "SIZE_LIMIT_MB", 1)
    path.write_bytes(pack(b"\n" * 1_100_000))
    with pytest.raises(InputError, match="size limit"):
        counts(path)


def test_a_zip_file_must_hold_one_table(path):
    with zipfile.ZipFile(path, "w") as archive:
        for member in ["data/a.csv", "README.txt", "data/a.DO", "__MACOSX/._a.csv"]:
            archive.writestr(member, CSV)
    assert counts(path) == COUNTS
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("b.txt", CSV)
    with pytest.raises(InputError, match=r"data/a\.csv, b\.txt"):
        counts(path)


def test_a_database_is_named(path):
    path.write_bytes(b"SQLite format 3\0" + bytes(100))
    with pytest.raises(InputError, match="SQLite database"):
        counts(path)


def test_a_time_zone_is_read_where_arrow_has_no_table_of_them(monkeypatch):
    def no_table(_):
        raise pa.ArrowInvalid("Cannot locate or parse timezone")

    monkeypatch.setattr("pyarrow.compute.local_timestamp", no_table)
    times = pa.array([1646082000, None], pa.timestamp("s", "Africa/Nairobi"))  # 21:00 on 28 February, in UTC.
    assert stored_column(times).values.to_pylist() == ["2022-03-01", ""]
