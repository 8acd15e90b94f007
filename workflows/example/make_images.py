"""Write the two noisy images that samples.csv lists: python make_images.py FOLDER"""

import sys
from pathlib import Path

import numpy as np
import tifffile

from t2ff_dask.evaluation import add_noise


def spots(rng, shape, count=40):
    """Soft blobs between 0 and 1."""
    y, x = np.indices(shape)
    field = np.zeros(shape)
    for row, column, size in rng.uniform((0, 0, 5), (*shape, 22), (count, 3)):
        field += np.exp(-((y - row) ** 2 + (x - column) ** 2) / (2 * size**2))
    return field / field.max()


def main(folder):
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(0)
    photo = (30 + 200 * spots(rng, (300, 400))).astype(np.uint8)
    tifffile.imwrite(folder / "photo.tif", add_noise(photo, 0.3))

    light = [100 + 2500 * spots(rng, (256, 256)) for _ in range(2)]
    stack = rng.poisson(light).astype(np.uint16)
    stack[:, rng.random(stack.shape[1:]) < 0.002] += 3000
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.325, "PhysicalSizeY": 0.325}
    tifffile.imwrite(folder / "hot pixels.ome.tif", stack, metadata=metadata)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
