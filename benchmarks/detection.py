"""What detection changes on real files, beside the medians and the usual hot-pixel rules.

    python benchmarks/detection.py FOLDER

FOLDER holds the public files that docs/detection.md lists, in micro/ and geo/.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import tifffile
from scipy import ndimage

import t2ff_dask as t2ff
from t2ff_dask.evaluation import add_noise, psnr

RING = np.arange(9).reshape(3, 3) != 4
# ImageJ's disc of radius 2 is the 5x5 square less its corners.
DISC = np.add.outer(*[np.arange(-2, 3) ** 2] * 2) <= 5
TRUE_EXTREMES = ("micro/fluor_palette_comet.tif", "geo/landsat7_rgba.tif")
SPIKY = ("micro/hot_neutron_wood.tif", "micro/hot_neutron_wood_dark.tif")
CONTROLS = (
    "micro/fluor_12bit_bigendian_speckles.tif",
    "geo/cog_scene_uint16.tif",
    "micro/imagej_spots_zyx.tif",
    "micro/hot_imc_raw.ome.tiff",
)


def imagej(image, threshold):
    median = ndimage.median_filter(image, footprint=DISC, axes=(-2, -1), mode="nearest")
    return np.where(image.astype(float) - median > threshold, median, image)


def steinbock(image):
    top = ndimage.maximum_filter(image, footprint=RING, axes=(-2, -1), mode="mirror")
    return np.where(image.astype(float) - top > 50, top, image)


RULES = {
    "t2ff": lambda image: t2ff.denoise(image, detect="outliers"),
    "ImageJ, 50": lambda image: imagej(image, 50),
    "ImageJ, 1000": lambda image: imagej(image, 1000),
    "steinbock": steinbock,
}


def table(header, rows):
    print(f"\n| {' | '.join(header)} |\n|---|{'--:|' * (len(header) - 1)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def clean_files(folder):
    for path in sorted([*folder.glob("micro/*.tif*"), *folder.glob("geo/*.tif")]):
        image = tifffile.imread(path)
        if image.size < 2**25:
            result = t2ff.denoise(
                image, axes=(0, 1) if 1 < image.shape[-1] < 8 < len(image) else None
            )
            changed = np.count_nonzero((result != image) & np.isfinite(image))
            yield path.name, str(changed), f"{changed / image.size:.3%}"


def noisy_files(folder):
    for name in TRUE_EXTREMES:
        clean = np.atleast_3d(tifffile.imread(folder / name))[..., 0]
        for density in (0.05, 0.2, 0.5):
            noisy = add_noise(clean, density)
            median = max(psnr(clean, ndimage.median_filter(noisy, side)) for side in (3, 5))
            told = t2ff.denoise(noisy, bad_pixels=noisy != clean)
            figures = psnr(clean, t2ff.denoise(noisy)), median, psnr(clean, told)
            yield Path(name).name, f"{density:.0%}", *(f"{figure:.1f}" for figure in figures)


def spikes_removed(image, result):
    """A spike tops its 8 neighbours by 3 times their range, or 3 times the image's median range."""
    top = ndimage.maximum_filter(image.astype(float), footprint=RING, mode="mirror")
    spread = top - ndimage.minimum_filter(image, footprint=RING, mode="mirror")
    spikes = image - top > 3 * np.maximum(spread, np.median(spread))
    return f"{np.count_nonzero((result - top <= np.median(spread))[spikes])} of {spikes.sum()}"


def spot_field(peak=500, background=100, sigma=0.9):
    generator, (y, x) = np.random.default_rng(0), np.indices((16, 16))
    centres = 7.5 + generator.uniform(-0.5, 0.5, (2, 32, 32, 1, 1))
    spots = peak * np.exp(-((y - centres[0]) ** 2 + (x - centres[1]) ** 2) / (2 * sigma**2))
    field = spots.transpose(0, 2, 1, 3).reshape(512, 512)
    return generator.poisson(field + background).astype(np.uint16), field.sum()


def hot_pixels(folder):
    for name in SPIKY + CONTROLS:
        image = tifffile.imread(folder / name)
        results = [rule(image) for rule in RULES.values()]
        if name in SPIKY:
            yield f"{Path(name).name}: spikes removed", *(spikes_removed(image, r) for r in results)
        yield f"{Path(name).name}: changed", *(f"{np.mean(r != image):.4%}" for r in results)
    image, flux = spot_field()
    lost = [
        (image.sum(dtype=float) - rule(image).sum(dtype=float)) / flux for rule in RULES.values()
    ]
    yield "Spots of sigma 0.9 px: flux lost", *(f"{share:.2%}" for share in lost)


def main(folder):
    warnings.simplefilter("ignore", t2ff.errors.T2ffWarning)
    table(("Clean file", "Changed", "Share"), clean_files(folder))
    table(("File", "Noise", "`standard`", "Better median", "Noise known"), noisy_files(folder))
    table(("", *RULES), hot_pixels(folder))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) == 2 else sys.exit(__doc__))
