"""The commands, as a user meets them."""

import csv
import io
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import calib
from calib._cli import main
from calib._csv import csv_text
from calib._run.verdicts import Verdict

WINDOWS = os.name == "nt"

ODD_MODEL = """
import calib
print("loading")
model = calib.FunctionModel(
    dims={"place": ["=1+1", "Ọ̀yọ́"]},
    parameters={"x": calib.Parameter(0.5, dims="place")},
    quantities={"prevalence": calib.Quantity(dims="place")},
    outputs=lambda p: {"prevalence": p.x},
)
"""
ODD_STUDY = """
model = "odd.py"
[[survey]]
rows = [{ place = "=1+1", tested = 9, positive = 1 }, { place = "Ọ̀yọ́", tested = 8, positive = 2 }]
"""


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("odd.py").write_text(ODD_MODEL, encoding="utf-8")
    Path("odd.toml").write_text(ODD_STUDY, encoding="utf-8")

    def run(*arguments):
        status = main(arguments)
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return run


def simulated(run, *settings, study="kaokoland"):
    result = run("simulate", study, *(f"--set={setting}" for setting in settings))
    assert (result.status, result.out[:14]) == (0, "quantity,value"), result.err
    return {row["quantity"]: float(row["value"]) for row in csv.DictReader(io.StringIO(result.out))}


def test_help_version_and_list(run):
    assert (run("--help").status, run("fit", "--help").status, run().status) == (0, 0, 2)
    assert run("--version").out.startswith("calib 0.")
    listed = run("list").out
    assert all(word in listed for word in ("kaokoland: Gonorrhoea", "--priors broad", "--priors reference"))
    assert calib.catalogue()["kaokoland"]["default_priors"] == "broad"


def test_data_prints_the_table_as_understood_and_notes_apart(run):
    Path("mine.csv").write_text("Survey of 2009\nSex;N;High;Low\nMen;1.222;33;94\n")
    result = run("data", "kaokoland", "--data", "mine.csv")
    assert (result.status, result.out) == (0, "sex,tested,high,low\nmale,1222,33,94\n")
    assert result.err.startswith("Note: mine.csv")
    assert result.err.endswith("mine.csv: In all, 1 row, with 33 high, 94 low, 1,222 tested.\n")


def test_simulate_gives_the_published_prevalences_to_ten_digits(run):
    for mixing, expected in (("preferred", [0.15177, 0.40154]), ("as_run", [0.16725, 0.42321])):
        found = simulated(run, f"mixing={mixing}")
        shown = [found["prevalence[male, high]"], found["prevalence[female, low]"]]
        assert shown == pytest.approx(expected, abs=5e-6)
    exact = calib.simulate("kaokoland", set={"mixing": "as_run"})["value"]
    assert found == pytest.approx(exact.to_dict(), rel=5e-10)


def test_the_forms_of_set(run):
    found = simulated(
        run,
        "high_days[male]=1",
        "high_days=[100, 2e2]",
        "'high_days[male] = 150'",
        "low_days=10",
        "group_size=[[1,2,3,4],[5,6,7,8]]",
        "group_size[female, 4]=.5",
    )
    assert (found["untreated_days[male]"], found["untreated_days[female]"]) == (160, 210)
    assert (found["people[male]"], found["people[female]"]) == (10, 18.5)
    assert simulated(run, "low_level=false")["prevalence[male, low]"] == 0


def test_simulate_ignores_priors_and_keeps_a_models_prints_off_stdout(run):
    Path("odd.toml").write_text(ODD_STUDY + "[priors.x]\nvalue = 0.1", encoding="utf-8")
    assert list(simulated(run, study="odd.toml").values()) == [0.5, 0.5]


