"""`calib init`."""

from pathlib import Path

from calib._errors import InputError
from calib._run.folder import check_destination, write_atomically

_STARTER = Path(__file__).parent / "starter"


def init(folder: str | Path) -> list[Path]:
    """Write a working project to edit, with one study of each kind of model. No file is overwritten."""
    sources = sorted(path for path in _STARTER.rglob("*") if path.suffix in (".py", ".toml", ".csv", ".md"))
    targets = [Path(folder) / source.relative_to(_STARTER) for source in sources]
    for target in targets:
        check_destination(target.parent, (), overwrite=False)
        if target.exists() and target.name != "README.md":
            raise InputError(f"{target} already exists, so nothing was written. Choose another folder.")
    new = {target: source for target, source in zip(targets, sources, strict=True) if not target.exists()}
    for target, source in new.items():
        write_atomically(target, source.read_bytes())
    return list(new)
