"""How the catalytic study reads its table and its settings, and what it warns of and refuses."""

import math

import pandas as pd
import pytest

import calib
from calib._cli import main
from calib._errors import Doubt
from calib._run.record import plain
from calib._run.repeat import study_record
from calib._study.load import load

AGES = "age,tested,positive\n" + "".join(f"{age}.5,20,{age // 3}\n" for age in range(2, 40, 3))
SITES = "Site,sex,age,tested,positive\n" + "".join(
    f'"{site}",{sex},{band},20,5\n'
    for site in ("Port, 10", "Port, 9")
    for sex in "MF"
    for band in ("1-9", "10-29")
)
YEARS = "survey_year,n_sample,n_seropositive,age_min,age_max\n" + "".join(
    f"{year},30,{n},{ages}\n" for year in (2000, 2012) for n, ages in ((2, "1,4"), (9, "5,9"), (19, "10,29"))
)


def people(header, values):
    rows = (f"{i % 20 + 1.5},{int(i % 3 == 0)},{values[i // 20 % len(values)]}\n" for i in range(120))
    return f"age,result,{header}\n{''.join(rows)}"


@pytest.fixture
def study(tmp_path):
    def loaded(text, settings=None, priors=None):
        (tmp_path / "sera.csv").write_text(text, encoding="utf-8")
        return load("catalytic", priors, tmp_path / "sera.csv", settings)

    return loaded


def doubts(study):
    return " ".join(note for note in study.surveys[0].notes if isinstance(note, Doubt))


@pytest.mark.parametrize(
    ("text", "settings", "free"),
    [
        (AGES, {}, "force"),
        (AGES, {"seroreversion": 0.02, "sensitivity": 0.9}, "force"),
        (AGES, {"seroreversion": "free", "specificity": "98/100"}, "force|seroreversion|specificity"),
        (AGES, {"maternal_duration": 0.5}, "force|maternal_share"),
        (AGES, {"form": "age", "breaks": [5, 15]}, "force[0]|force[5]|force[15]|force_step_sd"),
        (AGES, {"form": "age", "width": 20, "force_step_sd": 1}, "force[0]|force[20]"),
        (AGES, {"form": "time", "width": 20}, "force[-40]|force[-20]|force_step_sd"),
        (AGES, {"form": "time", "year": 2012, "breaks": 1990}, "force[1973]|force[1990]|force_step_sd"),
        (YEARS, {"form": "time", "width": 20}, "force[1960]|force[1980]|force[2000]|force_step_sd"),
        (YEARS, {"group": "survey_year"}, "force[2000]|force[2012]"),
        (AGES, {"form": "outbreaks"}, "outbreak_year|attack_rate"),
        (AGES, {"outbreaks": 2, "outbreak_year": [-20, -5]}, "force|attack_rate[1]|attack_rate[2]"),
        (SITES, {"group": "site"}, "force[Port; 9]|force[Port; 10]"),
        (SITES, {"group": "sex", "pooling": "partial"}, "force[F]|force[M]|group_sd|mean_log_force"),
        (SITES, {"group": "sex,site", "filter.sex": "M"}, "force[M, Port; 9]|force[M, Port; 10]"),
        (people("sex", ["m", "Male", "F"]), {"group": "sex"}, "force[F]|force[m]"),
    ],
)
def test_settings_choose_what_is_free_and_the_record_repeats_it(study, text, settings, free):
    found = study(text, settings)
    assert found.free == free.split("|")
    stored = plain(study_record(found))
    again = load(stored | {"model": found.model_file})
    assert (again.free, again.surveys[0].strata) == (found.free, found.surveys[0].strata)


