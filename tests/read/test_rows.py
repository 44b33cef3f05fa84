"""Which line is the header, and which rows are data, units or totals."""

from pathlib import Path

import pytest

from calib._errors import InputError
from calib._read.delimited import split_text
from calib._read.header import Column, HeaderMatcher
from calib._read.rows import find_data_rows
from calib._read.table import read_table
from calib._read.totals import drop_totals

COLUMNS = [
    *(Column(name, (name,), "label", False) for name in ("sex", "age", "result")),
    *(Column(name, (name,), "count", False) for name in ("tested", "positive", "negative")),
    Column("value", ("prevalence", "prevalence (%)"), "share", False),
]


def split(text):
    return split_text(text, "survey.csv", HeaderMatcher(COLUMNS))


def kept(text):
    """The numbers of the rows of data, and the notes."""
    source = split(text.replace(" / ", "\n"))
    positions = HeaderMatcher(COLUMNS).locate(source)
    rows, skipped = find_data_rows(source, positions)
    rows, totals = drop_totals(source, positions, rows)
    return source.body.numbers[rows].tolist(), skipped + totals


@pytest.mark.parametrize(
    "text",
    [
        'ref,sex,who,x\n1,M,Adults,3\n2,F,"Had a negative result then",4\n3,F,"Had a positive result then",5',
        "sex;who\nM;all those tested positive\nF;all those tested positive\n",
        "sex,elisa,pcr\nM,negative,negative\nF,positive,negative\nM,negative,positive\n",
        "sex,elisa,pcr\nM,negative,NA\nF,positive,negative\nM,NA,equivocal\nF,negative,negative\n",
    ],
)
def test_a_row_of_data_is_not_the_header(text):
    assert split(text).header_row == 1


@pytest.mark.parametrize("mark", " \t,;")
@pytest.mark.parametrize("quote", ['"', ""])
def test_row_names_from_r(mark, quote):
    text = "'age' 'tested' 'positive'\n'1' 3 60 7\n'2' 8 70 NA\n".replace(" ", mark).replace("'", quote)
    table = read_table(Path("survey.txt"), COLUMNS, text=text)
    assert table.values["age"].tolist() == ["3", "8"]
    assert table.values["tested"].tolist() == [60, 70]
    assert "row name" in table.notes[0]


def test_row_names_left_after_a_subset():
    assert split('"age" "sex" "result"\n"9" 3 "M" "no test"\n"4" 8 "F" "pos"\n').body.row(0)[3] == "no test"


@pytest.mark.parametrize(
    "text",
    [
        "age,tested,positive / 1,1,252,40 / 2,1,300,90",
        "age tested positive / 1 1 252 40 / 2 1 300 90",
        "age,tested,positive / 1,5,60,7 / 2,5,70,9",
        "age,tested,positive / 1,60,7,2019 / 2,70,9,2019",
        "age,tested,prevalence / 1,60,12,5 / 2,70,14,3",
        "age,tested,positive / 1,3,60,7 / 1,8,70,9",
        "age,tested,positive / 1,3,60,7 / 8,70,9",
        "age tested positive / under 5 60 7 / over 5 70 9",
        '"age","tested","positive" / "5-9",1,252,40 / "10-14",1,300,90',
        '"age","tested","positive" / "1","60","7","3" / "2","70","9","4"',
    ],
)
def test_shifted_rows_are_not_row_names(text):
    with pytest.raises(InputError, match="row 2"):
        kept(text)


def test_a_delimiter_at_the_end_of_each_row_is_no_row_name():
    assert split("age,tested,positive\n1,60,7,\n2,70,9,\n").header[0] == "age"


@pytest.mark.parametrize(("header", "value"), [("prevalence (%)", 0.5), ("prevalence", 17.5)])
def test_a_unit_of_percent_is_skipped_where_it_says_nothing_new(header, value):
    assert kept(f"sex,tested,{header} / ,n,% / M,400,{value}")[0] == [3]


@pytest.mark.parametrize(("header", "unit", "value"), [("prevalence", "%", 0.5), ("positive", "percent", 15)])
def test_a_unit_of_percent_is_never_lost(header, unit, value):
    with pytest.raises(InputError, match=r"row 2.*percentages"):
        kept(f"sex,tested,{header} / ,n,{unit} / M,400,{value}")


