"""Finds the checkpoint of a long job, so that the same command can go on where it stopped."""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, count
from pathlib import Path

from calib._cache import cache_folder
from calib._checkpoint import FORMAT, Checkpoint
from calib._predict.simulator import model_identity
from calib._run.locks import hold
from calib._run.record import plain
from calib._run.repeat import study_record
from calib._study.study import LoadedStudy
from calib._versions import versions

_DAYS_KEPT = 30
# In each checkpoint's name, as the first release wrote it. Change it only if stored pieces would mislead.
_METHODS = {"prevalence-calib": "0.1.0", "calib's code": "a281ef3d0df7"}


@contextmanager
def resumable(job: str, studies: list[LoadedStudy], settings: object) -> Iterator[Checkpoint]:
    """It is discarded if the block ends well. Each of several like jobs that run at once has its own.

    A model made in Python cannot be recognised again, so it keeps none.
    """
    identities = [model_identity(study) for study in studies]
    if not (identities and all(identities)):
        yield Checkpoint()
        return
    described = [[study.name, study.prior_set.name, study_record(study)] for study in studies]
    key = json.dumps(plain([FORMAT, job, identities, described, settings, versions() | _METHODS]))
    folder, name = cache_folder("checkpoints"), f"{job}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"
    _remove_abandoned(folder)
    with ExitStack() as stack:
        left = sorted(folder.glob(f"{name}-*.jsonl"))
        paths = chain(left, (folder / f"{name}-{k}.jsonl" for k in count(1)))
        checkpoint = Checkpoint(next(path for path in paths if hold(path.with_suffix(".lock"), stack)))
        yield checkpoint
        checkpoint.discard()


def seed_of(checkpoint: Checkpoint, new: int) -> int:
    """The seed that the interrupted job had, which matters if it chose its own."""
    if "seed" not in checkpoint.done:
        checkpoint.done = {"seed": new}  # Pieces from an unknown seed are of no use.
        checkpoint.discard()
        checkpoint.add("seed", new)
    return int(checkpoint.done["seed"])


def _remove_abandoned(folder: Path) -> None:
    for path in (*folder.glob("*.jsonl"), *folder.glob("*.piece"), *folder.glob("*.lease")):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _DAYS_KEPT * 86400:
                path.unlink()
