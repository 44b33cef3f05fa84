import csv
import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from calib._errors import InputError
from calib._read.table import Column, parse_numbers, read_table

COUNTS = [
    Column("age", ("age group", "age"), "label"),
    Column("positive", ("positive", "pos"), "count"),
    Column("tested", ("tested", "n"), "count"),
]
STRATA = [Column("sex", ("sex",), "label", required=False), *COUNTS]
PEOPLE = [Column("sex", ("sex",), "label"), Column("result", ("result",), "label")]
HEAD = "age,pos,n\n"
ROWS = "15-24,33,222\n25+,0,1252\n"
CLEAN = {"age": ["15-24", "25+"], "positive": [33, 0], "tested": [222, 1252]}


@pytest.fixture
def read(tmp_path):
    def read(text, columns=COUNTS, **options):
        (tmp_path / "survey.csv").write_text(text, encoding="utf-8")
        return read_table(tmp_path / "survey.csv", columns, **options)

    return read


def lists(table):
    return {name: values.tolist() for name, values in table.values.items()}


@pytest.mark.parametrize(
    "text",
    [
        *[(HEAD + ROWS).replace(",", mark) for mark in [",", "\t", ";", "|", " ", "   ", " , "]],
        "sep=;\n" + (HEAD + ROWS).replace(",", ";"),
        "Age group   Pos      N\n15-24        33    222\n25+           0  1 252\n",
        "age    site  pos  n\n15-24        33   222\n25+    A     0    1252\n",
        "| age | pos | n |\n|---|---|---|\n| 15-24 | 33 | 222 |\n| 25+ | 0 | 1252 |\n",
        " AGE_group ,POS\u00a0, N\n" + ROWS,
        "Number positive and tested by age\n\n" + HEAD + ROWS,
        '# source: a paper, "2019\n# age, positive, tested\n' + HEAD + ROWS,
        "#" + HEAD + ROWS,
        "```\n" + HEAD + ROWS + "```\n",
        HEAD + "(years),n,n\n" + ROWS,
        "site,age,pos,n\nA,15-24,33,222\nB,25+,0,1252\nTotal,15+,33,1500\n",
        "# age pos n\n" + ROWS.replace(",", " "),
        HEAD + "15-24,33,222\n# second round, same sites\n25+,0,1252\n",
        HEAD + ROWS + "Source: national survey, 2019\n* provisional\n",
        HEAD + ROWS + "\nCollected locally,,\nn = number tested,,\n",
        HEAD + ROWS + "Data are from the national survey\n",
        (HEAD + ROWS).replace(",", "  ") + "Source: national survey\n",
        ",age,,pos,n,\n,,,,,\n,15-24,,33,222,\n\n,25+,,0,1252,\n",
        "n,site,pos,age\n222,A,33,15-24\n1252,B,0,25+\n",
        "age,pos,n,remark\n15-24,33,222\n25+,0,1252,late\n",
        HEAD + "15-24,33,222\n" + HEAD + "25+,0,1252\n",
        '"Age\ngroup","pos","n",remark\n"15-24","33","222","a\nb"\n"25+","0","1,252",\n',
        HEAD + "15-24,33 (15%),222.0\n25+,0*,1252\n",
        "id,age,pos,n\n#1,15-24,33,222\n# b,25+,0,1252\n",
        *[f"age;pos;n\n15-24;33;222\n25+;0;1{mark}252\n" for mark in ",.'’ \u00a0\u2009\u202f"],
        *[HEAD + ROWS + f"{word},33,1474\n" for word in ["Total", "ALL", "Overall", "Sum", "subtotal", ""]],
        HEAD + "All ages,33,1474\n" + ROWS,
        "site,age,pos,n\nA,15-24,33,222\nB,25+,0,1252\nTotal,,33,1474\n",
        "site,age,pos,n\nA,15-24,33,222\nB,25+,0,1252\nTotal,15+,33,1474\n",
    ],
)
def test_forms_that_equal_a_clean_file(read, text):
    assert lists(read(text)) == CLEAN


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "empty"),
        (ROWS, "no header"),
        (HEAD, "no data"),
        (HEAD + "(months),n,n\n" + ROWS, "row 2"),
        ("age,pos,testd\n" + ROWS, "row 1: there is no column for tested.*Did you mean 'testd'"),
        ("age,pos,n,N\n15-24,1,2,3\n", "appears twice"),
        ("5-9,1,2\n" + HEAD + ROWS, "row 1: this looks like data"),
        (HEAD + "15-24,33,1,252\n", "row 2.*4 cells"),
        ("age,pos,n,remark\n5-9,1,2,\n15-24,33,1,252,\n", "row 3.*5 cells"),
        ("age,pos,n,year\n5-9,1,2,2001\n15-24,33,2001\n", "row 3.*3 cells"),
        *[
            (HEAD + ROWS + last, "row [45]")
            for last in ["46+", "46+,3", "old", "\nold", "old,3", "46+;3;9", "old men 3 9", "old,x,y", "#3,4"]
        ],
        (HEAD + '"5-9,1,2\n' + ROWS, "row 2.*quotation"),
        ('age,pos,n,remark\n5-9,1,2,"\n10-14,1,2,"\n', "row 2.*quotation"),
        *[
            (HEAD + f"5-9,{cell},9\n", "survey.csv, row 2, column 'pos'")
            for cell in ["2.5", "−3", "15%", "<5", "3/9", "1O", "inf", "1e999", "1_0", "1 2", "10²"]
        ],
        (HEAD + "5-9,31.000,175.000\n", "could mean 31 or 31000"),
        *[(HEAD + ROWS + f"{date},1,2\n", "row 4.*date") for date in ["05-Sep", "Oct-14", "5/9/24", "45540"]],
    ],
)
def test_refusals_name_the_place(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_rows_headers_and_notes(read):
    table = read("A title\nAge,Positive,Pos,N\n\n5-9,1,7,2\n10+,1,7,2\nTotal,2,14,5\nNote: none\n")
    assert table.place(1, "positive") == "survey.csv, row 5, column 'Positive'"
    assert table.other_headers == ("Pos",)
    for words in ["A title", "Note: none", "does not equal their sum: 'N' is 5"]:
        assert any(words in note for note in table.notes)


@pytest.mark.parametrize("cell", ["", "NA", "N/A", "NaN", "-", "–", ".", "?", "null", "#N/A"])
def test_missing_is_not_zero(read, cell):
    assert np.isnan(read(HEAD + ROWS + f"5-9,{cell},3\n").values["positive"][2])


@pytest.mark.parametrize(
    ("text", "decimal", "kind", "expected"),
    [
        ("x;y\n1,5;a\n−2;a", None, "number", [1.5, -2]),
        ("x;y\n1,252;a", None, "number", [1.252]),
        ("x,y\n1.252,a", None, "number", [1.252]),
        ('x,y\n"1,252",a', None, "number", [1252]),
        ("x\ty\n1,252\ta\n2.5\ta", None, "number", [1252, 2.5]),
        ("x\ty\n1.252\ta\n2,5\ta", None, "number", [1252, 2.5]),
        ("x\ty\n1.252\ta", ".", "number", [1.252]),
        ("x\n1.252,5\n14,3 %", None, "number", [1252.5, 0.143]),
        ("x\n15%\n15", None, "share", [0.15, 15]),
        ("x\n31.000\n0.000", None, "count", [31, 0]),
        ("x\ty\n1.252\ta", None, "number", "could mean.*decimal"),
        ("x;y\n1.252;a", None, "number", "could mean.*decimal"),
        ("x\n1,5", ".", "number", "does not fit"),
        ("x\n1.252\n2.0", None, "count", "not a whole number"),
    ],
)
def test_numbers(read, text, decimal, kind, expected):
    columns = [Column("x", ("x",), kind)]
    if isinstance(expected, str):
        with pytest.raises(InputError, match=expected):
            read(text, columns, decimal=decimal)
    else:
        assert lists(read(text, columns, decimal=decimal))["x"] == expected


def test_a_label_column_as_numbers(read):
    table = read("age;pos;n\n1,5;1;2\n5-9;1;2\nNA;1;2\n1,252;1;2\n")
    np.testing.assert_equal(parse_numbers(table, "age"), [1.5, np.nan, np.nan, 1.252])
    with pytest.raises(InputError, match="row 2, column 'age'"):
        parse_numbers(read(HEAD + "1O,1,2\n"), "age")


@pytest.mark.parametrize(
    ("rows", "kept"),
    [
        ("all,Total,3,30", [2]),
        ("M,all,3,30 F,5-9,1,10 F,10+,2,20", [2, 3, 4]),
        ("M,all,3,30 F,5-9,1,10 F,10+,2,20 F,all,3,30 both,all,6,60", [2, 3, 4]),
        ("M,all,1,10 F,all,2,20 both,all,3,30", [2, 3]),
        ("M,5-9,1,10 F,5-9,2,20 both,5-9,3,30 both,10+,4,40", [2, 3, 5]),
        ("M,5-9,1,10 M,10+,2,20 Subtotal,,3,30 F,5-9,4,10 F,10+,5,20 Subtotal,,9,30", [2, 3, 5, 6]),
        ("M,5-9,1,10 M,10+,2,20 F,5-9,3,30", [2, 3, 4]),
        ("M,5-9,1,10 M,10+,2,20 ,,3,31", [2, 3, 4]),
    ],
)
def test_totals_among_strata(read, rows, kept):
    table = read("sex,age,pos,n\n" + rows.replace(" ", "\n"), STRATA)
    assert table.rows.tolist() == kept
    assert not any("does not equal" in note for note in table.notes)


def test_a_year_reported_only_as_a_total_is_kept(read):
    table = read("year,age,pos,n\n2000,5-9,1,10\n2000,10+,2,20\n2005,Total,7,50\n")
    assert len(table.rows) == 3
    assert "Kept row 4" in table.notes[0]


def test_a_site_reported_only_as_all_is_kept(read):
    assert len(read("site,age,pos,n\nA,5-9,1,10\nA,10+,2,20\nB,all,7,50\n").rows) == 3


def test_two_breakdowns_of_the_same_people_are_refused(read):
    with pytest.raises(InputError, match="same people twice"):
        read("sex,age,pos,n\nM,all,1,10\nF,all,2,20\nboth,5-9,2,15\nboth,10+,1,15\n", STRATA)


def test_answers_of_no_are_not_units(read):
    assert lists(read("treated,result\nn,n\ny,y\n", PEOPLE[1:])) == {"result": ["n", "y"]}


def test_one_row_a_person(read):
    table = read("id,sex,partners,result\n#1,M,men,-\n#2,M,both,none\n#3,NA,all,+\nTotal,,,1\n", PEOPLE)
    assert lists(table) == {"sex": ["M", "M", ""], "result": ["-", "none", "+"]}


@pytest.mark.slow
@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(
    counts=st.lists(st.tuples(st.integers(0, 999), st.integers(1, 10**7)), min_size=1, max_size=6),
    delimiter=st.sampled_from(",;\t|"),
    thousands=st.sampled_from(["", ",", " ", "'"]),
    decimal=st.sampled_from(".,"),
    order=st.permutations(range(4)),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    title=st.sampled_from(["", "Table 1: by age\n", "# source: x, y\n\n"]),
)
def test_round_trip(tmp_path_factory, counts, delimiter, thousands, decimal, order, encoding, title):
    rows = [["age", "pos", "n", "région"]] + [
        [f"{age}{decimal}5", positive, f"{tested:,}".replace(",", thousands), 'a "b"; c']
        for age, (positive, tested) in enumerate(counts)
    ]
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter).writerows([row[at] for at in order] for row in rows)
    path = tmp_path_factory.getbasetemp() / "round_trip.csv"
    path.write_bytes((title + text.getvalue()).encode(encoding))
    found = lists(read_table(path, [Column("age", ("age",), "number"), *COUNTS[1:]]))
    assert found["age"] == [age + 0.5 for age in range(len(counts))]
    assert list(zip(found["positive"], found["tested"], strict=True)) == counts