def test_an_undefined_quantity_is_left_out_with_a_note(run):
    result = run("simulate", "kaokoland", "--set", "beta_high=0.01", "--set", "beta_low=0.01")
    assert result.status == 0
    assert '"prevalence[male, high]",0,' in result.out
    assert "low_level_share" in result.err and "low_level_share" not in result.out


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("fitt", "choose from"),
        ("fit", "required: STUDY"),
        ("fit kaokolnd", "Did you mean 'kaokoland'?"),
        ("fit absent.toml", "absent.toml does not exist"),
        ("fit ./", "is a folder"),
        ("fit " + "x" * 300, "no study" if WINDOWS else "cannot be used"),
        ("fit ~nobody-by-this-name/a.toml", "does not exist" if WINDOWS else "cannot be used"),
        ("fit kaokoland --draw 5", "See `calib fit --help`"),
        ("fit kaokoland --draws many", "--draws: 'many' is not a whole number"),
        ("fit kaokoland --sampler gibbs", "emcee"),
        ("fit kaokoland --priors brod", "Did you mean 'broad'?"),
        ("fit kaokoland --priors odd.py", "not valid TOML"),
        ("fit kaokoland --priors reference --draws 0", "--draws takes a whole number"),
        ("fit kaokoland --priors reference --seed -1", "--seed takes a whole number"),
        ("fit kaokoland --priors reference --out odd.py", "odd.py is a file"),
        ("fit odd.toml", "nothing to fit"),
        ("fit absent.json", "does not exist"),
        ("report .", "no finished fit"),
        ("fit kaokoland --out=", "the path is empty"),
        ("data kaokoland --data .", "is a folder"),
        ("data kaokoland --data odd.py/a.csv", "does not exist" if WINDOWS else "cannot be read"),
        ("report absent", "absent does not exist"),
        ("simulate kaokoland --set high_days=0", "cannot be solved at these values: a rate"),
        *(
            (f"simulate kaokoland --set {setting}", message)
            for setting, message in [
                ("beta_high", "is not NAME=VALUE"),
                ("beta_high=", "is not NAME=VALUE"),
                ("beta_hgh=1", "Did you mean 'beta_high'?"),
                ("beta_high[mal]=1", "Did you mean 'male'?"),
                ("beta_high[male,1]=1", "picks nothing"),
                ("beta_high=1.5", "between 0 and 1"),
                ("beta_high=nan", "finite"),
                ("high_days=inf", "finite"),
                ("high_days=0,8", "square brackets"),
                ("beta_high=[0.8,0.6", "square brackets"),
                ("beta_high=[0.8]", "2 of them, not 1"),
                ("contacts=[1,2,3,4]", "2 × 4 of them"),
                ("contacts=[[1,2],[3]]", "full list"),
                ("mixing=asrun", "Did you mean 'as_run'?"),
                ("R0=2", "computed by the model"),
                ("\x1b[2J\x9b=1", r"'\x1b[2J\x9b'"),
            ]
        ),
    ],
    ids=lambda text: ascii(text[:50]),
)
def test_bad_input_gives_status_2_and_one_message(run, command, message):
    result = run(*command.split())
    assert (result.status, result.out, result.err.removeprefix("loading\n").count("\n")) == (2, "", 1)
    assert message in result.err
    assert not Path("runs").exists()


def fit_that(monkeypatch, behaves):
    monkeypatch.setitem(vars(calib), "fit", behaves)


@pytest.mark.parametrize(("problems", "status"), [([], 0), (["R-hat is 1.2."], 3)])
def test_fit_passes_on_its_flags_and_prints_the_free_parameters(run, monkeypatch, problems, status):
    columns = ["mean", "sd", "eti_lb", "eti_ub", "r_hat", "ess_bulk", "kind", "unit", "published"]
    rows = [
        [281.26, 100.4, 150.1, 460.9, 1.0012, 2010.3, kind, "days", np.nan]
        for kind in ("parameter", "quantity")
    ]
    summary, seen = pd.DataFrame(rows, ["high_days[male]", "R0"], columns), {}

    def fit(study, **flags):
        seen.update(flags, free=study.free)
        return SimpleNamespace(
            converged=False,
            summary=summary,
            problems=problems,
            notes=["Took two tries."],
            folder=flags["out"],
            _verdicts={"convergence": Verdict("bad", "Not converged", "")},
        )

    fit_that(monkeypatch, fit)
    flags = "--priors reference --set beta_low=0.1 --sampler smc --chains 2 --draws 50 --seed 0 --out here"
    result = run("fit", "kaokoland", *flags.split(), "--overwrite")
    assert len(seen.pop("free")) == 6
    expected = {"sampler": "smc", "chains": 2, "draws": 50, "seed": 0, "report": True, "overwrite": True}
    assert seen == expected | {"out": Path("here"), "client": None, "simulator_minutes": None}
    assert result.status == status
    assert "high_days[male] 281 100 150 to 461 1.001 2010 days check" in " ".join(result.out.split())
    assert "report.html" in result.out
    assert all(sentence in result.err for sentence in ("Took two tries.", *problems))


