"""What a program can rely on, as sets of short statements. A later release may only add to them."""

import inspect
from dataclasses import fields, is_dataclass

import pandas as pd

import calib
from calib._cli import _parser
from calib._declare import prior_entries, prior_set, study_file
from calib._declare.families import FAMILIES

SETS = [{"log_odds": {"dist": "Normal", "mu": mu, "sigma": 1}} for mu in (0, -1)]


def python_names():
    from calib.models import yap

    found = set(calib.__all__)
    for name, thing in [*((name, getattr(calib, name)) for name in calib.__all__), ("yap.run", yap.run)]:
        if inspect.isclass(thing):
            found |= {f"{name} is a {base.__name__}" for base in thing.__mro__[1:] if base is not object}
            for member in _members(thing):
                found.add(f"{name}.{member}")
                if inspect.isfunction(method := getattr(thing, member, None)):
                    found |= _arguments(f"{name}.{member}", method)
        if thing is not calib.InputError:
            found |= _arguments(name, thing)
    return found


def _members(thing):
    declared = [field.name for field in fields(thing)] if is_dataclass(thing) else []
    return {name for name in (*dir(thing), *declared) if not name.startswith("_")}


def _arguments(name, function):
    arguments = [a for a in inspect.signature(function).parameters.values() if not a.name.startswith("_")]
    found = {f"{name} needs {sorted(a.name for a in arguments if a.default is a.empty)}"}
    for place, argument in enumerate(arguments):
        default = "" if argument.default is argument.empty else f"={argument.default!r}"
        found.add(f"{name} takes {argument.name}{default}")
        if argument.kind == argument.POSITIONAL_OR_KEYWORD:
            found.add(f"{name} takes {argument.name} at place {place}")
    return found


def flags():
    found = set()
    for command, parser in _parser()._subparsers._group_actions[0].choices.items():
        positional = [action for action in parser._actions if not action.option_strings]
        found.add(f"{command} takes {[action.nargs or 1 for action in positional]} words")
        # The first releases of Python 3.12 call a list of arguments required, though it may be empty.
        lists = [a for a in parser._actions if not a.option_strings and a.nargs == "*" and a.default is None]
        found.add(
            f"{command} needs {[a.option_strings for a in parser._actions if a.required or a in lists]}"
        )
        for action in parser._actions:
            for flag in action.option_strings:
                found.add(f"{command} {flag} takes {1 if action.nargs is None else action.nargs}")
                found |= {f"{command} {flag} {choice}" for choice in action.choices or ()}
    return found


def file_keys():
    schemas = {
        "study": study_file.StudySpec,
        "joint": study_file.JointSpec,
        "link": study_file.LinkSpec,
        "survey": study_file.SurveySpec,
        "about": prior_set.About,
        "prior": prior_entries._Entry,
    }
    found = {
        f"{table}.{key}" + f" = {field.default!r}" * (not field.is_required())
        for table, schema in schemas.items()
        for key, field in schema.model_fields.items()
    }
    likelihoods = study_file.SurveySpec.model_fields["likelihood"].annotation.__args__
    found |= {f"likelihood {name}" for name in likelihoods}
    for name, family in FAMILIES.items():
        found |= {f"{name}({', '.join(form)})" for form in (family.arguments, *family.alternatives)}
    return found | {f"{name} {own}" for name, study in calib.catalogue().items() for own in study["priors"]}


def results(project, out):
    """The attributes, columns and files that each command gives."""
    quiet = {"seed": 1, "progress": False}
    formula = project / "formula.toml"
    run = calib.fit(project / "endemic.toml", out=out / "fit", **quiet)
    calib.report(run, figures="svg", tables=True)
    people = [{"ill": i % 3 == 0, "sex": "mf"[i % 2]} for i in range(60)]
    given = {
        "catalogue": calib.catalogue()["sir"],
        "check": calib.check(formula, out=out / "check", **quiet),
        "compare": calib.compare(formula, priors=SETS, out=out / "compare", **quiet),
        "emulate": calib.emulate(project / "simulator.toml", runs=200, out=out / "emulate", **quiet),
        "fit": run,
        "log_density": calib.log_density(formula),
        "plan": calib.plan(run, larger=[1], seed=1),
        "project": calib.project(run, scale={"beta": 0.9}, until=2, draws=20, out=out / "project", **quiet),
        "risk": calib.risk(people, outcome="ill", by="sex", out=out / "risk", report=False, **quiet),
        "sbc": calib.sbc(formula, replicates=10, out=out / "sbc", **quiet),
        "simulate": calib.simulate(formula),
        "simulate runs": calib.simulate(project / "simulator.toml", simulator=True, seed=1),
        "study": calib.load_study(formula),
    }
    found = {text for name, result in given.items() for text in _contents(name, result)}
    found |= {f"tree/{group}/{name}" for group, node in run.tree.children.items() for name in node.variables}
    for path in out.rglob("[!.]*.*"):
        name = path.relative_to(out).as_posix()
        header = path.read_text().partition("\n")[0].split(",") if path.suffix == ".csv" else []
        found |= {name, *(f"{name}: {column}" for column in header)}
    return found


def _contents(name, result, nested=False):
    yield name
    if isinstance(result, pd.DataFrame):
        yield f"{name} by {result.index.name}"
        yield from (f"{name}[{key}]" for key in (*result.columns, *result.attrs))
    elif isinstance(result, dict):
        for key, value in result.items():
            yield from _contents(f"{name}[{key}]", value, nested=True)
    elif not nested:
        for member in _members(result):
            yield from _contents(f"{name}.{member}", getattr(result, member), nested=True)
