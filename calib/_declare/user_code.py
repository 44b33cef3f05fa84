"""Pointing at the user's own line when its code fails."""

import linecache
import sysconfig
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

from calib._errors import InputError

_NOT_THE_USERS = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"), "<frozen")
MODULE_PREFIX = "calib_model_"
SHOWN_AS: dict[str, str] = {}  # For the copy of a file, the name that the user knows.


def user_line(error: BaseException) -> str:
    """The file, number and text of the last line of the user's own code that ran."""
    if isinstance(error, SyntaxError):
        return f"{error.filename}, line {error.lineno}: `{(error.text or '').strip()}`"
    for frame, number in reversed(list(traceback.walk_tb(error.__traceback__))):
        file, module = frame.f_code.co_filename, frame.f_globals.get("__name__", "")
        # By module too, since a dataclass's __init__ has no file.
        library = module.startswith("calib._") or file.startswith(_NOT_THE_USERS)
        if module.startswith(MODULE_PREFIX) or not library:
            return f"{SHOWN_AS.get(file, file)}, line {number}: `{linecache.getline(file, number).strip()}`"
    return "the model"


def described(error: BaseException) -> str:
    return f"{user_line(error)}: {type(error).__name__}: {error}"


@contextmanager
def blaming_user_code() -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, InputError) and ": `raise " in user_line(error):
            raise  # The model's own refusal needs no pointer to its code.
        own = isinstance(error, InputError)
        raise InputError(f"{user_line(error)}: {error}" if own else described(error)) from error