def test_a_study_can_be_changed_to_each_of_its_variants(study):
    first = study(AGES)
    free = {tuple(load(first, set=variant).free) for variant in first.recipe.table["variants"].values()}
    assert len(free) == 6


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (AGES, {"form": "age"}, "One survey cannot tell age from time"),
        (AGES, {"outbreaks": 1}, "One survey cannot tell age from time"),
        (YEARS.replace("2000", "2010"), {"form": "time"}, "under 5 years apart"),
        (AGES, {"form": "time", "year": 2012}, "nothing of the years before 1973.5"),
        (AGES, {"form": "age", "breaks": [10, 60]}, "leaves out 60"),
        (AGES, {"form": "age", "width": 1}, "Nobody under 2.5 was tested"),
        (AGES, {"outbreaks": 1, "outbreak_year": -60}, "Nobody tested had lived through"),
        (AGES, {"width": 5}, "no effect"),
        (AGES, {"seroreversion": "free"}, "a low sensitivity"),
        (AGES, {"sensitivity": "free"}, "the prior matters"),
        (AGES, {"maternal": True}, "no row of infants"),
        (AGES + "0.25,10,6\n", {}, "mothers' antibodies"),
        (AGES + "41+,10,6\n", {}, "up to the age of 61"),
        ("age,tested,positive\n0,9,1\n1,9,3\n", {}, "read as completed years"),
        ("age,tested,positive\n6,9,1\n12,9,3\n24,9,3\n48,9,5\n", {}, "look like months"),
        (SITES, {"group": "sex", "pooling": "partial"}, "With 2 groups"),
        (people("village", "xy"), {}, "differ in 'village'"),
        (people("commune", "123"), {}, "differ in 'commune'"),
        (people("année", [2001, 2015]), {"group": "none"}, "not read as the survey's year"),
        (SITES, {"group": "site"}, "differ in 'sex' were given the same"),
    ],
)
def test_warnings(study, text, settings, words):
    assert words in doubts(study(text, settings))


def test_there_is_no_warning_without_a_cause(study):
    assert not doubts(study(AGES))
    assert not doubts(study(YEARS, {"form": "age"}))
    assert not doubts(study(people("village", "xy"), {"group": "none"}))


@pytest.mark.parametrize(
    ("text", "settings", "words"),
    [
        (AGES, {"forms": "age"}, "Did you mean 'form'"),
        (AGES, {"form": "season"}, "not a choice for form"),
        (AGES, {"force": "age"}, "force takes a rate"),
        (AGES, {"form": "age", "breaks": [10, 5]}, "rising numbers"),
        (AGES, {"form": "age", "breaks": [5], "width": 5}, "Keep one"),
        (AGES, {"form": "age", "width": 0}, "above 0"),
        (AGES, {"form": "age", "width": 1e-9}, "over 200 steps"),
        (AGES, {"form": "time", "breaks": [1990]}, "Give the survey's year"),
        (AGES, {"outbreaks": 1.5}, "a whole number"),
        (AGES, {"maternal": 0.5}, "maternal_duration"),
        (AGES, {"sensitivity": "5/50"}, "at least half"),
        (AGES, {"sensitivity": 0.9, "specificity": 0.05}, "no better than a guess"),
        (AGES, {"pooling": "partial"}, "pooling needs groups"),
        (SITES, {"group": "town"}, "Choose from: Site, sex"),
        (YEARS, {"year": 2012}, "gives several"),
        (YEARS, {"form": "time", "group": "survey_year"}, "cannot be a group too"),
        (people("date", ["2020-03-01"]), {"year": "date"}, "is not a year"),
        (AGES + "240,10,6\n", {}, "not in years"),
        ("x,tested,positive\n1,9,3\n", {}, "set columns.age with `set`"),
    ],
)
def test_refusals(study, text, settings, words):
    with pytest.raises(calib.InputError) as error:
        study(text, settings)
    assert words in str(error.value) and "[[survey]]" not in str(error.value)


def test_a_prior_file_replaces_only_what_it_names(study, tmp_path):
    (tmp_path / "base.toml").write_text('seroreversion = { dist = "HalfNormal", sigma = 0.1 }')
    (tmp_path / "mine.toml").write_text(
        'about.extends = "base"\nforce.M = { dist = "Exponential", lam = 10 }'
    )
    found = study(SITES, {"group": "sex", "sensitivity": "45/50"}, tmp_path / "mine.toml")
    dists = {label: prior.dist for label, prior in zip(found.free, found.prior, strict=True)}
    assert dists == {"force[F]": "LogNormal", "force[M]": "Exponential", "seroreversion": "HalfNormal"} | {
        "sensitivity": "Beta"
    }
    assert (found.prior_set.name, found.priors["sensitivity", 0].arguments) == ("mine", (46, 6))

    independent = {"force": {"dist": "Exponential", "lam": 10}}
    assert study(AGES, {"form": "age", "width": 20}, independent).free == ["force[0]", "force[20]"]
    with pytest.raises(calib.InputError, match="both validation counts and a prior"):
        study(AGES, {"sensitivity": "45/50"}, {"sensitivity": {"value": 0.9}})
    (tmp_path / "mine.toml").write_text('forse = { dist = "Exponential", lam = 10 }')
    with pytest.raises(calib.InputError, match=r"mine\.toml, \[forse\]"):
        study(AGES, {}, tmp_path / "mine.toml")


