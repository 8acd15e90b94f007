"""Sensor faults, added to real pictures and found in real frames, beside the usual tools.

    python benchmarks/faults.py FOLDER

FOLDER holds the public files named below. ImageJ's and steinbock's rules get the setting that suits
each picture best, chosen by looking at the truth. t2ff and astroscrappy get none.
"""

import sys
import warnings
from pathlib import Path

import astroscrappy
import numpy as np
from detection import table
from scipy import ndimage

import t2ff_dask as t2ff
from t2ff_dask.evaluation import add_faults, psnr
from t2ff_dask.evaluation._rules import tuned_imagej, tuned_steinbock

PICTURES = (
    "micro/fluor_12bit_bigendian_speckles.tif",
    "micro/fluor_lzw.tif",
    "micro/hot_neutron_wood.tif",
    "micro/wsi_cmu1_jpeg.svs",
    "geo/cog_scene_uint16.tif",
    "geo/cog_gcps_uint16.tif",
    "geo/landsat7_6band.tif",
    "faults/galileo_C0532836239R.IMG",
)
CASES = (
    *(("hot", density) for density in (0.001, 0.01, 0.05)),
    ("dead", 0.01),
    *(("random", density) for density in (0.05, 0.2, 0.4)),
    ("bit-errors", 0.02),
    ("stuck-columns", 0.03),
    ("lost-lines", 0.03),
    ("tracks", 0.005),
)
SIDE = 320


def first_plane(path):
    image = t2ff.read(path)
    return image.isel({dim: 0 for dim in image.dims if dim not in ("y", "x")}).values


def middle(plane):
    top, left = ((length - SIDE) // 2 for length in plane.shape)
    return plane[top : top + SIDE, left : left + SIDE]


def scrappy(image):
    """Without a saturation level, which would protect the hits that reach it."""
    return astroscrappy.detect_cosmics(image.astype(np.float32), satlevel=np.inf)[1]


def scores(clean, kind, density, seed):
    damaged = add_faults(clean, kind, density, seed)
    truth = damaged[None], clean[None], np.ones((1, *clean.shape), bool)
    results = (
        damaged,
        t2ff.denoise(damaged, detect="cosmic-rays" if kind == "tracks" else "outliers"),
        t2ff.denoise(damaged, detect="auto"),
        tuned_imagej(*truth)(damaged),
        tuned_steinbock(*truth)(damaged),
        scrappy(damaged),
    )
    return [psnr(clean, result, data_range=float(np.ptp(clean))) for result in results]


def added_faults(folder):
    cleans = [middle(first_plane(folder / name)) for name in PICTURES]
    for kind, density in CASES:
        rows = np.array([scores(clean, kind, density, seed) for seed, clean in enumerate(cleans)])
        lost = np.count_nonzero(rows[:, 3:].max(axis=1) > rows[:, 1])
        yield f"{kind}, {100 * density:g} %", *(f"{mean:.1f}" for mean in rows.mean(0)), str(lost)


def dark_frame(folder):
    """Its truth is flat. A plain spike stands 100 counts above it, or about 15 sigmas."""
    image = first_plane(folder / "faults/hot_neutron_dense_dark.tif")
    level = np.median(image)
    flat = np.full((1, *image.shape), level), np.ones((1, *image.shape), bool)
    for name, result in {
        "As stored": image,
        "t2ff `outliers`": t2ff.denoise(image, detect="outliers"),
        "3x3 median": ndimage.median_filter(image, 3),
        "ImageJ, tuned": tuned_imagej(image[None], *flat)(image),
        "steinbock, tuned": tuned_steinbock(image[None], *flat)(image),
        "astroscrappy": scrappy(image),
    }.items():
        gone = np.mean(result[image > level + 100] < level + 50)
        yield name, f"{gone:.1%}", f"{result.std():.1f}", f"{np.mean(result != image):.1%}"


def real_tracks(folder):
    image = first_plane(folder / "faults/cosmic_rays_gmos.fits").astype(np.float32)
    theirs, cleaned = astroscrappy.detect_cosmics(image)
    ours = t2ff.denoise(image, detect="cosmic-rays") != image
    for name, found in {"All": theirs, "100 counts high": theirs & (image - cleaned > 100)}.items():
        yield name, str(found.sum()), f"{ours[found].mean():.0%}"
    apart = ~ndimage.binary_dilation(theirs, iterations=2)
    yield "None within 2 pixels", str(apart.sum()), f"{ours[apart].mean():.2%}"


def main(folder):
    warnings.simplefilter("ignore")
    peers = "ImageJ, tuned", "steinbock, tuned", "astroscrappy"
    table(("Fault", "Input", "t2ff", "`auto`", *peers, "Pictures lost"), added_faults(folder))
    table(("Dense dark frame", "Spikes gone", "Spread left", "Changed"), dark_frame(folder))
    table(("astroscrappy's pixels on GMOS", "Count", "Repaired by t2ff"), real_tracks(folder))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__))
