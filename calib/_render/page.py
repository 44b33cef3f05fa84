"""Filling a template. Every page extends base.html, and everything put into one is escaped."""

from functools import cache
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from calib import _numbers


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=PackageLoader("calib._render"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    for name in ("probability", "counted", "decimals", "plain", "rounded", "span", "within"):
        environment.filters[name] = getattr(_numbers, name)
    environment.tests["known"] = _numbers.known
    return environment


def render(template: str, **context: Any) -> str:
    return _environment().get_template(template).render(context)
