"""Speed of the whole `denoise` call on one core, against SciPy's 3x3 median in the same run.

    python benchmarks/speed.py [--side 2048]

Exits 1 if a target is missed.
"""

import argparse
import sys
import time

import numpy as np
from scipy import ndimage
from skimage import data

import t2ff_dask as t2ff
from t2ff_dask.evaluation import add_noise

# Times the median's speed, by the share of noisy or hot pixels.
TARGETS = {"paper": {0.2: 20, 0.8: 20 / 3}, "standard": {0.2: 14, 0.8: 8 / 3}}
OUTLIERS_TARGETS = {0.001: 8, 0.05: 1}


def rate(run, image, repeats=5):
    """Megapixels a second, at best; the first run may compile."""
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        run(image)
        seconds.append(time.perf_counter() - start)
    return image.size / min(seconds) / 1e6


def median_rate(image):
    return rate(lambda pixels: ndimage.median_filter(pixels, size=3), image, 3)


def our_rate(image, repeats=5, **options):
    return rate(lambda pixels: t2ff.denoise(pixels, **options), image, repeats)


def row(name, ours, peer, target=None):
    """Print one line of the table; false if it misses its target."""
    met = target is None or ours >= target * peer
    goal = "" if target is None else f"{target:.3g}x" + ("" if met else " MISSED")
    print(f"| {name} | {ours:.3g} | {peer:.3g} | {ours / peer:.3g}x | {goal} |", flush=True)
    return met


def against_median(clean):
    for density in (0.2, 0.8):
        noisy = add_noise(clean, density)
        peer = median_rate(noisy)
        for method, target in TARGETS.items():
            name = f"`{method}`, {density:.0%} noise"
            yield row(name, our_rate(noisy, method=method), peer, target[density])
        yield row(
            f"`best`, {density:.0%} noise", our_rate(noisy[:512, :512], 2, method="best"), peer
        )
    yield row("`standard`, clean image", our_rate(clean), median_rate(clean))
    for share, target in OUTLIERS_TARGETS.items():
        generator = np.random.default_rng(0)
        frame = generator.poisson(clean * 8.0 + 100).astype(np.uint16)
        frame[generator.random(frame.shape) < share] += 5000
        ours = our_rate(frame, detect="outliers")
        yield row(f"`outliers`, uint16, {share:.1%} hot", ours, median_rate(frame), target)


def against_worst_noise(clean):
    """Areas with nothing to repair from must not cost more than 99 % noise does."""
    middle = slice(len(clean) // 8, -len(clean) // 8)
    for method in TARGETS:
        worst = our_rate(add_noise(clean, 0.99), 3, method=method)
        for name, area in (("black", np.zeros_like(clean)), ("all-noise", add_noise(clean, 1.0))):
            image = add_noise(clean, 0.2)
            image[middle, middle] = area[middle, middle]
            yield row(f"`{method}`, large {name} area", our_rate(image, 3, method=method), worst, 1)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=2048)
    side = parser.parse_args().side
    clean = np.clip(np.pad(data.camera(), (0, side), "symmetric")[:side, :side], 1, 254)
    met = []
    for peer, rows in (
        ("3x3 median", against_median),
        ("Same method at 99% noise", against_worst_noise),
    ):
        print(f"\n| Case | Mpx/s | {peer} | Ratio | Target |\n|---|--:|--:|--:|--:|")
        met += rows(clean)
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
