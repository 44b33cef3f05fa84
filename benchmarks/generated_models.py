"""How far calib's solutions of generated compartment models lie from SciPy's, and its gradients from differences."""

import sys
from collections import Counter
from pathlib import Path

import numpy as np

import calib

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from generated_models import Generated

COUNT, FIRST = (int(sys.argv[k]) if len(sys.argv) > k else usual for k, usual in ((1, 500), (2, 0)))

errors, features, refused = [], Counter(), 0
for seed in range(FIRST, FIRST + COUNT):
    print(seed, end="\r", file=sys.stderr, flush=True)
    model = Generated(seed)
    features.update(model.features)
    try:
        errors.append((model.error(), np.nan if "if" in model.features else model.gradient_error()))
    except calib.InputError as error:
        refused += 1
        print(f"{seed} is refused: {error}", flush=True)
        continue
    if not errors[-1][0] < 1e-6 or errors[-1][1] > 1e-4:
        print(f"{seed} has the errors {errors[-1]}: {sorted(model.features)}", flush=True)
print(f"Features: {dict(features.most_common())}")
print(f"Refused: {refused} of {COUNT}")
for name, column in zip(("Values", "Gradients"), np.transpose(errors), strict=True):
    print(
        f"{name}: median {np.nanmedian(column):.1e}, largest {np.nanmax(column):.1e}, of {np.isfinite(column).sum()}"
    )
