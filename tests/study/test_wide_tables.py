"""Tables as they are printed, end to end: stacked headers, groups of columns, and cells of several numbers."""

import io
import random

import openpyxl
import pytest

import calib
from calib._read.delimited import split_text
from calib._read.header import Column, HeaderMatcher
from calib._read.printed.reshape import as_long

POISSON = {"likelihood": "poisson"}
BY_AGE = [("5-9", 120, 18), ("10-14", 90, 36)]
BY_SEX = [("5-9", "male", 120, 18), ("5-9", "female", 90, 36)]
BY_YEAR = [(2019, 120, 18), (2020, 90, 36)]


@pytest.fixture
def load(tmp_path):
    """`content` is a workbook, or text with " // " between its rows."""

    def load(dims, content, **keys):
        dims = tuple(dims.split())
        model = calib.FunctionModel(
            dims={"sex": ["male", "female"], "level": ["high", "low"], "risk": ["low", "high"]},
            parameters={"share": calib.Parameter(0.2)},
            quantities={"prevalence": calib.Quantity(dims=dims)},
            outputs=lambda p: {},
        )
        path = tmp_path / "mine.csv"
        path.write_bytes(content.replace(" // ", "\n").encode() if isinstance(content, str) else content)
        return calib.load_study({"model": model, "survey": [{"file": str(path), **keys}]})

    return load


def rows(study):
    return sorted((tuple(row.values()) for row in study.rows()), key=str)


def same(study, expected):
    assert rows(study) == sorted(expected, key=str)


def workbook(*records, merged=()):
    book, data = openpyxl.Workbook(), io.BytesIO()
    for record in records:
        book.active.append(record)
    for cells in merged:
        book.active.merge_cells(cells)
    book.save(data)
    return data.getvalue()


COUNTS = " // 5-9,120,18,15.0 // 10-14,90,36,40.0"


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (",Sera,Seropositive, // Age group,No.,n,%" + COUNTS, {}),
        ("Table 1. Results, by age // Age group,Sera,Seropositive, // ,No.,n,%" + COUNTS, {}),
        ("Age,Tested,Positive,Positive // Age,n,n,%" + COUNTS, {}),
        ("Age,Tested,Positive, // (years),n,n,%" + COUNTS, {"positive": "Positive"}),
        (",Enrolled,Seropositive, // Age,No.,n,%" + COUNTS, {"tested": "No."}),
        (",Enrolled,Seropositive, // Age,No.,n,%" + COUNTS, {"tested": "Enrolled No."}),
        (",Prevalence,, // Age,Tested,Positive,%" + COUNTS, {}),
        (",Measles,, // Age,N,Pos,%" + COUNTS, {}),
        (",Seroprevalence,, // Age,N,n,%" + COUNTS, {}),
        (",Number,, // Age,N,Pos,%" + COUNTS, {}),
        (",Seroprevalence // Age,n,% // 5-9,120,15.0 // 10-14,90,40.0", {}),
        (",Results // age,result,count // 5-9,pos,18 // 5-9,neg,102 // 10-14,pos,36 // 10-14,neg,54", {}),
        ("Serosurvey, positive // age,n,pos,%" + COUNTS, {}),
        (",,Seronegative // Age,N,n // 5-9,120,102 // 10-14,90,54", {}),
        ("age,tested,positive // (years),n,n // 5-9,120,18 // 10-14,90,36", {}),
        *[("Age,N,n,%" + COUNTS, columns) for columns in ({}, {"positive": "n"}, {"tested": "N"})],
        ("Age,n,N // 5-9,120,18 // 10-14,90,36", {"tested": "n", "positive": "N"}),
        ("Age,N,n (%) // 5-9,120,18 (15) // 10-14,90,36 (40.0%)", {}),
        ("Age,n/N // 5-9,18/120 // 10-14,36 of 90 // Total,54/210 // Source: the survey", {}),
        ("Age,Positive // 5-9,18/120 (15%) // 10-14,36 / 90 (40·0%)†", {}),
        ("Age,Prevalence // 5-9,15% (18/120) // 10-14,40.0 (36/90)", {}),
        ("Age,IgG // 5-9,18/120 // 10-14,36/90", {"positive": "IgG"}),
        ("Age,N,Positive n (%; 95% CI) // 5-9,120,18 (15.0; 9.7-22.5) // 10-14,90,36 (40.0; 30-50)", {}),
        ("Age,n/N,Prevalence (95% CI) // 5-9,18/120,14 (9-22) // 10-14,36/90,41 (30-50)", {}),
        ("Age,N,pos,prevalence // 5-9,120,18,14 (9-22) // 10-14,90,36,41 (30-50)", {}),
        ("Age,N,Prevalence (95% CI) // 5-9,120,15 (9-22) // 10-14,90,40 (30-50)", {}),
        (",Vaccinated,Seropositive // Age,n/N,n/N // 5-9,50/120,18/120 // 10-14,60/90,36/90", {}),
    ],
)
def test_printed_headers_and_cells_give_the_counts(load, text, columns):
    same(load("age", text, columns=columns), BY_AGE)


