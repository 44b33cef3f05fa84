import datetime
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


def save(folder, formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cell, number_format in formats:
        sheet[cell].number_format = number_format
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

    rows = [["age", "n", "percent"], ["5-9", 2000, 0.15]]
    body = "".join(f"<table:table-row>{''.join(map(cell, row))}</table:table-row>" for row in rows)
    with zipfile.ZipFile(tmp_path / "survey.ods", "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f'<d><table:table table:name="a">{body}</table:table></d>')
    assert read_table(tmp_path / "survey.ods", COLUMNS[:2]).values["tested"].tolist() == [2000]
    # Both readings give a whole count, and the cell's format would have told them apart.
    model = calib.FunctionModel(parameters={}, quantities={"prevalence": calib.Quantity()}, outputs=dict)
    study = {"model": model, "survey": [{"file": str(tmp_path / "survey.ods")}]}
    assert "set percent = false" in " ".join(calib.load_study(study).notes)
    study["survey"][0]["percent"] = False
    assert calib.load_study(study).rows() == [{"tested": 2000, "positive": 300}]
