"""A run with known draws, so that no test waits for a sampler."""

import numpy as np
import xarray as xr

import calib
from calib._run.record import describe, plain
from calib._study.load import load

BETAS = np.linspace(1.6, 2.4, 41)


def fitted(study, problems=(), **draws):
    posterior = xr.Dataset({k: (("chain", "draw"), v[None]) for k, v in (draws or {"beta": BETAS}).items()})
    run = calib.Run(xr.DataTree.from_dict({"posterior": posterior}), plain(describe(load(study))))
    run.problems = list(problems)
    return run