@pytest.mark.parametrize("nothing", ["0,0", ",", "NA,0"])
def test_a_total_over_empty_rows_is_the_data(nothing):
    rows, notes = kept(
        "site,sex,tested,positive / A,M,30,3 / A,F,40,5 / A,Total,70,8 / "
        f"B,M,{nothing} / B,F,{nothing} / B,Total,90,20 / Total,Total,160,28"
    )
    assert rows == [2, 3, 7]
    assert [note[:14] for note in notes] == ["Skipped row 4 ", "Kept row 7 ('T"]


def test_empty_totals_cross_nothing():
    text = "sex,age,tested,positive / M,5,0,0 / F,5,0,0 / both,5,40,4 / M,all,0,0 / both,all,40,4"
    assert kept(text)[0] == [4, 5]


def test_a_long_preamble_does_not_end_the_search_for_the_header():
    preamble = ["sex,age,,", *["A remark,,,"] * 30]
    assert split("\n".join([*preamble, "sex,age,tested,positive", "M,5,30,3"])).header_row == 32


def test_two_totals_over_the_same_empty_rows_are_refused():
    with pytest.raises(InputError, match="same people twice"):
        kept("sex,age,tested,positive / M,5,0,0 / M,9,0,0 / M,all,30,3 / both,5,20,2 / both,9,10,1")


def test_the_notes_on_totals_are_grouped_with_the_worst_last():
    sites = [
        f"{site},M,30,3 / {site},F,40,5 / {site},Total,{70 + site * (site > 17)},8" for site in range(20)
    ]
    routine, unequal = kept(" / ".join(["site,sex,tested,positive", *sites]))[1]
    assert "and 13 more" in routine
    assert "2 totals" in unequal
    assert "sum: 'tested' is 89 in row 61 ('Total'), but the rows add up to 70; " in unequal


@pytest.mark.parametrize(
    ("part", "total", "adds_up"),
    [
        ("<5", 12, True),
        ("<5", 13, False),
        ("≤5", 13, True),
        ("1-4", 8, False),
        ("*", 30, True),
        ("*", 7, False),
    ],
)
def test_a_suppressed_part_is_not_zero(part, total, adds_up):
    rows, [note] = kept(f"sex,tested,positive / M,30,8 / F,40,{part} / Total,70,{total}")
    assert rows == [2, 3]
    assert ("does not equal" not in note) == adds_up


def test_totals_with_suppressed_parts():
    assert kept("sex,tested,positive / M,30,8 / F,40,<5 / ,70,10")[0] == [2, 3]
    assert kept("sex,tested,positive / M,<5,<5 / F,<5,<5 / Total,7,<5")[0] == [2, 3]


@pytest.mark.parametrize("label", ["", "Ensemble"])
def test_a_subtotal_that_is_not_marked_gets_a_note(label):
    text = f"group,age,tested,positive / a,5,30,3 / b,5,40,5 / {label},5,70,8 / a,9,20,1 / b,10,90,9"
    rows, [note] = kept(text)
    assert len(rows) == 5
    assert note.startswith("Kept row 4 (after rows 2 to 3). ")


def test_row_numbers_are_not_strata():
    assert kept(",sex,tested,positive / 0,M,30,3 / 1,F,40,5 / 2,both,75,8")[0] == [2, 3]


def test_small_weights_do_not_make_totals_of_people():
    columns = [*COLUMNS, Column("weight", ("weight",), "number")]
    text = "partners,sex,result,weight\nmen,M,1,0.5\nboth,M,1,0.25\nmen,M,0,0.5\n"
    assert len(read_table(Path("survey.csv"), columns, text=text).rows) == 3


@pytest.mark.parametrize(
    "last",
    [
        "2022-03-01,x,y",
        "1 Mar 2022,x,y",
        "March 2022,x,y",
        "2021-W51,x,y",
        "1 March to 7 March 2022,x,y",
        "Week ending 7 March 2022,,",
        "Those of no fixed abode,<5,<5",
        "# in care homes,<5,*",
    ],
)
def test_dates_and_suppressed_counts_mark_a_row_of_data(last):
    assert kept(f"when,tested,positive / 1 Feb 2022,30,3 /  / {last}")[0] == [2, 4]


@pytest.mark.parametrize(
    "last", ["March 2022 is still provisional", "* suppressed,,", "Note: <5 is suppressed"]
)
def test_notes_may_speak_of_dates_and_suppressed_counts(last):
    assert kept(f"when,tested,positive / 1 Feb 2022,30,3 / {last}")[0] == [2]
