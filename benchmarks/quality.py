"""Mean PSNR of the three methods and of biharmonic inpainting.

    python benchmarks/quality.py [IMAGE...]

Without arguments it uses ten photographs that ship with scikit-image. Of each file it takes the
middle 512x512 of the first plane.
"""

import sys

import imagecodecs
import numpy as np
from skimage import color, data, restoration

import t2ff_dask as t2ff
from t2ff_dask.evaluation import add_noise, psnr

PHOTOGRAPHS = "camera astronaut coins coffee chelsea rocket brick grass gravel moon"
METHODS = ("paper", "standard", "best")


def photograph(name):
    image = getattr(data, name)()
    return image if image.ndim == 2 else np.rint(color.rgb2gray(image) * 255).astype(np.uint8)


def plane_of(path):
    image = imagecodecs.imread(path)
    while image.ndim > 2:
        image = image.take(0, np.argmin(image.shape))
    top, left = (max(side // 2 - 256, 0) for side in image.shape)
    return image[top : top + 512, left : left + 512]


def scores(clean, density):
    """Inpainting is told exactly which pixels are noise; our methods have to find them."""
    noisy = add_noise(clean, density)
    results = [t2ff.denoise(noisy, method=method) for method in METHODS]
    inpainted = restoration.inpaint_biharmonic(noisy.astype(np.float64), noisy != clean)
    return [psnr(clean, result) for result in (*results, np.rint(inpainted).astype(clean.dtype))]


def main(paths):
    images = [*map(plane_of, paths)] or [*map(photograph, PHOTOGRAPHS.split())]
    print(f"| Noise | {' | '.join(f'`{method}`' for method in METHODS)} | Biharmonic |", end="")
    print(" Least gain of `best` over `standard` |\n|---|--:|--:|--:|--:|--:|")
    for density in (0.2, 0.5, 0.8):
        table = np.array([scores(image, density) for image in images])
        means = " | ".join(f"{mean:.2f}" for mean in table.mean(axis=0))
        print(f"| {density:.0%} | {means} | {(table[:, 2] - table[:, 1]).min():+.2f} |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
