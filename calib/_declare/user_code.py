"""Loading a model file, and pointing at the user's own line when its code fails."""

import hashlib
import linecache
import sys
import sysconfig
import traceback
import types
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from calib._declare.model import Model
from calib._errors import InputError, suggest
from calib._read.text import read_text

_NOT_THE_USERS = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<frozen")
_MODULE_PREFIX = "calib_model_"


def user_line(error: BaseException) -> str:
    """The file, number and text of the last line of the user's own code that ran."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: `{(error.text or '').strip()}`"
    for frame, number in reversed(list(traceback.walk_tb(error.__traceback__))):
        file, module = frame.f_code.co_filename, frame.f_globals.get("__name__", "")
        # By module too, since a dataclass's __init__ has no file.
        library = module.startswith("calib._") or file.startswith(_NOT_THE_USERS)
        if module.startswith(_MODULE_PREFIX) or not library:
            return f"{file}, line {number}: `{linecache.getline(file, number).strip()}`"
    return "the model"


@contextmanager
def blaming_user_code() -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, InputError) and ": `raise " in user_line(error):
            raise  # The model's own refusal needs no pointer to its code.
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        raise InputError(f"{user_line(error)}: {reason}") from error


def load_model(path: Path, name: str = "model") -> Model:
    """Run the file, as it stands now, and take the model that it names."""
    source = read_text(path)
    digest = hashlib.sha256(f"{path.resolve()}\n{source}".encode()).hexdigest()[:16]
    module_name = _MODULE_PREFIX + digest
    if module_name not in sys.modules:
        module = sys.modules[module_name] = types.ModuleType(module_name)
        module.__file__ = str(path)
        linecache.checkcache(str(path))
        sys.path.insert(0, str(path.parent))  # A model may import the files beside it.
        try:
            with blaming_user_code():
                exec(compile(source, str(path), "exec"), module.__dict__)
        except BaseException:
            del sys.modules[module_name]
            raise
        finally:
            sys.path.remove(str(path.parent))
    models = {key: value for key, value in vars(sys.modules[module_name]).items() if isinstance(value, Model)}
    if name not in models:
        mend = suggest(name, models) if models else f"Add `{name} = calib.CompartmentModel(...)`."
        raise InputError(f"{path}: it defines no model called '{name}'. {mend}")
    return models[name]
