import numpy as np
import pytest
import zarr

import t2ff_dask as t2ff
from t2ff_dask.pipeline.run._pyramid import box_means


def slow_means(pixels, factors, shape):
    boxes = (
        tuple(slice(i * f, (i + 1) * f) for i, f in zip(index, factors, strict=True))
        for index in np.ndindex(shape)
    )
    return np.array([pixels[box].mean(dtype=float) for box in boxes]).reshape(shape)


@pytest.mark.parametrize("dtype", ["uint8", "int16", "uint32", "float32"])
@pytest.mark.parametrize(("factors", "shape"), [((1, 2, 2), (3, 6, 7)), ((2, 3, 4), (1, 3, 3))])
def test_box_means(dtype, factors, shape):
    pixels = np.random.default_rng(0).integers(0, 256, (3, 11, 13)).astype(dtype)
    expected = slow_means(pixels, factors, shape)
    expected = expected if dtype == "float32" else np.rint(expected)
    np.testing.assert_allclose(box_means(pixels, factors, shape, None), expected, rtol=1e-6)


def test_nodata_is_left_out_and_never_made():
    pixels = np.array([[5, 5, 5, 9, 4, 6], [5, 5, 5, 7, 4, 6]], np.uint8)
    assert box_means(pixels, (2, 2), (1, 3), 5).tolist() == [[5, 8, 6]]
    floats = np.array([[np.nan, np.nan, np.inf, 3]], np.float32)
    np.testing.assert_array_equal(box_means(floats, (1, 2), (1, 2), None), [[np.nan, 3]])


def test_levels_are_made_from_the_clean_image(slide, dest):
    report = t2ff.process(slide[0], dest, chunks=32)
    entry, group = report.provenance["images"][0], zarr.open_group(dest)
    assert entry["levels"]
    finer = group[entry["path"]][:]
    np.testing.assert_array_equal(finer.squeeze(), t2ff.denoise(slide[1]))
    for level in entry["levels"]:
        pixels = group[level["path"]][:]
        np.testing.assert_array_equal(
            pixels, box_means(finer, level["factors"], pixels.shape, None)
        )
        finer = pixels
