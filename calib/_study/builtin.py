"""Finding studies, models and prior sets by name or by path."""

import os
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path

from calib._errors import InputError, suggest


def builtin(folder: str, suffix: str) -> dict[str, Path]:
    paths = sorted(Path(str(files(f"calib.{folder}"))).glob(f"[!_]*{suffix}"))
    return {path.stem: path for path in paths}


def relative_to(base: Path, path: str | Path) -> Path:
    try:
        joined = base / Path(str(path).replace("\\", "/")).expanduser()
        tidy = Path(os.path.normpath(joined))
        joined.exists()  # A name that is too long, or a folder that is closed to us, raises here.
        # Through a symbolic link, ".." leads elsewhere than the tidy path says.
        return tidy if tidy.resolve() == joined.resolve() else joined
    except (OSError, RuntimeError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"The path '{path}' cannot be used ({reason}). Check it.") from None


def find(kind: str, wanted: str | Path, named: dict[str, Path], base: Path) -> Path:
    """A bare name is looked up; anything else is a path from `base`."""
    if str(wanted) in named:
        return named[str(wanted)]
    path = relative_to(base, wanted)
    if path.suffix or len(Path(wanted).parts) > 1 or (str(wanted) and path.exists()):
        return path
    raise InputError(
        f"There is no {kind} called '{wanted}'. {suggest(str(wanted), named)} Or give a file's path."
    )


def prior_sets(study_name: str, study_folder: Path) -> dict[str, Path]:
    """The built-in sets and the project's own. `reference` is short for `<study>-reference`."""
    named = builtin("priors", ".toml")
    named |= {path.stem: path for path in sorted(relative_to(study_folder, "../priors").glob("*.toml"))}
    studies = [study_name, *builtin("reports", ".toml")]
    own = {name: path for name, path in named.items() if owner(name, studies) == study_name}
    return {name.removeprefix(f"{study_name}-"): path for name, path in own.items()} | named


def find_prior_set(
    wanted: str | Path, named: dict[str, Path], folder: Path, within: tuple[Path, ...]
) -> Path:
    """`within` are the sets that extend it. A base is sought first beside the set that names it."""
    beside = {p.stem: p for p in folder.glob("*.toml") if within and p.resolve() not in within}
    path = find("prior set", wanted, named | beside, folder)
    if path.resolve() in within:
        raise InputError(f"'{wanted}' would extend itself. Name another set, or remove this key.")
    return path


def owner(prior_set: str, studies: Iterable[str]) -> str | None:
    """One study's name may begin with another's, and the longer owns the set."""
    return max((study for study in studies if prior_set.startswith(f"{study}-")), key=len, default=None)
