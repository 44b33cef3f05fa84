"""The launchers survive a checkout on Windows, and each library's private parts are used under a cap."""

import ast
import re
import shutil
import subprocess
import tomllib
from importlib.metadata import version
from pathlib import Path
from pkgutil import resolve_name

import pytest
from packaging.requirements import Requirement
from packaging.version import Version

ROOT = Path(__file__).parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
REQUIRED = {
    own.name.replace("-", "_"): own.specifier
    for own in map(Requirement, sum(PROJECT["optional-dependencies"].values(), PROJECT["dependencies"]))
}
# Each private part, and the one file that uses it. That file's own tests fail if the part changes.
PRIVATE = {
    "numba.core.codegen": "_kernels/linking.py",
    "numba.core.compiler": "_kernels/linking.py",
    "numba.core.cgutils": "_kernels/callback.py",
    "numba.np.linalg": "_kernels/lapack.py",
    "numba.np.unsafe": "_kernels/system.py",
    "nutpie._lib": "_infer/samplers/nuts_chains.py",
    "pymc.smc.kernels": "_infer/samplers/smc.py",
    "pytensor.link": "_infer/op.py",
}
LOOKS_PRIVATE = r"\._[a-zA-Z]|^numba\.(core|np)\.|^distributed\.(utils|worker)|^pytensor\.link|^pymc\.smc\."


def library_names(code):
    """What it imports or names in a string, with each method that it overrides in a library's class."""
    nodes, known = list(ast.walk(ast.parse(code))), {}
    for node in nodes:
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            known |= {alias.asname or alias.name: prefix + alias.name for alias in node.names}
    names = {*known.values()}
    for node in nodes:
        if isinstance(node, ast.Constant) and re.fullmatch(r"\w+(\.\w+)+", str(node.value)):
            names.add(str(node.value))
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name) and node.value.id in known:
            names.add(f"{known[node.value.id]}.{node.attr}")
        for base in node.bases if isinstance(node, ast.ClassDef) else ():
            first, dot, rest = ast.unparse(base).partition(".")
            if first in known and (parent := f"{known[first]}{dot}{rest}").partition(".")[0] in REQUIRED:
                methods = (own.name for own in node.body if isinstance(own, ast.FunctionDef))
                names |= {f"{parent}.{method}" for method in methods if hasattr(resolve_name(parent), method)}
    return {name for name in names if name.partition(".")[0] in REQUIRED}


def private_names(code):
    return {name for name in library_names(code) if re.search(LOOKS_PRIVATE, name)}


def test_each_private_part_of_a_library_is_used_in_one_file():
    used = set()
    for path in (*ROOT.glob("calib/**/*.py"), *ROOT.glob("models/*.py")):
        for name in private_names(path.read_text("utf-8")):
            part = next((part for part in PRIVATE if f"{name}.".startswith(f"{part}.")), name)
            used.add((part, path.as_posix().rpartition("/calib/")[2]))
    assert used == set(PRIVATE.items())
    assert private_names(
        "import arviz_plots as azp\nclass M(azp.PlotMatrix):\n  def _generate_viz_dt(self): ..."
    )


@pytest.mark.parametrize("library", sorted({part.partition(".")[0] for part in PRIVATE}))
def test_a_library_whose_private_parts_are_used_is_held_to_the_minor_version_tested(library):
    tested = Version(version(library))
    assert tested in REQUIRED[library] and f"{tested.major}.{tested.minor + 1}" not in REQUIRED[library]


def test_every_library_has_a_floor_for_the_oldest_install_to_try():
    assert [name for name, allowed in REQUIRED.items() if "0.0.1" in allowed] == []


@pytest.mark.skipif(not shutil.which("git"), reason="needs git")
def test_a_checkout_with_windows_line_ends_leaves_each_launcher_its_own(tmp_path):
    def git(*words):
        subprocess.run(
            ["git", "-c", "core.autocrlf=true", *words], cwd=tmp_path, check=True, capture_output=True
        )

    (tmp_path / ".ci").mkdir()
    for name in (".gitattributes", "run", "run.cmd", ".ci/run"):
        shutil.copy(ROOT / name, tmp_path / name)
    git("init")
    git("add", ".")
    git("checkout-index", "--all", "--prefix=out/")
    found = {
        name: b"\r\n" in (tmp_path / "out" / name).read_bytes() for name in ("run", ".ci/run", "run.cmd")
    }
    assert found == {"run": False, ".ci/run": False, "run.cmd": True}
