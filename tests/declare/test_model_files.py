"""The manual's model, as written and with the errors that people make."""

import re
from pathlib import Path

import numpy as np
import pytest

import calib

MANUAL = (Path(__file__).parents[2] / "docs/models.md").read_text(encoding="utf-8")
MODEL, STUDY = (re.search(rf"```{kind}\n(.*?)```", MANUAL, re.DOTALL)[1] for kind in ("python", "toml"))


def saved(folder, model=MODEL):
    (folder / "sis.py").write_text(model, encoding="utf-8")
    (folder / "sis.toml").write_text(STUDY, encoding="utf-8")
    return folder / "sis.toml"


@pytest.mark.parametrize("clinic", [False, True])
def test_the_manuals_model_has_its_closed_form(tmp_path, clinic):
    men, women = 6 / 365 * np.array([0.4, 0.6]) / (1 / np.array([150, 250]) + clinic / 100)
    surplus = max(men * women - 1, 0)
    expected = [surplus / (women * (1 + men)), surplus / (men * (1 + women)), np.sqrt(men * women)]
    found = calib.simulate(saved(tmp_path), set={"clinic": clinic})
    assert list(found.index) == ["prevalence[male]", "prevalence[female]", "R0"]
    np.testing.assert_allclose(found["value"], expected, rtol=1e-8, atol=1e-10)


def test_the_manuals_study_frees_the_durations(tmp_path):
    assert calib.load_study(saved(tmp_path)).free == ["days[male]", "days[female]"]


def test_an_edited_model_is_read_again(tmp_path):
    before = calib.simulate(saved(tmp_path))["value"]["R0"]
    after = calib.simulate(saved(tmp_path, MODEL.replace("Parameter(6", "Parameter(9")))["value"]["R0"]
    assert after == pytest.approx(1.5 * before)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("def initial(p):", "def initial(p)", "line 6: `def initial(p)`: SyntaxError"),
        ("import numpy as np", "import nmupy as np", "line 1: `import nmupy as np`: ModuleNotFoundError"),
        ("import numpy as np", "raise SystemExit", "line 1"),
        ("model = ", "sis = ", "no model called 'model'"),
        ("p.beta *", "p.betta *", "Did you mean 'beta'?"),
        ("(p.beta * y.I)", "(np.random.rand() * y.I)", "random numbers"),
        ('Flow("I", "S"', 'Flow("I", "R"', "'R' is not a compartment"),
        ('Flow("I", "S"', '("I", "S"', "return a list of calib.Flow"),
        ('"S": 0.99', '"S": [1, 1, 1]', "has shape (3,)"),
        ('return {"prevalence": y.I}', "return y.I", "return a dict"),
        ('{"prevalence": y.I}', '{"prev": y.I}', "declared but not returned"),
        ('infected="I"', 'infected="Y"', "`infected`"),
        ('strata="sex"', 'strata="sx"', "Did you mean 'sex'?"),
        ("[0.6, 0.4]", "[0.6, 0.4, 0.2]", "one number or 2 of them"),
        ("[0.6, 0.4]", "[60, 40]", "between 0 and 1"),
        ("bounds=(0, 1)", "bounds=(0, None)", "bounds must be (low, high)"),
        ("bounds=(0, 1)", "bounds=(1, 0)", "bounds must be (low, high)"),
        ("Option([False, True])", "[False, True]", "must be a calib.Option"),
        ('"partners":', '"lambda":', "Rename it"),
        ('"partners":', '"prevalence":', "names two"),
        ('["male", "female"]', '["male", "male"]', "distinct labels"),
    ],
)
def test_a_slip_in_a_model_names_its_file(tmp_path, old, new, message):
    assert MODEL.count(old) == 1
    with pytest.raises(calib.InputError, match=r"sis\.py") as caught:
        calib.simulate(saved(tmp_path, MODEL.replace(old, new)))
    assert message in str(caught.value)
