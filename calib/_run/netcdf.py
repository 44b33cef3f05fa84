"""A fit's DataTree as a netCDF-4 file."""

import io
import tempfile
from pathlib import Path

import h5py
import numpy as np
import xarray as xr


def read_netcdf(file: Path | io.BytesIO) -> xr.DataTree:
    """Given a path, HDF5 would lock the file, which some disks cannot do."""
    with (
        file.open("rb") if isinstance(file, Path) else file as opened,
        xr.open_datatree(opened, engine="h5netcdf") as stored,
    ):
        return stored.load()


def netcdf_bytes(tree: xr.DataTree) -> bytes:
    """xarray takes longer over a fit's many small variables than the sampler did, so h5py writes the usual tree."""
    if not all(map(_is_usual, tree.subtree)):
        # Only the newer releases of xarray write a tree to memory.
        with tempfile.TemporaryDirectory() as folder:
            tree.to_netcdf(path := Path(folder, "tree.nc"), engine="h5netcdf")
            return path.read_bytes()
    buffer = io.BytesIO()
    with h5py.File(buffer, "w", track_order=True) as file:
        file.attrs.update(tree.attrs)
        for node in tree.descendants:  # Parents come first.
            _write(file.create_group(node.path, track_order=True), node)
    return buffer.getvalue()


def _is_usual(node: xr.DataTree) -> bool:
    """As a fit leaves it, with nothing added that would need encoding."""
    if node.is_root:
        return not node.variables and all(type(value) in (str, int) for value in node.attrs.values())
    return (
        not (node.attrs or (node.children and node.variables))
        and set(node.coords) == set(node.dims)
        and all(own.dtype.kind in "biufU" and own.size and not own.attrs for own in node.variables.values())
    )


def _write(group: h5py.Group, node: xr.DataTree) -> None:
    stored = {}
    for name, variable in node.variables.items():
        kind = {"b": np.int8, "U": h5py.string_dtype()}.get(variable.dtype.kind, variable.dtype)
        stored[name] = group.create_dataset(name, data=variable.values.astype(kind), track_order=True)
        if variable.dtype == bool:
            stored[name].attrs["dtype"] = "bool"
    for dim in node.dims:
        stored[dim].make_scale(dim)
    for name in node.data_vars:
        for axis, dim in zip(stored[name].dims, node.variables[name].dims, strict=True):
            axis.attach_scale(stored[dim])
