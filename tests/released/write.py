"""Writes `stored/` with whichever calib is installed. The files in git were written by commit 23d2661.

Run it as `python -m released.write FOLDER` from `tests/`. Never write the files again to make a test pass:
a later format gets a folder of its own beside them.
"""

import hashlib
import json
import os
import shutil
import sys
import tempfile
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

from released import surface

import calib

HERE = Path(__file__).parent
QUIET = {"seed": 1, "progress": False}


def runs(project, stored):
    calib.emulate(project / "simulator.toml", runs=200, **QUIET)
    shutil.copytree(Path(os.environ["CALIB_CACHE"], "emulators"), stored / "emulators")
    samplers = {"formula": "emcee", "endemic": "nuts", "epidemic": "smc", "simulator": None, "joint": None}
    for name, sampler in samplers.items():
        settings = {"sampler": sampler, "chains": 2, "draws": 300, "report": False}
        calib.fit(project / f"{name}.toml", out=stored / "runs" / name, **settings, **QUIET)
    # A built-in model's stored code imports that model's private parts. The records alone test those.
    (stored / "records").mkdir()
    for name in ("kaokoland-variants", "yap", "yap-fertility"):
        record = calib.fit(name, chains=1, draws=10, **QUIET).record
        (stored / "records" / f"{name}.json").write_text(json.dumps(record))


def checkpoints(project, stored):
    """Each job is stopped after its first piece. Its file is named by a hash, so the text hashed is kept too."""
    module, kind = import_module("calib._run.checkpoint"), import_module("calib._journal").Journal
    add, keys, formula = kind.add, [], project / "formula.toml"

    def add_and_stop(journal, key, piece):
        add(journal, key, piece)
        if key != "seed":
            raise KeyboardInterrupt

    kind.add = add_and_stop
    module.hashlib = SimpleNamespace(sha256=lambda key: (keys.append(key), hashlib.sha256(key))[1])
    (stored / "checkpoints").mkdir()
    for name, job in {
        "emcee": lambda: calib.fit(formula, sampler="emcee", chains=2, draws=300, **QUIET),
        "sbc": lambda: calib.sbc(formula, replicates=10, **QUIET),
        "compare": lambda: calib.compare(formula, priors=surface.SETS, **QUIET),
    }.items():
        with suppress(KeyboardInterrupt):
            job()
        (left,) = Path(os.environ["CALIB_CACHE"], "checkpoints").glob(f"{name}-*.jsonl")
        shutil.copy(left, stored / "checkpoints" / f"{name}.jsonl")
        (stored / "checkpoints" / f"{name}-key.json").write_bytes(keys[-1])


def main(stored):
    scratch = Path(tempfile.mkdtemp())
    project = shutil.copytree(HERE / "project", scratch / "project")
    os.environ["CALIB_CACHE"] = str(scratch / "cache")
    stored.mkdir()
    runs(project, stored)
    found = {name: getattr(surface, name)() for name in ("python_names", "flags", "file_keys")}
    found["results"] = surface.results(project, scratch / "out")
    (stored / "surface.json").write_text(json.dumps({k: sorted(v) for k, v in found.items()}, indent=0))
    checkpoints(project, stored)
    # The release stored absolute paths. The tests put their own in place of these markers.
    for path in stored.rglob("*.json*"):
        text = path.read_text().replace(f'"{project}/', '"@project@/')
        text = text.replace(f'"{Path(calib.__file__).parent}/', '"@calib@/')
        if path.suffix == ".jsonl":  # Each line has a checksum.
            pieces = [line.partition(" ")[2] for line in text.split("\n")[1:]]
            text = "".join(f"\n{hashlib.sha256(p.encode()).hexdigest()[:12]} {p}" for p in pieces)
        path.write_text(text)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
