"""A study's emulator: from the cache if it is there, and otherwise built."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from weakref import WeakKeyDictionary

import numpy as np
from pydantic_core import to_json

from calib._cache import cache_folder, readable_folders, warn_unless_lasting
from calib._checkpoint import Checkpoint
from calib._declare.model import Model
from calib._declare.study_file import SurveySpec
from calib._predict.simulator import model_identity, run_simulator
from calib._progress import progress_bar
from calib._study.study import LoadedStudy
from calib._surrogate.emulator import store, waves, wording
from calib._surrogate.emulator.model import Emulator
from calib._surrogate.emulator.runs import Observer, Runs

_USUAL_SEED = 0
_PROBES = 4
_FIRST_KEYS = """name quantity likelihood classes where columns labels span cuts percent mass sensitivity specificity
    misclassification sd icc design_effect dispersion exposure held_out skip_missing sheet decimal
    encoding""".split()  # noqa: SIM905
_UNREPEATABLE = (
    "The simulator gives other results for the same seed, so its emulator cannot be cached or repeated. "
    "Draw every random number from the generator that it is given."
)
# A simulator that was not read from a file has no source to compare, so its emulators last as long as it does.
_IN_MEMORY: WeakKeyDictionary[Model, dict[str, waves.Build]] = WeakKeyDictionary()


@dataclass(frozen=True)
class Obtained:
    build: waves.Build
    emulator: Emulator
    problems: list[str]
    cached: bool


def obtain(study: LoadedStudy, progress: bool, runs: int | None = None, seed: int | None = None) -> Obtained:
    """With neither `runs` nor `seed`, the emulator that was last built for this study will do."""
    identity, probe = model_identity(study), _probe(study)
    key = store.digest([identity, probe, _settings(study)])
    folder = cache_folder("emulators") / key if identity else None
    in_memory = _IN_MEMORY.setdefault(study.model, {})
    build = _stored(key) if folder else in_memory.get(key)
    wanted = waves.usual_runs(study) if runs is None else runs, _USUAL_SEED if seed is None else seed
    cached = build is not None and ((runs, seed) == (None, None) or wanted == (build.runs, build.seed))
    notes = []
    if build is None or not cached:
        if _probe(study) != probe:
            folder, notes = None, [_UNREPEATABLE]
        observer, checkpoints = Observer(study), list[Checkpoint]()
        build = waves.build(observer, _runner(observer, folder, checkpoints, progress), *wanted)
        if folder:
            if store.save(folder / "emulator.json", build):
                for checkpoint in checkpoints:  # The emulator's own file now holds these runs.
                    checkpoint.discard()
            warn_unless_lasting("emulators", "this emulator")
        elif not notes:
            in_memory[key] = build
    first = build.emulator.noise_size
    withheld = [j for j, check in enumerate(build.validation.others, first) if not check.passed]
    emulator = replace(build.emulator, withheld=withheld, record=wording.record(study, build, notes))
    return Obtained(build, emulator, wording.problems(study, build), cached)


def _stored(key: str) -> waves.Build | None:
    found = (store.load(folder / key / "emulator.json") for folder in readable_folders("emulators"))
    return next(filter(None, found), None)


def _probe(study: LoadedStudy) -> str:
    """A few seeded runs. They notice an edit that the source files do not show, as in an imported package."""
    rng = np.random.default_rng(0)
    found = run_simulator(
        study, study.prior.quantiles(rng.uniform(0.1, 0.9, (_PROBES, len(study.free)))), rng
    )
    return store.digest(found.quantities)


def _settings(study: LoadedStudy) -> list[object]:
    """All else that the runs, or where they are made, depend on."""
    return [
        {name: str(choice) for name, choice in study.options.items() if name != "surrogate"},
        dict(study.values),
        {dim: list(map(str, labels)) for dim, labels in study.coords.items()},
        [[study.label(e), p.dist, p.arguments, p.lower, p.upper] for e, p in study.priors.items()],
        [[_keys(s.spec), repr(s.strata), dict(s.numbers), *s.suppressed.items()] for s in study.surveys],
    ]


def _keys(spec: SurveySpec) -> str:
    """A later key counts only where it is given, so that adding one leaves stored emulators in use."""
    later = sorted(spec.model_fields_set - {*_FIRST_KEYS, "file", "rows"})
    return to_json({key: getattr(spec, key) for key in (*_FIRST_KEYS, *later)}).decode()


def _runner(
    observer: Observer, folder: Path | None, checkpoints: list[Checkpoint], progress: bool
) -> waves.Runner:
    """Keeps each finished run, so that an interrupted build resumes to the same result."""
    if folder:
        with suppress(OSError):
            folder.mkdir(exist_ok=True)

    def run(thetas: np.ndarray, seed: int, label: str) -> Runs:
        checkpoints.append(Checkpoint(folder and folder / f"wave-{store.digest([thetas, seed])}.jsonl"))
        with progress_bar(label, progress) as update:
            found = run_simulator(
                observer.study, thetas, np.random.default_rng(seed), update, checkpoints[-1]
            )
        return observer.judged(thetas, found)

    return run
