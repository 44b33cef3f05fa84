"""Imports go one way, models use only the public API, and everything is documented and packaged."""

import ast
import graphlib
import inspect
import re
import tomllib
from functools import cache
from pathlib import Path

import pytest

import calib

ROOT = Path(__file__).parents[1]
SHARED = [
    "_errors",
    "_numbers",
    "_versions",
    "_progress",
    "_disk",
    "_cache",
    "_checkpoint",
    "_csv",
    "_parallel",
    "_turns",
    "_cluster",
    "_shown",
]
# The one import that goes up: a notebook asks the object itself for its HTML and its figures.
UPWARDS = {"calib._shown": {"calib._render.notebook.html_of", "calib._render.notebook_figures.figures_of"}}
# The manual's table is the one list of the layers.
LAYERS = SHARED + re.findall(
    r"^\| `(_\w+)` \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE
)
ENGINE = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path.read_text("utf-8")
    for path in (ROOT / "calib").rglob("*.py")
    if "starter" not in path.parts
}


@cache
def walked(code):
    return list(ast.walk(ast.parse(code)))


def imported(code):
    """The names under calib that a file imports, anywhere in it."""
    nodes = walked(code)
    names = [
        f"{node.module}.{a.name}" for node in nodes if isinstance(node, ast.ImportFrom) for a in node.names
    ]
    names += [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    return {name for name in names if name.startswith("calib.")}


def imported_downwards(module, code):
    return imported(code) - UPWARDS.get(module, set())


def check_for_circles(modules):
    """Imports inside functions count too, as they hide a circle and do not remove it."""
    graph = {
        module: {
            name if name in modules else name.rpartition(".")[0] for name in imported_downwards(module, code)
        }
        for module, code in modules.items()
    }
    # A module may take its neighbour from its own package.
    graphlib.TopologicalSorter({k: used - {k} for k, used in graph.items()}).prepare()


def test_imports_go_one_way_and_the_engine_knows_no_model():
    for module, code in ENGINE.items():
        if (layer := (module + ".").split(".")[1]) not in ("", "__main__"):
            public = {"_regression": calib.__all__, "_cli": calib.__all__, "_study": ["load_run"]}.get(
                layer, ()
            )
            allowed = {*LAYERS[: LAYERS.index(layer) + 1], *public}
            assert {name.split(".")[1] for name in imported_downwards(module, code)} <= allowed, module


def test_there_is_no_import_circle():
    check_for_circles(ENGINE)
    with pytest.raises(graphlib.CycleError):
        check_for_circles(ENGINE | {"calib._run.summary": "def f():\n    from calib._run.run import Run"})


def test_no_module_reaches_into_the_private_members_of_another():
    def members(code, context):
        found = [n for n in walked(code) if isinstance(n, ast.Attribute) and isinstance(n.ctx, context)]
        # What a class inherits is its own.
        return {n.attr for n in found if context is ast.Store or ast.unparse(n.value) != "self"}

    def defined(code):
        nodes = walked(code)
        names = {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        return names | members(code, ast.Store) | {n.name for n in nodes if isinstance(n, ast.FunctionDef)}

    ours = {name for code in ENGINE.values() for name in defined(code) if re.match("_[a-z]", name)}
    for module, code in ENGINE.items():
        assert not members(code, ast.Load) & ours - defined(code), module
        assert not [name for name in imported(code) if name.count(".") > 1 and re.search(r"\._\w+$", name)], (
            module
        )


def test_models_and_scripts_use_the_public_api_alone():
    for path in (*(ROOT / "models").rglob("*.py"), *(ROOT / "reports").rglob("*.py")):
        used = {name.split(".")[1] for name in imported(path.read_text("utf-8"))}
        assert used <= {*calib.__all__, "models"}, path


def undocumented(names):
    """A name counts only as code: after `calib.`, or as a call or a class in backticks."""
    manual = "".join(path.read_text("utf-8") for path in (ROOT / "docs").glob("*.md"))
    return [
        name for name in names if not re.search(rf"\bcalib\.{name}\b|`{name}\(|`(?=[A-Z]){name}`", manual)
    ]


def test_every_public_name_has_a_docstring_and_is_in_the_manual():
    for name in calib.__all__:
        # A dataclass without a docstring is given its signature as one.
        assert not (getattr(calib, name).__doc__ or f"{name}(").startswith(f"{name}("), name
    assert undocumented([*calib.__all__, "survey"]) == ["survey"]


CLASSES = {name for code in ENGINE.values() for name in re.findall(r"^class (\w+)", code, re.MULTILINE)}


def private_types(annotation):
    """The engine's classes that an annotation names, and that `calib` does not export."""
    return set(re.findall(r"\w+", str(annotation))) & CLASSES - set(calib.__all__)


def test_every_type_that_users_are_given_is_exported():
    given = {}
    for name in calib.__all__:
        thing = getattr(calib, name)
        if not inspect.isclass(thing):
            given[name] = thing.__annotations__["return"]
            continue
        for owner in (base for base in thing.__mro__ if base.__module__.startswith("calib.")):
            given |= {f"{name}.{field}": kind for field, kind in inspect.get_annotations(owner).items()}
            for member, value in vars(owner).items():
                if inspect.isfunction(function := getattr(value, "fget", getattr(value, "func", value))):
                    given[f"{name}.{member}"] = function.__annotations__.get("return")
    public = {name: kind for name, kind in given.items() if "._" not in name}
    assert {"fit", "Run.summary", "Run.figures", "Study.model", "RiskFactors.run"} <= set(public)
    assert {name: found for name, kind in public.items() if (found := private_types(kind))} == {}
    assert private_types("dict[str, Verdict | Run]") == {"Verdict"}


def test_every_package_is_listed_for_the_wheel():
    listed = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    found = {".".join(path.parent.relative_to(ROOT).parts) for path in (ROOT / "calib").rglob("__init__.py")}
    assert found <= set(listed)
