"""Fit a method's constants to clean grey images, by damped Gauss-Newton steps.

    python benchmarks/tune.py light|thorough|best IMAGE...

Prints new values for `LIGHT` (filter/_refine.py), for `DISTANCE_WEIGHTS` (filter/_fill.py) and
`THOROUGH`, or for `CONSTANTS` (filter/_best.py). Never fit to the images quality is reported on.
"""

import sys

import imagecodecs
import numpy as np

from t2ff_dask.filter._block import filter_block
from t2ff_dask.filter.model._layout import resolve_layout
from t2ff_dask.filter.model._options import Options
from t2ff_dask.filter.model._settings import Channel, Settings, Side
from t2ff_dask.filter.repair._best import CONSTANTS
from t2ff_dask.filter.repair._fill import DISTANCE_WEIGHTS
from t2ff_dask.filter.repair._refine import LIGHT, THOROUGH

ITERATIONS = 5
PULL = 0.001  # towards the present constants: unchecked, they drift to large values that cancel

# The method, densities and crop side; the arrays that the filter reads its constants from; and the
# entries that must stay positive, which are fitted as logarithms.
FITS = {
    "light": ("standard", (0.05, 0.2, 0.35), 256, (LIGHT,), [0, 1, 11, 12]),
    "thorough": (
        "standard",
        (0.5, 0.8),
        256,
        (DISTANCE_WEIGHTS, THOROUGH),
        [*range(6), 15, 16, 26, 27],
    ),
    "best": ("best", (0.2, 0.5, 0.8), 128, (CONSTANTS,), []),
}


def install(point, arrays, positive):
    values = point.copy()
    values[positive] = np.exp(values[positive])
    for array in arrays:
        array.flat, values = values[: array.size], values[array.size :]


def make_cases(paths, method, densities, crop):
    generator = np.random.default_rng(0)
    for path in paths:
        image = imagecodecs.imread(path).astype(np.float32)
        top, left = (max((side - crop) // 2, 0) for side in image.shape)
        clean = image[top : top + crop, left : left + crop]
        for density in densities:
            options = Options(method=method, bad_pixels=generator.random(clean.shape) < density)
            layout = resolve_layout(clean.shape, clean.dtype, options)
            yield clean, Settings(options, layout, (Channel(Side(density=density)),))


def fit(cases, arrays, positive):
    """Minimise the sum of relative squared errors, which is to maximise the mean PSNR."""

    def errors(point):
        install(point, arrays, positive)
        return [(filter_block(clean, s).image - clean)[s.options.bad_pixels] for clean, s in cases]

    point = start = np.concatenate([array.ravel() for array in arrays])
    start[positive] = np.log(start[positive])
    for _ in range(ITERATIONS):
        sizes = [np.linalg.norm(error) for error in errors(point)]

        def residual(trial, sizes=sizes):
            parts = [error / size for error, size in zip(errors(trial), sizes, strict=True)]
            pull = np.sqrt(PULL * len(cases)) * (trial - start)
            return np.concatenate([*parts, pull], dtype="f4")

        now = residual(point)
        jacobian = np.array([(residual(point + 0.01 * e) - now) / 0.01 for e in np.eye(len(point))])
        curvature, slope = jacobian @ jacobian.T, jacobian @ now
        trials = [point] + [
            point - np.linalg.solve(curvature + damping * np.eye(len(point)), slope)
            for damping in (0.01, 0.1, 1, 10)
        ]
        point = min(trials, key=lambda trial: np.linalg.norm(residual(trial)))
    install(point, arrays, positive)


def main(name, paths):
    *cases, arrays, positive = FITS[name]
    fit(list(make_cases(paths, *cases)), arrays, positive)
    for array in arrays:
        for row in np.atleast_2d(array):
            print([float(f"{value:.3g}") for value in row])


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2:])
