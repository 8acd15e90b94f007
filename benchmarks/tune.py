"""Fit a method's constants to clean grey images, by damped Gauss-Newton steps.

    python benchmarks/tune.py standard|best IMAGE...

Prints new values for `DISTANCE_WEIGHTS` (filter/_fill.py) and `ROUNDS` (filter/_refine.py), or for
`CONSTANTS` (filter/_best.py). Never fit to the images that quality is reported on.
"""

import sys

import imagecodecs
import numpy as np

from t2ff_dask.filter._best import CONSTANTS, SIDES, continue_textures
from t2ff_dask.filter._fill import DISTANCE_WEIGHTS, fill
from t2ff_dask.filter._jit import VOID
from t2ff_dask.filter._reach import BEST_REACH, REFINE_REACH
from t2ff_dask.filter._refine import ROUNDS, refine
from t2ff_dask.filter._tile import trim

DENSITIES = (0.2, 0.5, 0.8)
RADIUS, ITERATIONS = 20, 5
PULL = 0.002  # towards the present constants: unchecked, they drift to large values that cancel


class Standard:
    crop = 256
    _values = np.concatenate([DISTANCE_WEIGHTS, *ROUNDS])
    _splits = np.cumsum([len(DISTANCE_WEIGHTS), *map(len, ROUNDS)])[:-1]
    # Weights and floors must stay positive, so they are fitted as logarithms.
    _logarithmic = np.isin(np.arange(len(_values)), [*range(_splits[0]), *_splits, *_splits + 1])
    start = np.where(_logarithmic, np.log(np.abs(_values) + 1e-9), _values)

    def constants(self, point):
        return np.split(np.where(self._logarithmic, np.exp(point), point), self._splits)

    def stages(self, point, clean, noisy, margin):
        distance_weights, *rounds = self.constants(point)
        halo = RADIUS + REFINE_REACH + margin
        state = np.pad(noisy.astype(np.uint8), halo, constant_values=VOID)
        values, state = fill(np.pad(clean, halo), state, RADIUS, RADIUS, 4.0, 0.0, distance_weights)
        refine(values, state, tuple(rounds))
        return trim(values, REFINE_REACH).copy(), trim(state, REFINE_REACH).copy()

    def restore(self, point, clean, noisy):
        return self.stages(point, clean, noisy, 0)[0]


class Best:
    crop = 128
    start = CONSTANTS.ravel()

    def constants(self, point):
        return point.reshape(CONSTANTS.shape)

    def restore(self, point, clean, noisy):
        tile = Standard().stages(Standard.start, clean, noisy, BEST_REACH)
        values = continue_textures(*tile, -BEST_REACH, -BEST_REACH, SIDES, self.constants(point))
        return trim(values, BEST_REACH)


def fit(method, cases):
    """Minimise the sum of relative squared errors, which is to maximise the mean PSNR."""

    def errors(point):
        return [(method.restore(point, clean, noisy) - clean)[noisy] for clean, noisy in cases]

    point = method.start
    for _ in range(ITERATIONS):
        sizes = [np.linalg.norm(error) for error in errors(point)]

        def residual(trial, sizes=sizes):
            parts = [error / size for error, size in zip(errors(trial), sizes, strict=True)]
            pull = np.sqrt(PULL * len(cases)) * (trial - method.start)
            return np.concatenate([*parts, pull], dtype="f4")

        now = residual(point)
        jacobian = np.array([(residual(point + 0.01 * e) - now) / 0.01 for e in np.eye(len(point))])
        curvature, slope = jacobian @ jacobian.T, jacobian @ now
        trials = [point] + [
            point - np.linalg.solve(curvature + damping * np.eye(len(point)), slope)
            for damping in (0.01, 0.1, 1, 10)
        ]
        point = min(trials, key=lambda trial: np.linalg.norm(residual(trial)))
    return point


def main(name, paths):
    method, generator, cases = (
        {"standard": Standard, "best": Best}[name](),
        np.random.default_rng(0),
        [],
    )
    for path in paths:
        image = imagecodecs.imread(path).astype(np.float32)
        top, left = (max((side - method.crop) // 2, 0) for side in image.shape)
        clean = image[top : top + method.crop, left : left + method.crop]
        cases += [(clean, generator.random(clean.shape) < density) for density in DENSITIES]
    for values in method.constants(fit(method, cases)):
        print([float(f"{value:.3g}") for value in values])


if __name__ == "__main__":
    if len(sys.argv) < 3:
        sys.exit(__doc__)
    main(sys.argv[1], sys.argv[2:])
