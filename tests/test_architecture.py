"""Imports go one way, models use only the public API, and everything is packaged."""

import ast
import tomllib
from pathlib import Path

import calib

ROOT = Path(__file__).parents[1]
LAYERS = [
    "_errors", "_versions", "_cache", "_journal", "_csv", "_progress", "_parallel", "_cluster",
    "_kernels", "_trace", "_read", "_declare", "_regression",
    "_study", "_predict", "_infer", "_surrogate", "_run", "_check", "_render", "_api", "_cli",
]  # fmt: skip


def imported(path):
    """The subpackages of calib that a file imports, anywhere in it."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    names = [
        f"{node.module}.{a.name}" for node in nodes if isinstance(node, ast.ImportFrom) for a in node.names
    ]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("calib.")}


def test_imports_go_one_way_and_the_engine_knows_no_model():
    for path in (ROOT / "calib").rglob("*.py"):
        layer = path.relative_to(ROOT).parts[1].removesuffix(".py")
        if layer not in ("__init__", "__main__"):
            allowed = {
                *LAYERS[: LAYERS.index(layer) + 1],
                *(calib.__all__ if layer in ("_regression", "_api", "_cli") else ()),
            }
            assert imported(path) <= allowed, path


def test_models_and_scripts_use_the_public_api_alone():
    for path in (*(ROOT / "models").rglob("*.py"), *(ROOT / "reports").rglob("*.py")):
        assert imported(path) <= {*calib.__all__, "models"}, path


def test_every_public_name_exists_and_is_documented():
    manual = "".join(path.read_text(encoding="utf-8") for path in (ROOT / "docs").glob("*.md"))
    for name in calib.__all__:
        assert getattr(calib, name).__doc__, name
        assert name in manual, name


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "calib").rglob("__init__.py")}
    assert found <= set(listed)