@pytest.mark.parametrize(
    "content",
    [
        "age,male_tested,male_positive,female_tested,female_positive // 5-9,120,18,90,36",
        "age,nMale,nFemale,posMale,posFemale // 5-9,120,90,18,36",
        "age,No. of men tested,No. of men positive,No. of women tested,No. of women positive // 5-9,120,18,90,36",
        "age,tested,positive,n.m,pos.m,n.f,pos.f // 5-9,210,54,120,18,90,36",
        "age,male_tested,male_prevalence,female_tested,female_prevalence,positive // 5-9,120,15%,90,40%,54",
        "age,male_pos,male_neg,female_pos,female_neg,tested // 5-9,18,102,36,54,210",
        "Age,Men n/N (%),Women n/N (%),Total n/N (%) // 5-9,18/120 (15),36/90 (40),54/210 (25.7)",
        "Age,Men (n=120),Women (n=90),Both sexes,p // 5-9,18/120,36/90,54/210,0.01",
        ",Male,,Female,,Total, // Age,N,Pos,N,Pos,N,Pos // 5-9,120,18,90,36,210,54 // Total,120,18,90,36,210,54",
        ",,Male,,Female, // ,Age,N,Pos,N,Pos // ,5-9,120,18,90,36",
        "Age,Male,,,Female,, // ,n,N,%,n,N,% // 5-9,18,120,15,36,90,40",
        ",Male,,,Female,, // Age,Participants,n,%,Participants,n,% // 5-9,120,18,15.0,90,36,40.0",
        "Age,Tested,,,Positive,, // ,M,F,Total,M,F,Total // 5-9,120,90,210,18,36,54",
        ",HIV,,, // ,Male,,Female, // Age,N,n (%),N,n (%) // 5-9,120,18 (15),90,36 (40)",
        "sex,male,male,female,female // ,tested,positive,tested,positive // age,,,, // 5-9,120,18,90,36",
        "       Male       Female // Age    N   Pos    N   Pos // 5-9  120   18   90    36",
        "| Age | Men | Women | // |---|---|---| // | 5-9 | 18/120 | 36/90 |",
        "sex,tested_5_9,pos_5_9 // M,120,18 // F,90,36",
        pytest.param(
            workbook(
                ["Table 2"],
                ["Age", "Male", None, "Female", None],
                [None, "Tested", "Positive", "Tested", "Positive"],
                ["5-9", 120, 18, 90, 36],
                merged=["A1:E1", "A2:A3", "B2:C2", "D2:E2"],
            ),
            id="xlsx",
        ),
    ],
)
def test_a_group_of_columns_for_each_sex(load, content):
    same(load("age sex", content), BY_SEX)


