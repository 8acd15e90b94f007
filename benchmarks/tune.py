"""Fit the constants of `method="standard"` to clean images, by damped Gauss-Newton steps.

    python benchmarks/tune.py IMAGE...

Prints values for `DISTANCE_WEIGHTS` in filter/_fill.py and `ROUNDS` in filter/_refine.py. Never
fit to the images that quality is reported on.
"""

import sys

import imagecodecs
import numpy as np

from t2ff_dask.filter._fill import DISTANCE_WEIGHTS, fill
from t2ff_dask.filter._jit import VOID
from t2ff_dask.filter._reach import REFINE_REACH
from t2ff_dask.filter._refine import ROUNDS, refine

DENSITIES = (0.2, 0.5, 0.8)
CROP, RADIUS, ITERATIONS = 256, 20, 8
PULL = 0.003  # towards the present constants: unchecked, they drift to large values that cancel

START = np.concatenate([DISTANCE_WEIGHTS, *ROUNDS])
SPLITS = np.cumsum([len(DISTANCE_WEIGHTS), *map(len, ROUNDS)])[:-1]
# Weights and floors must stay positive, so they are fitted as logarithms.
LOGARITHMIC = np.zeros(len(START), bool)
LOGARITHMIC[: SPLITS[0]] = LOGARITHMIC[SPLITS] = LOGARITHMIC[SPLITS + 1] = True


def constants(point):
    return np.split(np.where(LOGARITHMIC, np.exp(point), point), SPLITS)


def errors(point, clean, noisy):
    distance_weights, *rounds = constants(point)
    halo = RADIUS + REFINE_REACH
    state = np.pad(noisy.astype(np.uint8), halo, constant_values=VOID)
    estimate, state = fill(np.pad(clean, halo), state, RADIUS, RADIUS, 4.0, 0.0, distance_weights)
    refine(estimate, state, tuple(rounds))
    return (estimate[REFINE_REACH:-REFINE_REACH, REFINE_REACH:-REFINE_REACH] - clean)[noisy]


def fit(cases):
    """Minimise the sum of relative squared errors, which is to maximise the mean PSNR."""
    point = home = np.where(LOGARITHMIC, np.log(np.abs(START) + 1e-9), START)
    for _ in range(ITERATIONS):
        sizes = [np.linalg.norm(errors(point, *case)) for case in cases]

        def residual(p, sizes=sizes):
            parts = [errors(p, *case) / size for case, size in zip(cases, sizes, strict=True)]
            return np.concatenate([*parts, np.sqrt(PULL * len(cases)) * (p - home)], dtype="f4")

        now = residual(point)
        jacobian = np.array([(residual(point + 0.01 * e) - now) / 0.01 for e in np.eye(len(point))])
        curvature, slope = jacobian @ jacobian.T, jacobian @ now
        trials = [point] + [
            point - np.linalg.solve(curvature + damping * np.eye(len(point)), slope)
            for damping in (0.01, 0.1, 1, 10)
        ]
        point = min(trials, key=lambda trial: np.linalg.norm(residual(trial)))
    return point


def main(paths):
    generator = np.random.default_rng(0)
    cases = []
    for path in paths:
        image = imagecodecs.imread(path).astype(np.float32)
        top, left = (max((side - CROP) // 2, 0) for side in image.shape)
        clean = image[top : top + CROP, left : left + CROP]
        cases += [(clean, generator.random(clean.shape) < density) for density in DENSITIES]
    for values in constants(fit(cases)):
        print([float(f"{value:.3g}") for value in values])


if __name__ == "__main__":
    main(sys.argv[1:] or sys.exit(__doc__))
