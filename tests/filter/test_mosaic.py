import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from t2ff_dask.filter import filter_block
from t2ff_dask.filter.model import PHASES


def mosaic(bench, shape=(121, 135), gains=((0.3, 1), (1, 0.55))):
    pattern = np.tile(gains, shape)[: shape[0], : shape[1]]
    return (bench.scene(shape, 400, 3500, np.float64) * pattern).astype(np.uint16)


def test_a_hot_red_pixel_is_repaired_to_red(bench):
    clean = np.tile(np.array([[600, 2000], [2000, 1100]], np.uint16), (32, 32))
    hot = clean.copy()
    hot[20, 30] += 800
    np.testing.assert_array_equal(bench.denoise(hot, detect="outliers", bayer=True), clean)


@pytest.mark.parametrize(
    "way", ["extremes", "outliers", "auto", "cosmic-rays", "map", "paper", "holes"]
)
def test_each_phase_is_its_own_picture(bench, way):
    noisy = bench.spoil(mosaic(bench), 0.02, 0, 4095)

    def options(key):
        return {
            "map": {"bad_pixels": noisy[key] == 0},
            "paper": {"method": "paper"},
            "holes": {"nodata": 0, "repair_holes": True},
        }.get(way, {"detect": way})

    result = bench.denoise(noisy, bayer=True, **options(...))
    assert (result != noisy).mean() > 0.005
    for row, column in PHASES:
        key = np.s_[row::2, column::2]
        np.testing.assert_array_equal(result[key], bench.denoise(noisy[key], **options(key)))


def test_levels_are_per_phase_even_in_a_sample_of_an_odd_size(bench):
    tops = np.tile([[255, 1023], [4095, 65535]], (1026, 1026))[:2051, :2051]
    draw = np.random.default_rng(0).random(tops.shape)
    image = np.where(draw < 0.02, tops, tops * (0.2 + draw / 50)).astype(np.uint16)
    assert [c.salt for c in bench.settle(image, bayer=True).channels] == [255, 1023, 4095, 65535]


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (9, 1), (2, 2), (3, 3)])
def test_mosaics_too_small_for_every_phase(bench, shape):
    image = np.full(shape, 90, np.uint8)
    np.testing.assert_array_equal(bench.denoise(image, bayer=True), image)


@pytest.mark.parametrize("way", ["extremes", "outliers", "auto", "map"])
@settings(max_examples=4)
@given(corner=st.tuples(st.integers(0, 340), st.integers(0, 360)), side=st.integers(1, 60))
def test_a_core_of_a_mosaic_equals_the_whole(bench, way, corner, side):
    image = bench.spoil(mosaic(bench, (341, 361)), 0.05, 0, 4095)
    options = {"bad_pixels": image == 0} if way == "map" else {"detect": way}
    resolved = bench.settle(image, bayer=True, max_window=7, **options)
    bench.assert_core_equals_whole(image, resolved, corner, side)


def test_a_mosaic_is_noticed(bench):
    generator = np.random.default_rng(0)
    for gains in (((0.3, 1), (1, 0.55)), ((1, 0.8), (0.9, 1)), ((0.6, 1), (1, 1))):
        image = generator.poisson(mosaic(bench, gains=gains)).astype(np.uint16)
        for each in (image, image[1:, :40], bench.spoil(image, 0.1, 0, 4095)):
            assert "--bayer" in bench.settle(each).warnings[0]
            assert bench.settle(each, bayer=True).warnings == ()


def test_other_pictures_are_no_mosaic(bench):
    generator, scene = np.random.default_rng(0), bench.scene(high=150)
    y, x = np.indices(scene.shape)
    grating = 120 + 50 * np.sin(2.2 * x) + 50 * np.sin(2.2 * y)
    grain = generator.integers(0, 255, scene.shape), generator.poisson(0.05, scene.shape)
    for picture in (scene, scene + y % 2 * 60, scene + x % 2 * 60, grating, *grain):
        assert not bench.settle(picture.astype(np.uint8)).undeclared_mosaic


def test_a_mask_keeps_its_place_in_a_mosaic(bench):
    noisy = bench.spoil(mosaic(bench), 0.1, 0, 4095)
    valid = np.indices(noisy.shape)[1] > 50
    result = filter_block(noisy, bench.settle(noisy, valid=valid, bayer=True), valid=valid).image
    np.testing.assert_array_equal(result != noisy, np.isin(noisy, (0, 4095)) & valid)