@pytest.mark.parametrize(
    ("dims", "text", "keys", "expected"),
    [
        ("time", "tested_2019,pos_2019,tested_2020,pos_2020 // 120,18,90,36", {}, BY_YEAR),
        ("time", "Site,Tested,,Positive, // ,2019,2020,2019,2020 // A,120,90,18,36", {}, BY_YEAR),
        ("time", "Site,2019,2020,2019-2020 // A,18/120,36/90,54/210", {}, BY_YEAR),
        ("time", "Name,Code,2018 [YR2018],2019 [YR2019] // A,AA,..,7", POISSON, [(2019, 7)]),
        ("time", "TIME,2019,2020 // GEO (Labels),, // Malta,5,7", POISSON, [(2019, 5), (2020, 7)]),
        ("time", "geo,2018 ,2019 // A,: ,7", POISSON, [(2019, 7)]),
        ("time", "Cases by year // 2019,2020,Total // 5,7,12", POISSON, [(2019, 5), (2020, 7)]),
        ("time", "site,day 0,day 7 // A,5,7", POISSON, [(0, 5), (7, 7)]),
        ("time", "site,1,2,3 // A,5,7,9", POISSON | {"across": "time"}, [(1, 5), (2, 7), (3, 9)]),
        ("time", "site,X2019,X2020 // A,1.5,2.5", {"likelihood": "normal", "sd": 1}, [(2019, 1.5), (2020, 2.5)]),
        ("time", "time,Ash,Elm,Nation // 1,2,3,5 // 2,1,1,2 // 3,1,2,3 // 4,4,0,4", POISSON | {"across": "site"},
         [(1, 2), (1, 3), (2, 1), (2, 1), (3, 1), (3, 2), (4, 4), (4, 0)]),
        ("time sex", "Site,2019,,,2020,, // ,M,F,Total,M,F,Total // A,1,2,3,4,5,9", POISSON,
         [(2019, "male", 1), (2019, "female", 2), (2020, "male", 4), (2020, "female", 5)]),
        ("time sex", ",2019,,,,2020,,, // ,Men,,Women,,Men,,Women, // ,N,Pos,N,Pos,N,Pos,N,Pos // A,9,1,8,2,7,3,6,4",
         {}, [(2019, "male", 9, 1), (2019, "female", 8, 2), (2020, "male", 7, 3), (2020, "female", 6, 4)]),
        ("age", "site,5-9,10-14,All ages // A,18/120,36/90,54/210", {}, BY_AGE),
        ("risk", "low_tested,low_pos,high_tested,high_pos // 9,1,8,2", {}, [("low", 9, 1), ("high", 8, 2)]),
        ("", "site,Men,Women // A,1/9,2/8 // B,3/7,4/6 // ,4/16,6/14", {}, [(9, 1), (8, 2), (7, 3), (6, 4)]),
        ("", ",Ash,,Elm, // Round,N,Pos,N,Pos // A,9,1,8,2", {"across": "site"}, [(9, 1), (8, 2)]),
        ("sex", "N per group,male_pos,female_pos // 9,1,2", {}, [("male", 9, 1), ("female", 9, 2)]),
        ("sex", "n.m,pos.m,sens.m,n.f,pos.f,sens.f // 9,1,0.8,8,2,0.9", {"sensitivity": "sens"},
         [("male", 9, 1, 0.8), ("female", 8, 2, 0.9)]),
        ("sex", "n_1,pos_1,n_2,pos_2 // 9,1,8,2", {"labels": {"sex": {"male": ["1"], "female": ["2"]}}},
         [("male", 9, 1), ("female", 8, 2)]),
        ("sex level", "Men,,,Women,, // N,High,Low,N,High,Low // 9,1,2,8,3,4",
         {"likelihood": "multinomial", "classes": "level"}, [("male", 9, 1, 2), ("female", 8, 3, 4)]),
        ("age sex", "Age,Men,Women,Total // 5-9,1/9,2/8,3/17 // 10-14,,,5/20", {},
         [("5-9", "male", 9, 1), ("5-9", "female", 8, 2), ("10-14", "all", 20, 5)]),
        ("", "tested_2019,pos_2019,tested_2020,pos_2020 // 9,1,8,2",
         {"columns": {"tested": "tested_2020", "positive": "pos_2020"}}, [(8, 2)]),
    ],
)  # fmt: skip
def test_other_wide_tables(load, dims, text, keys, expected):
    same(load(dims, text, **keys), expected)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("sex,prevalence // M,10.0 [7.5-13.2]", {}),
        ("sex,Prevalence (95% CI) // M,10·0 (7·5–13·2)*", {}),
        ("sex,prevalence // M,10.0% (95% CI 7.5 to 13.2)", {}),
        ("sex\tSeropositive % (95% CI) // M\t10,0 [7,5; 13,2]", {}),
        ('sex,Prevalence (95% CI) // M,"0.10 (0.075, 0.132)"', {"percent": False}),
        ("sex,Prevalence,95% CI // M,10.0%,(7.5-13.2)", {}),
        (",Prevalence (%),95% CI, // sex,,Lower,Upper // M,10.0,7.5,13.2", {}),
        ("site,Male,95% CI,Female,95% CI // A,10.0,7.5-13.2,,", {}),
        ("site,Male,Female // A,10.0 (7.5-13.2),-", {}),
    ],
)
def test_an_interval_in_a_cell_equals_one_in_columns(load, text, keys):
    assert rows(load("sex", text, **keys)) == rows(load("sex", "sex,value,lower,upper // M,10.0,7.5,13.2"))


