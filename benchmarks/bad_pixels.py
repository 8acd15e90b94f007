"""How much of a sensor's faults a learned map holds, and how many sound pixels.

    python benchmarks/bad_pixels.py

The scenes are scikit-image's pictures. A moving scene shows another part in each frame.
"""

import warnings

import numpy as np
from scipy import ndimage
from skimage import color, data

import t2ff_dask as t2ff

SIDE, SIGMA = 256, 30.0
PICTURES = ("camera", "moon", "coins", "cell", "brick", "immunohistochemistry")


def picture(name):
    """About 12 bits, so that SIGMA is 1 % of the range."""
    image = getattr(data, name)()
    return 500 + 12.0 * (255 * color.rgb2gray(image) if image.ndim == 3 else image)


def fields(scene, count, rng):
    corners = rng.integers(0, np.subtract(scene.shape, SIDE), (count, 2))
    return np.stack([scene[y : y + SIDE, x : x + SIDE] for y, x in corners])


def drifting(scene, count, rng):
    return np.stack([scene[n : n + SIDE, n : n + SIDE] for n in range(count)])


def still(scene, count, rng):
    return fields(scene, 1, rng).repeat(count, 0)


def darks(scene, count, rng):
    return np.full((count, SIDE, SIDE), 500.0)


def scattered(rng, share=0.002):
    return rng.random((SIDE, SIDE)) < share


def off_by(sigmas, shape=scattered, signs=(-1, 1)):
    def spoil(frames, rng):
        bad = shape(rng)
        frames += bad * sigmas * SIGMA * rng.choice(signs, bad.shape)
        return bad

    return spoil


def clusters(rng):
    bad = ndimage.binary_dilation(scattered(rng, 0.0003), np.ones((3, 3)))
    bad[:, 100], bad[:, 200:202] = True, True
    return bad


def stuck(frames, rng):
    bad = scattered(rng)
    frames[:, bad] = np.median(frames[:, bad], axis=0)
    return bad


def flickering(frames, rng):
    bad = scattered(rng)
    frames[:, bad] += 20 * SIGMA * (rng.random(frames[:, bad].shape) < 0.3)
    return bad


CASES = (
    ("40 fields", fields, 40, "Off by 3 sigmas", off_by(3)),
    ("40 frames, drifting 1 px each", drifting, 40, "Off by 3 sigmas", off_by(3)),
    ("40 darks", darks, 40, "Off by 1.5 sigmas", off_by(1.5)),
    ("40 fields", fields, 40, "3x3 clusters and columns, 5 sigmas", off_by(5, clusters, [1])),
    ("40 fields", fields, 40, "The same, 50 sigmas", off_by(50, clusters, [1])),
    ("40 fields", fields, 40, "Stuck at the scene's median", stuck),
    ("40 fields", fields, 40, "20 sigmas in 30 % of frames", flickering),
    ("8 still frames", still, 8, "Hot by 50 sigmas", off_by(50, signs=[1])),
    ("8 darks", darks, 8, "Off by 5 sigmas", off_by(5)),
)


def score(film, count, spoil, seed, name):
    """The shares of bad and of sound pixels in the map, and whether there was a warning."""
    rng = np.random.default_rng(seed)
    frames = film(picture(name), count, rng)
    frames += rng.normal(0, SIGMA, frames.shape)
    frames += 3000 * (rng.random(frames.shape) < 0.001)  # passing hits
    bad = spoil(frames, rng)
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always")
        found = t2ff.find_bad_pixels(frames.round().astype(np.uint16))
    return found[bad].mean(), found[~bad].mean(), bool(warned)


def main():
    print("| Frames | Fault | Found, mean | Worst | False per million, mean | Worst | Warned |")
    print("|---|---|--:|--:|--:|--:|--:|")
    for label, film, count, fault, spoil in CASES:
        scores = [score(film, count, spoil, *each) for each in enumerate(PICTURES)]
        found, false, warned = np.transpose(scores)
        print(
            f"| {label} | {fault} | {100 * found.mean():.1f} % | {100 * found.min():.1f} % | "
            f"{1e6 * false.mean():.0f} | {1e6 * false.max():.0f} | "
            f"{warned.sum():.0f} of {len(warned)} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
