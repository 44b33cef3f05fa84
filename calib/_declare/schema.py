"""Reading TOML into validated objects, with errors that name the file, the place and the fix."""

import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from calib._errors import InputError, suggest
from calib._read.text import read_text


class Schema(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, defer_build=True)


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        # Quoting the line with repr shows what the eye misses, such as a no-break space.
        at = re.search(r"\(at line (\d+),", str(error))
        line = f" in {text.split('\n')[int(at[1]) - 1][:100]!r}" if at else ""
        raise InputError(
            f"{path}: this is not valid TOML: {error}{line}. Use plain spaces, put text in straight quotes, "
            "write paths with / and decimals with a point, and give each key and [table] once."
        ) from None


def validated[S: Schema](schema: type[S], table: object) -> S:
    if not isinstance(table, Mapping):
        raise InputError(f"expected a table of keys and values, not {table!r}.")
    try:
        return schema.model_validate(dict(table))
    except ValidationError as error:
        # A misspelt key is also a missing one, and the misspelling is the cause.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
    key = str(fault["loc"][0])
    if fault["type"] == "extra_forbidden":
        raise InputError(f"'{key}' is not a known key. {suggest(key, schema.model_fields)}")
    if fault["type"] == "missing":
        raise InputError(f"'{key}' is missing. Add it.")
    wanted = schema.model_fields[key].description or fault["msg"].removeprefix("Input should be ")
    raise InputError(f"{key} = {table.get(key)!r} is not allowed. It should be {wanted}.")