@pytest.mark.parametrize(
    "text",
    [
        "sex,Prevalence (90% CI) // M,10.0 (7.5-13.2)",
        "sex,Prevalence // M,10.0 (90% CI 7.5-13.2)",
        "sex,Prevalence,CI 90% // M,10.0,7.5-13.2",
        ",,90% CI, // sex,Prevalence,Lower,Upper // M,10.0,7.5,13.2",
        "Table 2. Prevalence (90% CI) // site,Male,Female // A,10.0 (7.5-13.2),",
    ],
)
def test_another_level_does_not_pass_as_95(load, text):
    expected = load("sex", "sex,value,lower,upper // M,10.0,7.5,13.2", mass=0.9)
    assert rows(load("sex", text, mass=0.9)) == rows(expected)
    try:
        said = " ".join(load("sex", text).notes)
    except calib.InputError as error:
        said = str(error)
    assert "90%" in said and "mass" in said


@pytest.mark.parametrize(
    ("dims", "text", "keys", "note"),
    [
        ("sex", "site,Men,Women // A,1/9,2/8", {}, "a row for each sex ('Men' and 'Women')"),
        ("sex", "site,Men,Women // A,1/9, // B,,2/8", {}, "Left out 2 of 4 entries that have no numbers"),
        ("sex", "site,Men,Women,Total // A,1/9,2/8,3/19", {}, "column 'Total' is 19, but they add up to 17"),
        ("sex", "site,Men,Women,Pregnant women // A,1/9,2/8,1/4", {}, "not used: 'Pregnant women'"),
        ("time sex", "time,Femle,Male // 1,2,3", POISSON, "not used: 'Femle'"),
        ("time", "time,Ash,Elm,Oak // 1,2,3,5", POISSON | {"across": "site"}, "Kept 'Oak', though it equals"),
        ("sex", "sex,n,N // M,1,9", {}, "Read 'n' as the number positive and 'N' as the number tested"),
    ],
)
def test_what_was_done_is_noted(load, dims, text, keys, note):
    assert note in " ".join(load(dims, text, **keys).notes)


