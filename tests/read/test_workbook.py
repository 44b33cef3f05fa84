import datetime
import re
import zipfile

import openpyxl
import pytest

import calib
from calib._errors import InputError
from calib._read.table import Column, parse_numbers, read_table

COLUMNS = [
    Column("age", ("age",), "label"),
    Column("tested", ("n",), "count"),
    Column("share", ("percent",), "share", required=False),
]


def save(folder, formats=(), merged=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cell, number_format in formats:
        sheet[cell].number_format = number_format
    for cells in merged:
        sheet.merge_cells(cells)
    book.save(folder / "survey.xlsx")
    return folder / "survey.xlsx"


def test_the_matching_sheet_is_read(tmp_path):
    rows = [
        [],
        [None, "Title"],
        [None, "Age", "N"],
        [None, 1.252, 10],
        [None, 2, "1,252"],
        [None, "Total", 1262],
    ]
    table = read_table(save(tmp_path, empty=[], notes=[["age", "in years"]], data=rows), COLUMNS)
    assert parse_numbers(table, "age").tolist() == [1.252, 2]
    assert table.values["tested"].tolist() == [10, 1252]
    assert table.place(0, "age") == "survey.xlsx, sheet 'data', row 4, column 'Age'"


def test_several_matching_sheets_need_a_name(tmp_path):
    path = save(tmp_path, men=[["age", "n"], [1, 2]], women=[["age", "n"], [1, 3]])
    with pytest.raises(InputError, match='sheet = "men"'):
        read_table(path, COLUMNS)
    with pytest.raises(InputError, match="Did you mean 'women'"):
        read_table(path, COLUMNS, sheet="womn")
    assert read_table(path, COLUMNS, sheet="Women").values["tested"].tolist() == [3]


def test_cells_formatted_as_percentages(tmp_path):
    rows = [["age", "n", "percent"], [1, 9, 0.15], [2, 9, 15], [3, 9, 15], [4, 9, 0.15]]
    path = save(tmp_path, [("C2", "0%"), ("C4", '0"%"'), ("C5", "0.0%")], data=rows)
    assert read_table(path, COLUMNS).values["share"].tolist() == [0.15, 15, 15, 0.15]


@pytest.mark.parametrize(
    ("row", "message"),
    [([datetime.date(2024, 9, 5), 3], "row 2, column 'age'.*Text"), ([1, 1.252], "not a whole number")],
)
def test_bad_cells(tmp_path, row, message):
    with pytest.raises(InputError, match=message):
        read_table(save(tmp_path, data=[["age", "n"], row]), COLUMNS)


def rewrite(path, old, new):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, re.sub(old, new, data))


@pytest.mark.parametrize("below", [[], [[9, 30]]])
@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["#REF!", "#REF!"], "column 'age'.*#REF!"),
        (["#VALUE!", "#DIV/0!"], "column 'age'.*#VALUE!"),
        (["=A2+1", "=B2*2"], "column 'age'.*no saved value"),
        (["Those of no known age", "#REF!"], "column 'n'.*#REF!"),
        ([2, "#NAME?"], "column 'n'.*#NAME"),
        ([2, "=B2*2"], "column 'n'.*no saved value"),
    ],
)
def test_errors_and_unsaved_formulas_are_refused(tmp_path, row, below, message):
    with pytest.raises(InputError, match=f"row 3, {message}"):
        read_table(save(tmp_path, data=[["age", "n"], [1, 20], row, *below]), COLUMNS)


def test_a_formula_saved_as_zero_by_a_library_is_refused(tmp_path):
    path = save(tmp_path, data=[["age", "n"], [1, 20], [2, "=B2*2"]])
    rewrite(path, rb"<v ?/>|<v></v>", b"<v>0</v>")
    with pytest.raises(InputError, match="no saved value"):
        read_table(path, COLUMNS)
    rewrite(path, b'fullCalcOnLoad="1"', b"")
    assert read_table(path, COLUMNS).values["tested"].tolist() == [20, 0]


@pytest.mark.parametrize("error", ["#N/A", "#DIV/0!"])
def test_an_error_from_a_missing_input_is_missing_with_a_note(tmp_path, error):
    table = read_table(save(tmp_path, data=[["age", "n"], [1, 20], [2, error]]), COLUMNS)
    assert table.missing("tested").tolist() == [False, True]
    assert f"row 3 ('n' holds the error {error})" in table.notes[0]


@pytest.mark.parametrize(
    "below",
    [
        [[None, None, "#DIV/0!"]],
        [[], ["#REF!", "#REF!"]],
        [["#N/A", "#N/A"]],
        [["Total", "=B2+B3"]],
        [[None, "=SUM(B2:B3)"]],
        [["Collected by the district office", None, "#REF!"]],
    ],
)
def test_errors_outside_the_data_do_no_harm(tmp_path, below):
    rows = [["=TODAY()"], ["age", "n", "check"], [1, 20, "#REF!"], [2, 30, "=B3"], *below]
    assert read_table(save(tmp_path, data=rows), COLUMNS).values["tested"].tolist() == [20, 30]


def test_a_merged_label_fills_its_rows(tmp_path):
    rows = [["site", "age", "n"], ["North", 5, 20], [None, None, 30], ["South", 9, 40], [None, None, None]]
    path = save(tmp_path, merged=["A2:A3", "B2:B3", "A4:A5", "B4:B5", "C4:C5"], data=rows)
    table = read_table(path, [Column("site", ("site",), "label"), *COLUMNS])
    assert table.values["site"].tolist() == ["North", "North", "South"]
    assert table.values["age"].tolist() == ["5", "5", "9"]


@pytest.mark.parametrize("count", [20, "20 (5%)", "<5"])
def test_a_merged_count_is_refused(tmp_path, count):
    with pytest.raises(InputError, match="row 3, column 'n': the cell is merged"):
        read_table(save(tmp_path, merged=["B2:B3"], data=[["age", "n"], [1, count], [2]]), COLUMNS)


def test_a_merged_result_is_one_person(tmp_path):
    path = save(tmp_path, merged=["B2:B3"], data=[["swab", "result"], ["nose", "pos"], ["throat"]])
    assert read_table(path, [Column("result", ("result",), "label")]).values["result"].tolist() == ["pos", ""]


def test_damaged_workbook(tmp_path):
    path = save(tmp_path, data=[["age", "n"]])
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match="cannot be opened"):
        read_table(path, COLUMNS)


def test_open_document(tmp_path):
    def cell(value):
        if isinstance(value, str):
            return f'<table:table-cell office:value-type="string" office:string-value="{value}"/>'
        return f'<table:table-cell office:value-type="float" office:value="{value}"/>'

    rows = [["age", "n", "percent"], ["", "", ""], ["5-9", 2000, 0.15]]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "survey.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<d><table:table table:name="a">{body}</table:table></d>')
    assert read_table(tmp_path / "survey.ods", COLUMNS[:2]).values["tested"].tolist() == [2000]
    assert "Skipped row 2 as empty" in read_table(tmp_path / "survey.ods", COLUMNS[:2]).notes[0]
    # Both readings give a whole count, and the cell's format would have told them apart.
    model = calib.FunctionModel(parameters={}, quantities={"prevalence": calib.Quantity()}, outputs=dict)
    study = {"model": model, "survey": [{"file": str(tmp_path / "survey.ods")}]}
    assert "set percent = false" in " ".join(calib.load_study(study).notes)
    study["survey"][0]["percent"] = False
    assert calib.load_study(study).rows() == [{"tested": 2000, "positive": 300}]
