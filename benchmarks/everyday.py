"""The jobs that people try first, each beside the short script that it would replace.

    python benchmarks/everyday.py [--only one batch stack planes cold]

Whole commands on uint16 frames with 0.1 % hot pixels, with `--detect outliers`.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import tifffile
import zarr
from scale import DENOISE, print_table

from t2ff_dask.cli._demo import draw_tissue
from t2ff_dask.evaluation import add_faults

MEDIAN = """
import sys, os, tifffile, scipy.ndimage
for path in sys.argv[1:-1]:
    clean = scipy.ndimage.median_filter(tifffile.imread(path), 3)
    tifffile.imwrite(os.path.join(sys.argv[-1], os.path.basename(path)), clean)
"""
DEFLATE = """
import sys, tifffile
stack = tifffile.imread(sys.argv[1])
tifffile.imwrite(sys.argv[2], stack, ome=True, compression="zlib", tile=(512, 512), maxworkers=2)
"""
OUTLIERS = "--detect", "outliers"


def frame(side, seed=0):
    light = draw_tissue()[:1024, :1024].mean(axis=-1) * 12 + 100
    light = np.pad(light, (0, side), "symmetric")[:side, :side]
    counts = np.random.default_rng(seed).poisson(light).astype(np.uint16)
    return add_faults(counts, "hot", 0.001, seed)


def seconds(folder, *command, repeats=3, **environment):
    """The best of a few runs. The command writes below `folder / "out"`."""
    times = []
    for _ in range(repeats):
        shutil.rmtree(folder / "out", ignore_errors=True)
        (folder / "out").mkdir()
        os.sync()
        started = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
        times.append(time.perf_counter() - started)
    return min(times)


def row(name, ours, peer, target):
    return name, ours, peer, ours / peer, target


def one(folder):
    tifffile.imwrite(source := folder / "a.tif", frame(512))
    peer = seconds(folder, sys.executable, "-c", MEDIAN, source, folder / "out", repeats=7)
    for dest in ("a.zarr", "a.ome.tif"):
        ours = seconds(folder, *DENOISE, source, folder / "out" / dest, *OUTLIERS, repeats=7)
        yield row(f"One 512x512 TIFF to {dest[1:]}; tifffile and SciPy's median", ours, peer, 2)


def batch(folder):
    frames, sources = frame(2048), [folder / f"{number}.tif" for number in range(200)]
    for number, source in enumerate(sources):
        tifffile.imwrite(source, frames[7 * number :, 5 * number :][:512, :512])
    peer = seconds(folder, sys.executable, "-c", MEDIAN, *sources, folder / "out", repeats=2)
    for suffix in (".zarr", ".ome.tif"):
        ours = seconds(folder, *DENOISE, *sources, folder / "out", "--suffix", suffix, *OUTLIERS)
        yield row(f"200 of them to {suffix}; the same in a loop", ours, peer, 0.6)


def stack(folder):
    planes = np.array([frame(2048, seed) for seed in range(4)] * 12)
    tifffile.imwrite(source := folder / "a.tif", planes, imagej=True, metadata={"axes": "ZYX"})
    dest = folder / "out" / "a.ome.tif"
    peer = seconds(folder, sys.executable, "-c", DEFLATE, source, dest, repeats=2)
    ours = seconds(folder, *DENOISE, source, dest, *OUTLIERS, repeats=2)
    yield row("48 x 2048 x 2048 to .ome.tif; tifffile's deflate copy", ours, peer, 2)


def planes(folder):
    plane = np.tile(frame(2048), (8, 8))
    small = plane.reshape(64, 256, 64, 256).swapaxes(1, 2).reshape(-1, 256, 256)
    zarr.create_array(folder / "large.zarr", data=plane, chunks=(1024, 1024))
    zarr.create_array(folder / "a.zarr", data=small, chunks=(1, 256, 256), dimension_names=[*"zyx"])
    ours, peer = (
        seconds(folder, *DENOISE, folder / name, folder / "out" / "a.zarr", *OUTLIERS, repeats=2)
        for name in ("a.zarr", "large.zarr")
    )
    yield row("4096 planes of 256x256; one plane of as many pixels", ours, peer, 1.25)


def cold(folder):
    tifffile.imwrite(source := folder / "a.tif", frame(512))
    tifffile.imwrite(salted := folder / "b.tif", add_faults(frame(512), "salt-and-pepper", 0.2))
    for number, (path, flags) in enumerate(((salted, ()), (source, OUTLIERS))):
        command = *DENOISE, path, folder / "out" / "a.zarr", *flags
        cache = {"NUMBA_CACHE_DIR": str(folder / f"cache{number}")}
        first, later = (seconds(folder, *command, repeats=1, **cache) for _ in range(2))
        yield row(f"First run, {flags[-1] if flags else 'extremes'}; the second", first, later, "")


def main():
    jobs = {job.__name__: job for job in (one, batch, stack, planes, cold)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", nargs="+", choices=jobs, default=list(jobs))

    def rows():
        yield "Job; beside", "Seconds", "Beside", "Ratio", "Aim"
        for name in parser.parse_args().only:
            with tempfile.TemporaryDirectory() as folder:
                yield from jobs[name](Path(folder))

    print_table(rows())


if __name__ == "__main__":
    main()