@pytest.mark.parametrize(
    ("dims", "text", "keys", "message"),
    [
        ("age", "age,IgG tested,IgG pos,IgA tested,IgA pos // 5,9,1,9,2", {}, 'filter = { group = "IgG" }'),
        ("age", "age,Crude,Adjusted // 5,10 (7-14),11 (8-15)", {}, "tell apart 'Crude' and 'Adjusted'"),
        ("age", "site,tested_2019,pos_2019,tested_2020,pos_2020 // A,9,1,8,2", {}, "set across"),
        ("age", "site,tested_1,pos_1,tested_2,pos_2 // A,9,1,8,2", {}, 'set across = "age"'),
        ("", "Men,Women,Urban,Rural // 1/9,2/8,1/7,2/10", {}, "set across"),
        ("", "tested,positive // 9,1", {"across": "site"}, "remove across"),
        ("sex", "tested,male_pos,female_pos // 17,1,2", {}, "could be their sum or the number in each"),
        ("time", "cases_2019,cases_2020,exposure // 1,2,50", POISSON, "could be their sum"),
        ("time", "Cases per 100 000 // site,2019,2020 // A,1,2", POISSON, "may hold rates"),
        ("sex", "n_m,pos_m,n_f,pos_f,n_x,pos_x // 9,1,8,2,7,1", {}, "column 'n_x': 'x' is not a sex"),
        (
            "sex",
            "n_m,pos_m,n_f,pos_f // 9,1,8,2 // 9,1,8,x",
            {},
            "row 3, column 'pos_f': 'x' is not a number",
        ),
        ("sex", "n_m,pos_m,n_f,pos_f // 9,1,8,", {}, "row 2, column 'pos_f': the value is missing"),
        ("sex", "n_m,pos_m,n_f,pos_f // 9,1,8,2 // 1,252,1,8,2", {}, "has 5 cells"),
        ("sex", "n_m,pos_m,n_f,poss_f // 9,1,8,2", {}, "none like it for 'f'"),
        ("sex", ",,Male,,Female // Site,N,Pos,N,Pos // A,9,1,8,2", {}, "must stand above the first"),
        ("sex", ",Male,,Female, // Site,n,%,n,% // A,9,10,8,25", {}, "could count the positives"),
        ("sex", ",Male,,Female, // Site,N,Pos,N,Pos // A,9,1,8,12", {}, "row 3, column 'Female Pos'"),
        ("sex", "x,Men,Women // Age,, // old,1/9,2/8 // Place,, // town,1/9,2/8", {}, "headings of sections"),
        ("sex", "site,Men,Women // A,1/9,2/8 (30%)", {}, "row 2, column 'Women': '2/8 (30%)' contradicts"),
        (
            "sex",
            "Prevalence per 1000 // site,Men,Women // A,10 (7-14),20 (15-26)",
            {},
            "may not hold percent",
        ),
        ("age", ",Enrolled,Seropositive, // Age,No.,n,% // 5,120,18,15", {}, "no column 'tested'"),
        (
            "age",
            "      Sera   Seropositive // Age   No.    n     % // 5     120    18    15",
            {},
            "in one row",
        ),
        ("age", ",,Seronegative // Age,N,% // 5,120,15", {}, "no column for positive"),
        ("age", ",Negative // Age,n/N // 5,18/120", {}, "no column for positive"),
        ("age", "Age,Tested,Positive, // (decades),n,n,% // 5,120,18,15", {}, "no column for age"),
        ("sex", "sex,prevalence // M,10.0 (1.2)", {}, "could be a standard error"),
        ("sex", "sex;prevalence // M;10,0 (1,25)", {}, "could be a standard error"),
        (
            "sex",
            "sex,prevalence // M,10 (7-14) // F,0",
            {},
            "row 3, column 'prevalence': '0' is not an estimate",
        ),
        (
            "sex",
            "sex,x (range) // M,10 (7-14)",
            {"columns": {"value": "x (range)"}},
            "not a confidence interval",
        ),
        ("sex", "sex,Prevalence (95% CI) // M,10 (90% CI 7-14)", {}, "at the levels '90' and '95'"),
        ("sex", "sex,positive // M,03/2022", {}, "row 2, column 'positive'"),
        ("sex", "sex,positive // M,3/2022", {}, "a month and a year"),
        ("sex", "sex,tested,positive // M,90,12/80", {}, "also gives 90 as the number tested"),
        ("sex", "sex,n,N // M,1,9 // F,9,8", {}, "row 3, column 'n'"),
        ("sex", "sex,n,N,% // M,12,80,25", {}, "12 of 80 is not 25"),
        ("sex", "sex,n,n // M,1,9", {}, "appears twice"),
        ("sex", "sex,positive,n,N // M,1,8,9", {}, "appears twice"),
    ],
)
def test_what_could_be_misread_is_refused(load, dims, text, keys, message):
    with pytest.raises(calib.InputError) as caught:
        load(dims, text, **keys)
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "header",
    ["age_min,tested,pos", "lower age,tested,pos", "stage,tested,pos", "age2,tested,pos", "age,untested,%"],
)
def test_a_column_of_something_else_is_not_suggested(load, header):
    with pytest.raises(calib.InputError, match="there is no column") as caught:
        load("age", header + " // 5,90,20")
    assert "Did you mean" not in str(caught.value) and "'age' or 'age' " not in str(caught.value)