@pytest.mark.parametrize(
    ("error", "status", "lines"), [(KeyboardInterrupt(), 130, 0), (OSError(28, "No space left"), 2, 1)]
)
def test_a_stopped_fit_leaves_no_traceback(run, monkeypatch, error, status, lines):
    def fit(*_, **__):
        raise error

    fit_that(monkeypatch, fit)
    result = run("fit", "kaokoland", "--priors", "reference")
    assert (result.status, result.err.count("\n")) == (status, lines)


@pytest.mark.slow
def test_a_real_fit_too_short_to_trust_is_saved_and_gives_status_3(run):
    Path("odd.toml").write_text(
        ODD_STUDY + '[priors.x]\ndist = "Beta"\nalpha = 1\nbeta = 1', encoding="utf-8"
    )
    result = run("fit", "odd.toml", "--sampler=emcee", "--chains=2", "--draws=20", "--seed=1", "--no-report")
    assert result.status == 3, result.err
    assert "x[Ọ̀yọ́]" in result.out and "Problem:" in result.err
    (folder,) = Path("runs").iterdir()
    assert {file.name for file in folder.iterdir()} == {"posterior.nc", "summary.csv", "run.json"}
    assert run("fit", "odd.toml", "--out", str(folder)).status == 2


@pytest.mark.slow
def test_an_ascii_locale_and_formulas(run):
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    command = [sys.executable, "-m", "calib", "data", "odd.toml"]
    result = subprocess.run(command, env=ascii_only, capture_output=True, check=True)
    assert result.stdout.decode().splitlines() == ["place,tested,positive", "'=1+1,9,1", "Ọ̀yọ́,8,2"]


@pytest.mark.skipif(WINDOWS, reason="Windows reports it as another error")
def test_a_closed_pipe_is_quiet():
    reading, writing = os.pipe()
    os.close(reading)
    result = subprocess.run([sys.executable, "-m", "calib", "list"], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (result.returncode, result.stderr) == (141, b"")


@pytest.mark.slow
def test_help_list_and_input_errors_load_nothing_heavy(tmp_path):
    script = """
import sys
from calib._cli import main
for command in ("--help", "list", "data kaokoland", "fit kaokoland --set x=1", "report absent"):
    main(command.split())
heavy = {"pymc", "arviz", "nutpie", "scipy", "pandas", "matplotlib", "numba"} & set(sys.modules)
sys.exit(", ".join(heavy) or 0)
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_csv_keeps_numbers_and_labels_and_disarms_formulas():
    cells = [0.1 + 0.2, np.float64(-1e-300), np.int64(-3), "-2.5", "prevalence[male, high]", None, np.nan]
    formulas = ["=A1", "+A1", "-1+2", "@SUM(A1)", "\t=A1"]
    header, *rows = csv.reader(io.StringIO(csv_text({"=h": cell, "n": 1} for cell in cells + formulas)))
    assert header == ["'=h", "n"]
    plain = ["0.30000000000000004", "-1e-300", "-3", "-2.5", "prevalence[male, high]", "", ""]
    assert [row[0] for row in rows] == plain + [f"'{formula}" for formula in formulas]
    assert csv_text([{"a": 1}, {"b": "\x1b"}]) == "a,b\n1,\n,\\x1b\n"


def test_data_and_simulate_need_no_prior_for_the_noise(capsys):
    study = str(Path(__file__).parents[2] / "benchmarks/peers/school.toml")
    assert main(["data", study]) == main(["simulate", study]) == 0
    assert "14,4\n" in capsys.readouterr().out
