"""A large text is split by Arrow. It must give what the csv module gives."""

import random

import numpy as np
import pyarrow as pa
import pytest

from calib._errors import InputError
from calib._read import delimited, large_text
from calib._read.cells import Labelled, StoredNumber
from calib._read.coding import encode
from calib._read.columnar import ColumnGrid, StoredColumn
from calib._read.grid import Grid, alike
from calib._read.header import Column, HeaderMatcher
from calib._read.table import read_table

COLUMNS = [
    Column("sex", ("sex",), "label"),
    Column("positive", ("positive",), "count"),
    Column("tested", ("tested",), "count"),
]
ODD_CELLS = [
    *[
        "",
        " ",
        "NA",
        " 7",
        "7 ",
        "\u00a07",
        "é",
        '"7"',
        '""',
        '" 7 "',
        '="7"',
        '="',
        '=""',
        "Total",
        "all",
        "<5",
    ],
    *[
        '"a{0}b"',
        ' "a{0}b"',
        '"a""b"',
        'a"b',
        '"a"b',
        '"a" ',
        '"a',
        '"a\nb"',
        "1{0}252",
        "#",
        "# x",
        "\t",
        "\\",
    ],
]
ODD_LINES = [
    "",
    "  ",
    "{0}{0}{0}",
    "# a remark",
    "Source: a{0} b",
    "---",
    "id{0}sex{0}positive{0}tested",
    '"',
    '""',
]


def made_up_table(rng):
    mark, oddness = rng.choice(",;\t|"), rng.choice([0, 0.01, 0.05, 0.2])
    ending, quote = rng.choice(["", "", "", mark]), rng.choice(["", "", '"'])
    lines = [*rng.choice([[], ["A title", ""]]), mark.join(["id", "sex", "positive", "tested"]) + ending]
    for row in range(rng.choice([1, 3, 8, 45])):
        cells = [
            f"#{row}",
            quote + rng.choice(["M", "F"]) + quote,
            str(rng.randrange(9)),
            str(rng.randrange(9, 20)),
        ]
        cells = [rng.choice(ODD_CELLS).format(mark) if rng.random() < oddness else cell for cell in cells]
        lines += [mark.join(cells) + ending] + [rng.choice(ODD_LINES).format(mark)] * (
            rng.random() < 2 * oddness
        )
    return "\n".join(lines) + rng.choice(["", "\n", "\n\n", "\nNote: none\n"])


def outcome(text, path):
    """The kind of grid, and all that can be seen of the table."""
    seen, body = [], None
    try:
        body = delimited.split_text(text, "survey.csv", HeaderMatcher(COLUMNS)).body
        every = np.arange(len(body.numbers))
        seen += [body.numbers.tolist(), body.lengths.tolist(), [body.row(row) for row in every]]
        for rows in (every, every[::-2], every[:2], every[:0]):
            for position in range(6):
                scanned = body.codes(position, rows)
                texts, codes = body.column(position, rows)
                assert scanned.tolist() == codes.tolist()
                seen += [texts, codes.tolist(), body.search(position, rows, "^7|M").tolist()]
        table = read_table(path, COLUMNS, text=text)
        seen += [table.rows.tolist(), table.notes, repr(table.values)]
    except InputError as error:
        seen.append(str(error))
    return type(body), seen


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))])
def test_both_readers_give_the_same_rows_numbers_and_errors(seed, tmp_path, monkeypatch):
    rng, by_arrow = random.Random(seed), 0
    for _ in range(60):
        text = made_up_table(rng)
        with monkeypatch.context() as patch:
            _, expected = outcome(text, tmp_path / "survey.csv")
            patch.setattr(delimited, "LARGE_BYTES", 0)
            patch.setattr(large_text, "BLOCK_BYTES", rng.choice([128, 1 << 20]))
            kind, found = outcome(text, tmp_path / "survey.csv")
        assert found == expected, text
        by_arrow += issubclass(kind, ColumnGrid)
    assert by_arrow > 30


def test_a_large_file_keeps_its_row_numbers(tmp_path):
    rows = [f'{person},"M",1,2' for person in range(90_000)]
    lines = [
        "A title",
        "id,sex,positive,tested",
        *rows,
        "",
        "# second round",
        *rows,
        "0,F,x,2",
        "Source: none",
    ]
    (tmp_path / "survey.csv").write_bytes("\r\n".join(lines).encode())
    assert isinstance(delimited.split_text("\n".join(lines), "", HeaderMatcher(COLUMNS)).body, ColumnGrid)
    with pytest.raises(InputError, match="row 180005, column 'positive'"):
        read_table(tmp_path / "survey.csv", COLUMNS)


@pytest.mark.parametrize("form", ["{}", "#{:07}", "person {} of the survey", "é{}"])
@pytest.mark.parametrize("repeats", [0, 5, 30_000])
def test_identifiers_are_coded_as_arrow_codes_them(form, repeats):
    rng = np.random.default_rng(repeats)
    texts = [
        form.format(number) for number in [*rng.permutation(30_000), *rng.integers(40_000, size=repeats)]
    ]
    values = pa.array(["left off", *texts, *[""] * min(repeats, 2)])[1:]
    distinct, codes = encode(values)
    expected = values.dictionary_encode()
    assert distinct == expected.dictionary
    np.testing.assert_array_equal(codes, expected.indices)


@pytest.mark.parametrize("other", ["1,5", "-nan", "inf", "1e999", "15%", "1_0", "0x10", "<5"])
def test_only_plain_numbers_take_the_short_cut(other):
    grid = ColumnGrid(lambda _: StoredColumn(pa.array(["0.1", "", "-2e3", other])), 1, np.arange(4))
    np.testing.assert_equal(grid.floats(0, np.array([2, 1, 0])), [-2000, np.nan, 0.1])
    assert grid.floats(0, np.arange(4)) is None


def test_a_typed_grid_keeps_labels_apart():
    first, second = Labelled("1"), Labelled("1")
    first.code, second.code = "a", "b"
    cells = [first, second, StoredNumber("1"), "1", " 1"]
    column = Grid(enumerate([cell] for cell in cells), typed=True).column(0, np.arange(5))
    assert column.codes.tolist() == [0, 1, 2, 3, 3]
    assert [getattr(text, "code", type(text)) for text in column.texts] == ["a", "b", StoredNumber, str]


@pytest.mark.parametrize("rows", [1, 7, 500])
def test_alike_groups_rows_as_sorting_does(rows):
    rng = np.random.default_rng(rows)
    pools = [[-3, 0, 2], [0.5, 1, np.inf], [True, False], [0, 10**12], [1.0, np.nan], range(400), [2.0, 3.0]]
    for _ in range(30):
        columns = [rng.choice(pools[at], rows) for at in rng.integers(len(pools), size=rng.integers(1, 12))]
        table = np.nan_to_num(np.column_stack(columns).astype(float), nan=9)
        _, first, groups = np.unique(table, axis=0, return_index=True, return_inverse=True)
        np.testing.assert_equal(alike(columns, rows), (first, groups))