def test_a_long_table_is_returned_as_it_is():
    columns = [Column("age", ("age",), "label"), Column("count", ("cases",), "count")]
    text = "A title, with a comma\nage,cases,male,female,2019,2020\n5,3,1,2,1,2\n"
    source = split_text(text, "mine.csv", HeaderMatcher(columns))
    assert as_long(source, columns, None) is source


def test_the_new_column_keeps_the_unit_that_the_headers_give():
    age = Column("age", ("age", "age (months)"), "label", holds=lambda text: text in ("6-11", "12-23"))
    columns = [age, Column("count", ("cases",), "count")]
    source = split_text(",Age (months),\nsite,6-11,12-23\nA,1,2\n", "mine.csv", HeaderMatcher(columns))
    assert as_long(source, columns, None).header == ["site", "age (months)", "count"]


def printed(long, rng):
    """Rows of (time, age, sex, tested, positive), with one or two of the dims moved into the headers."""
    across = rng.sample(range(3), rng.choice([1, 2]))
    down = [axis for axis in range(3) if axis not in across]
    cells = {row[:3]: row[3:] for row in long}
    groups, stubs = (sorted({tuple(key[axis] for axis in axes) for key in cells}) for axes in (across, down))
    measures = rng.choice(
        [
            {"tested": "{0}", "positive": "{1}"},
            {"Pos": "{1}", "N": "{0}"},
            {"n": "{1}", "N": "{0}", "%": "{2:.1f}"},
            {"n/N (%)": "{1}/{0} ({2:.0f})"},
            {"": "{1}/{0}"},
        ]
    )
    columns = [(group, measure) for group in groups for measure in measures]
    columns = sorted(columns, key=lambda column: column[1]) if (by_measure := rng.random() < 0.3) else columns
    stacks = [[name, *group] if by_measure else [*group, name] for group, name in columns]
    stacks = [[str(part) for part in stack if part] for stack in stacks]
    names = [("time", "age", "sex")[axis] for axis in down]
    if rng.random() < 0.5:
        gap = rng.choice(" _")
        lines = [[*names, *map(gap.join, stacks)]]
    else:
        is_merged, depths = rng.random() < 0.7, range(len(stacks[0]))
        named = rng.choice([0, depths[-1]])
        lines = [
            [name * (depth == named) for name in names]
            + [
                "" if is_merged and at and stack[: depth + 1] == stacks[at - 1][: depth + 1] else stack[depth]
                for at, stack in enumerate(stacks)
            ]
            for depth in depths
        ]
    for stub in stubs:
        lines.append(list(map(str, stub)))
        for group, measure in columns:
            labels = dict(zip(down + across, stub + group, strict=True))
            found = cells.get((labels[0], labels[1], labels[2]))
            lines[-1].append(measures[measure].format(*found, 100 * found[1] / found[0]) if found else "")
    lines = [["Table 3. Results by year and sex"]] * (rng.random() < 0.3) + lines
    return workbook(*lines) if rng.random() < 0.15 else "\n".join(map(rng.choice(",;\t").join, lines))


@pytest.mark.parametrize("seed", range(60))
def test_any_wide_layout_gives_the_rows_of_the_long_table(load, seed):
    rng = random.Random(seed)
    long = [
        (time, age, sex, tested := rng.randint(20, 900), rng.randint(0, tested))
        for time in (2018, 2019, 2021)
        for age in ("5-14", "15-24")
        for sex in ("male", "female")
    ]
    long = rng.sample(long, len(long) - rng.choice([0, 1]))
    same(load("time age sex", printed(long, rng)), long)
