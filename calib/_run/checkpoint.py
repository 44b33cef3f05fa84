"""Finds the journal of a long job, so that the same command can go on where it stopped."""

import hashlib
import json
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import chain, count
from pathlib import Path
from typing import Any

from calib._cache import cache_folder
from calib._journal import FORMAT, Journal
from calib._predict.simulator import simulator_identity
from calib._run.folder import hold
from calib._run.record import plain
from calib._run.repeat import resolved_study
from calib._study.study import Study
from calib._versions import installation

_DAYS_KEPT = 30


@contextmanager
def checkpoint(job: str, studies: list[Study], settings: Any) -> Iterator[Journal]:
    """It is discarded if the block ends well. Each of several like jobs that run at once has its own.

    A model made in Python cannot be recognised again, so it keeps none.
    """
    identities = [simulator_identity(study) for study in studies]
    if not (identities and all(identities)):
        yield Journal()
        return
    described = [[study.name, study._prior_set.name, resolved_study(study)] for study in studies]
    key = json.dumps(plain([FORMAT, job, identities, described, settings, installation()]))
    folder, name = cache_folder("checkpoints"), f"{job}-{hashlib.sha256(key.encode()).hexdigest()[:32]}"
    _remove_abandoned(folder)
    with ExitStack() as stack:
        left = sorted(folder.glob(f"{name}-*.jsonl"))
        paths = chain(left, (folder / f"{name}-{k}.jsonl" for k in count(1)))
        journal = Journal(next(path for path in paths if hold(path.with_suffix(".lock"), stack)))
        yield journal
        journal.discard()


def seed_of(journal: Journal, new: int) -> int:
    """The seed that the interrupted job had, which matters if it chose its own."""
    if "seed" not in journal.done:
        journal.done = {"seed": new}  # Pieces from an unknown seed are of no use.
        journal.discard()
        journal.add("seed", new)
    return int(journal.done["seed"])


def _remove_abandoned(folder: Path) -> None:
    for path in folder.glob("*.jsonl"):
        with suppress(OSError):
            if time.time() - path.stat().st_mtime > _DAYS_KEPT * 86400:
                path.unlink()
