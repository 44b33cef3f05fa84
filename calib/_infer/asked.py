"""What the caller chose for a fit."""

import secrets
from dataclasses import dataclass

from calib._infer.samplers import DEFAULT


@dataclass(frozen=True, kw_only=True)
class Asked:
    """As run.json keeps it. None leaves the choice to us."""

    sampler: str | None = None
    chains: int = 4
    draws: int | None = None
    seed: int

    @property
    def name(self) -> str:
        return self.sampler or DEFAULT


def new_seed() -> int:
    return secrets.randbelow(2**31)
