"""Opens a run in ArviZ, and saves it again with an addition that only xarray's own writer can store."""

import sys

import arviz as az

import calib

run = calib.load_run(sys.argv[1])
assert az.loo_pit(az.from_netcdf(run.folder / "posterior.nc")["pointwise"])
run.tree["posterior"].attrs["note"] = "added"
assert calib.load_run(run.save("again")).tree.identical(run.tree)