def test_a_study_file_can_hold_the_settings(tmp_path):
    (tmp_path / "sera.csv").write_text(SITES)
    text = 'model = "catalytic"\n[set]\ngroup = "sex"\n[[survey]]\nfile = "sera.csv"\nfilter.Site = "Port, 9"'
    (tmp_path / "mine.toml").write_text(text)
    found = calib.load_study(tmp_path / "mine.toml", set={"seroreversion": "free"})
    assert (found.free, len(found.rows())) == (["force[F]", "force[M]", "seroreversion"], 4)


def test_the_command_line_reads_the_table_with_its_settings(tmp_path, capsys):
    (path := tmp_path / "sera.csv").write_text("months,N,found\n6,10,1\n30,10,4\n")
    words = ["columns.age=months", "columns.positive=found", "age_unit=months", "completed_years=false"]
    flags = ["--data", str(path), *(part for word in words for part in ("--set", word))]
    assert main(["data", "catalytic", *flags]) == 0
    assert capsys.readouterr().out.split() == ["age,tested,positive", "0.5,10,1", "2.5,10,4"]
    assert main(["simulate", "catalytic", *flags, "--set", "force=0.2"]) == 0
    assert f"prevalence[2.5],{1 - math.exp(-0.5):.10g}" in capsys.readouterr().out


def test_without_a_table_it_says_that_its_data_are_simulated():
    assert "SIMULATED" in doubts(load("catalytic")) and "simulated" in load("catalytic").title
    own = load("catalytic", data=pd.DataFrame({"age": [2.5], "tested": 9, "positive": 1}))
    assert "simulated" not in f"{own.notes} {own.title}".casefold()


def test_years_of_birth_are_not_taken_for_those_of_surveys(study):
    def table(year):
        return "year,age,tested,positive\n" + "".join(f"{year(age)},{age}.5,20,3\n" for age in range(2, 30))

    with pytest.raises(calib.InputError, match="looks like the year of birth"):
        study(table(lambda age: 2015 - age))
    assert len(study(table(lambda age: 2015 - age), {"year": "year"}).coords["year"]) == 28
    assert len(study(table(lambda age: 2015 - age % 5)).coords["year"]) == 5


def test_a_table_of_one_result_and_an_outbreak_that_nobody_met_are_warned_of(study):
    assert "only an upper limit" in " ".join(study("age,tested,positive\n2.5,20,0\n").notes)
    late = {"outbreak_year": {"dist": "Normal", "mu": 2007, "sigma": 2}}
    assert "100% of an outbreak's dates" in " ".join(study(AGES, {"outbreaks": 1}, late).notes)
    assert "outbreak's dates" not in " ".join(study(AGES, {"outbreaks": 1, "year": 2020}, late).notes)


@pytest.mark.slow
def test_an_earlier_fit_is_a_prior_only_for_the_same_steps_and_form(study):
    rows = [{"age": age, "tested": 200, "positive": k} for age, k in ((2.5, 24), (7.5, 60), (14.5, 105))]
    run = calib.fit("catalytic", data=rows, set={"form": "age", "breaks": [5, 10]}, seed=1, progress=False)
    assert study(AGES, {"form": "age", "breaks": [5, 10, 20]}, run).priors["force", 0].dist == "NormalMixture"
    for settings in ({"breaks": [10, 20]}, {"breaks": [5, 10, 12]}, {"breaks": [5, 10], "outbreaks": 1}):
        with pytest.raises(calib.InputError, match=r"other steps, which changed at 5, 10\.|the same form"):
            study(AGES, {"form": "age", **settings}, run)
