import numpy as np
import pytest
from scipy import ndimage

from t2ff_dask.filter._block import filter_block
from t2ff_dask.filter.model._layout import resolve_layout
from t2ff_dask.filter.model._options import Options
from t2ff_dask.filter.survey._survey import sample_windows, settle


class Bench:
    """The filter without dask, and pictures to try it on."""

    @staticmethod
    def settle(image, dims=None, valid=None, **options):
        options = Options(**options)
        layout = resolve_layout(image.shape, image.dtype, options, dims=dims)
        keys = sample_windows(layout)
        samples = [(image[key], None if valid is None else valid[key]) for key in keys]
        return settle(layout, options, samples)

    def run(self, image, valid=None, **options):
        return filter_block(image, self.settle(image, valid=valid, **options), valid=valid)

    def denoise(self, image, **options):
        return self.run(image, **options).image

    @staticmethod
    def assert_core_equals_whole(image, resolved, corner, side):
        whole, halo = filter_block(image, resolved), resolved.halo
        origin = [max(start - halo, 0) for start in corner]
        box = tuple(slice(o, c + side + halo) for o, c in zip(origin, corner, strict=True))
        core = tuple(slice(c - o, c - o + side) for o, c in zip(origin, corner, strict=True))
        part = filter_block(image[box], resolved, origin, core=core)
        for actual, expected in zip(part, whole, strict=True):
            assert actual.tobytes() == expected[box][core].tobytes()

    @staticmethod
    def scene(shape=(128, 128), low=20, high=235, dtype=np.uint8, seed=0):
        """Soft shapes, sharp edges, stripes and a little grain."""
        generator = np.random.default_rng(seed)
        soft = ndimage.gaussian_filter(generator.normal(size=shape), 6, mode="wrap")
        soft /= soft.std() + 1e-12
        y, x = np.indices(shape)
        picture = soft + (soft > 0.3) + 0.4 * np.sin(0.9 * x + 0.5 * y) * (soft < -0.5)
        picture += generator.normal(0, 0.03, shape)
        picture = (picture - picture.min()) / (np.ptp(picture) + 1e-12)
        return (low + picture * (float(high) - float(low))).astype(dtype)

    @staticmethod
    def spoil(image, density, pepper=0, salt=255, seed=1):
        """Half pepper and half salt, or all of one when the other is None."""
        draw, noisy = np.random.default_rng(seed).random(image.shape), image.copy()
        noisy[draw < density] = salt if pepper is None else pepper
        noisy[draw < density / 2] = pepper if salt is None else salt
        return noisy

    @staticmethod
    def error(a, b):
        """Root mean square."""
        return float(np.sqrt(np.mean((a.astype(np.float64) - b.astype(np.float64)) ** 2)))

    def median_error(self, clean, noisy):
        return min(self.error(clean, ndimage.median_filter(noisy, side)) for side in (3, 5))


@pytest.fixture(scope="session")
def bench():
    return Bench()
