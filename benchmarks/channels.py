"""What `cross_channel=True` gains, and what it costs.

    python benchmarks/channels.py psnr [FILE...]
    python benchmarks/channels.py time

`psnr` adds salt and pepper to scikit-image's colour pictures, and to the middle of each 8-bit FILE.
None of these pictures was used to fit the constants. `time` needs an idle machine.
"""

import sys
import time
from pathlib import Path

import numpy as np
import skimage.data
import tifffile
from skimage.metrics import peak_signal_noise_ratio

import t2ff_dask as t2ff

METHODS, DENSITIES, SIDE = ("standard", "best"), (0.2, 0.5, 0.8), 768


def pictures(paths):
    """Names and (channel, y, x) arrays."""
    found = {
        "cat": skimage.data.chelsea(),
        "motorcycle": skimage.data.stereo_motorcycle()[0],
        "retina": skimage.data.retina(),
        "Hubble deep field": skimage.data.hubble_deep_field(),
        "immunohistochemistry": skimage.data.immunohistochemistry(),
    } | {Path(path).name: tifffile.imread(path) for path in paths}
    for name, image in found.items():
        image = np.moveaxis(image, np.argmin(image.shape), 0)
        top, left = (max((side - SIDE) // 2, 0) for side in image.shape[1:])
        yield name, np.ascontiguousarray(image[:, top : top + SIDE, left : left + SIDE])


def spoiled(clean, density):
    draw, top = np.random.default_rng(0).random(clean.shape), np.iinfo(clean.dtype).max
    return np.where(draw < density, (draw < density / 2) * top, clean).astype(clean.dtype)


def row(*cells):
    print("| " + " | ".join(cells) + " |", flush=True)


def psnr(paths):
    row("Picture", *(f"`{method}` {density:.0%}" for method in METHODS for density in DENSITIES))
    print("|---|" + "--:|" * len(METHODS) * len(DENSITIES))
    gains = []
    for name, clean in pictures(paths):
        scores = np.array(
            [
                [
                    peak_signal_noise_ratio(
                        clean,
                        t2ff.denoise(spoiled(clean, density), method=method, cross_channel=on),
                    )
                    for on in (False, True)
                ]
                for method in METHODS
                for density in DENSITIES
            ]
        )
        gains.append(scores[:, 1] - scores[:, 0])
        row(name, *(f"{guided:.1f} ({guided - alone:+.1f})" for alone, guided in scores))
    row("Mean gain", *(f"{gain:+.1f}" for gain in np.mean(gains, axis=0)))


def seconds(image, **options):
    times = []
    for _ in range(4):  # the first may compile
        start = time.perf_counter()
        t2ff.denoise(image, **options)
        times.append(time.perf_counter() - start)
    return min(times)


def mixed_bands(count, side):
    """uint16 bands that are mixtures of a stained tissue's three colours."""
    colours = np.tile(skimage.data.immunohistochemistry(), (4, 4, 1))[:side, :side] + 20.0
    weights = np.random.default_rng(0).dirichlet(np.ones(3), count)
    return np.einsum("bc,yxc->byx", 100 * weights, colours).astype(np.uint16, order="C")


def time_ratios():
    row("Shape", "Faults", *(f"`{method}`" for method in METHODS))
    print("|---|---|" + "--:|" * len(METHODS))
    for count, side in ((3, 512), (3, 2048), (6, 1024), (48, 256)):
        clean = mixed_bands(count, side)
        cases = [(density, "extremes") for density in (0.01, *DENSITIES)] + [(0.001, "outliers")]
        for density, detect in cases:
            noisy, ratios = spoiled(clean, density), []
            for method in METHODS:
                options = {"method": method, "detect": detect}
                ratios.append(
                    seconds(noisy, cross_channel=True, **options) / seconds(noisy, **options)
                )
            row(str(clean.shape), f"{density:.1%}, `{detect}`", *(f"{r:.1f}x" for r in ratios))


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["psnr", *paths]:
            psnr(paths)
        case ["time"]:
            time_ratios()
        case _:
            sys.exit(__doc__)
