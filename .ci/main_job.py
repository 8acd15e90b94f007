"""Run what a user runs, in the working folder: python main_job.py base|all

It needs nothing but the installed package, so it shows whether that installation works.
"""

import importlib.metadata
import re
import subprocess
import sys
from pathlib import Path

import dask.array as da
import numpy as np
import tifffile
import xarray as xr
import zarr

import t2ff_dask as t2ff
from t2ff_dask.evaluation import add_noise

WORKFLOWS = Path(__file__).resolve().parents[1] / "workflows"
NOISY = add_noise((40 + np.indices((600, 1100)).sum(0) // 10).astype(np.uint8), 0.2)


def run(module, *arguments):
    subprocess.run(
        [sys.executable, "-m", module, *arguments], check=True, stdout=subprocess.DEVNULL
    )


def clean(source, dest, expected, **options):
    print(f"{source} -> {dest}", flush=True)
    t2ff.process(source, dest, **options)
    assert t2ff.verify(dest)
    np.testing.assert_array_equal(t2ff.open(dest).squeeze(), expected)


def base(expected):
    run("t2ff_dask", "denoise", "--help")
    run("t2ff_dask", "demo")
    run("t2ff_dask", "inspect", "t2ff-demo/noisy.tif")
    run("t2ff_dask", "verify", "t2ff-demo/clean.zarr")
    run("t2ff_dask", "report", "t2ff-demo/clean.zarr")
    labelled = xr.DataArray(da.from_array(NOISY, 256), dims=("y", "x"))
    np.testing.assert_array_equal(labelled.t2ff.denoise(), expected)
    zarr.create_array("in.zarr", data=NOISY, chunks=(200, 200))
    clean("in.zarr", "sharded.zarr", expected, chunks=128, shards=256, save_mask=True)
    clean("in.zarr", "v2.zarr", expected, zarr_format=2)
    tifffile.imwrite("in.ome.tif", NOISY, tile=(128, 128), compression="lzw")
    clean("in.ome.tif", "out.ome.zarr", expected)
    clean("in.ome.tif", "out.ome.tif", expected)
    assert t2ff.process("out.ome.zarr", "again.zarr").pixels == NOISY.size


def extras(expected):
    import rioxarray  # noqa: F401

    clean("in.zarr", "workers.zarr", expected, workers=2)
    axes = {"y": 4e6 - 30.0 * np.arange(600), "x": 5e5 + 30.0 * np.arange(1100)}
    scene = xr.DataArray(NOISY, axes, name="red").rio.write_crs("EPSG:32633")
    scene.rio.to_raster("scene.tif")
    scene.to_netcdf("scene.nc", engine="h5netcdf")
    clean("scene.tif", "scene.zarr", expected)
    clean("scene.tif", "clean scene.tif", expected)
    clean("scene.nc", "netcdf.zarr", expected)
    run("t2ff_dask", "evaluate", "t2ff-demo/noisy.tif", "--repeats=1", "--crop=64", "--plot=a.png")
    profile = WORKFLOWS / "profiles"
    workflow = ("--snakefile", WORKFLOWS / "Snakefile", "--quiet", "all", "--profile")
    run("snakemake", *workflow, profile / "slurm", "--dry-run")
    run("snakemake", *workflow, profile / "local")


def print_versions():
    names = {re.match(r"[\w-]+", line)[0] for line in importlib.metadata.requires("t2ff-dask")}
    found = {each.name.replace("_", "-"): each for each in importlib.metadata.distributions()}
    print(*(f"{name} {found[name].version}" for name in sorted(names & set(found))), sep=", ")


if __name__ == "__main__":
    print_versions()
    expected = t2ff.denoise(NOISY)
    assert np.count_nonzero((expected == 0) | (expected == 255)) == 0
    base(expected)
    if sys.argv[1] == "all":
        extras(expected)
