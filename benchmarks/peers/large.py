"""Kaokoland with ten times the activity groups: 240 unknowns."""

from dataclasses import replace

from calib.models.kaokoland import model as small
from cases import COPIES, groups

changed = {
    name: replace(small.parameters[name], value=value) for name, value in groups(COPIES["large"]).items()
}
model = replace(
    small,
    dims={**small.dims, "activity": list(range(4 * COPIES["large"]))},
    parameters={**small.parameters, **changed},
)
