"""Mosaics, holes, fill values and channels last, through every entry point."""

import warnings

import dask.array as da
import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr

import t2ff_dask as t2ff
from t2ff_dask.errors import T2ffWarning

FILL = np.float32(-3.4e38)


def stored(report, dest):
    return zarr.open_group(dest)[report.provenance["images"][0]["path"]][:].squeeze()


def as_tiff(folder, pixels):
    tifffile.imwrite(folder / "in.ome.tif", pixels, metadata={"axes": "YX"})
    return folder / "in.ome.tif"


@pytest.fixture
def mosaic(noisy):
    pixels = noisy((421, 433), density=0.04).astype(np.uint16)
    gains = np.tile(np.array([[3, 9], [9, 5]], np.uint16), pixels.shape)[:421, :433]
    return pixels * gains


def test_a_mosaic_is_the_same_in_odd_blocks(tmp_path, mosaic, dest):
    expected, mask = t2ff.denoise(mosaic, bayer=True, return_mask=True)
    lazy = t2ff.denoise(xr.DataArray(da.from_array(mosaic, (201, 77))), bayer=True)
    np.testing.assert_array_equal(lazy, expected)
    report = t2ff.process(as_tiff(tmp_path, mosaic), dest, bayer=True, chunks=51, block_size=153)
    np.testing.assert_array_equal(stored(report, dest), expected)
    by_phase = [mask[row::2, column::2].sum() for row in (0, 1) for column in (0, 1)]
    assert report.provenance["images"][0]["repaired_per_channel"] == by_phase
    assert any("pyramid" in note for note in report.notes)


def test_inspect_and_a_run_notice_a_mosaic(tmp_path, mosaic, dest):
    source = as_tiff(tmp_path, mosaic)
    found = t2ff.inspect(source)
    assert "--bayer" in found.command and "mosaic" in found.warnings[0]
    channels = found.images[0]["channels"]
    assert [channel["salt"] for channel in channels] == [765, 2295, 2295, 1275]
    assert channels[1]["name"] == "top right"
    with pytest.warns(T2ffWarning, match="--bayer"):
        t2ff.process(source, dest)


@pytest.fixture
def holed(noisy):
    pixels = noisy((300, 420), density=0).astype(np.float32)
    pixels[:, :30] = pixels[125:130, 126:131] = np.nan
    pixels[255:257, 255:257] = pixels[50:56, 125:131] = FILL
    return pixels


@pytest.mark.filterwarnings("ignore:.*fill values")
def test_a_run_counts_holes_filled_and_kept(tmp_path, holed, dest, small_blocks):
    expected = t2ff.denoise(holed, repair_holes=True)
    np.testing.assert_array_equal(
        t2ff.denoise(da.from_array(holed, 128), repair_holes=True), expected
    )
    report = t2ff.process(as_tiff(tmp_path, holed), dest, repair_holes=True, **small_blocks)
    np.testing.assert_array_equal(stored(report, dest), expected)
    assert (report.provenance["holes_filled"], report.provenance["holes_kept"]) == (29, 9036)
    assert any("29 pixels" in note and "9,036" in note for note in report.notes)


def test_an_array_with_no_hole_to_fill_says_so(holed):
    with pytest.warns(T2ffWarning, match="Filled 0 pixels .* kept 9,000"):
        t2ff.denoise(holed[:, :100], repair_holes=True)


def test_fill_values_that_the_sample_misses(tmp_path, dest):
    pixels = np.full((1100, 1100), 0.5, np.float32)
    pixels[1096:1098, 4:7] = FILL
    expected = pixels.copy()
    pixels[1097, 7] = 1
    source = as_tiff(tmp_path, pixels)
    assert t2ff.inspect(source).warnings == ()
    for array in (pixels, da.from_array(pixels, 600)):
        with pytest.warns(T2ffWarning, match="fill values"):
            np.testing.assert_allclose(np.asarray(t2ff.denoise(array)), expected, 1e-6)
    with pytest.warns(T2ffWarning, match="fill values"):
        report = t2ff.process(source, dest)
    half = zarr.open_group(dest)[report.provenance["images"][0]["levels"][0]["path"]][:].squeeze()
    np.testing.assert_allclose(half[548, 1:5], [0.5, FILL, 0.5, 0.5], 1e-6)


@pytest.mark.parametrize("shape", [(40, 52, 2), (40, 52, 5), (40, 52, 7), (2, 40, 52, 4)])
def test_a_short_last_axis_is_channels(noisy, shape):
    pixels = noisy(shape)
    expected = t2ff.denoise(pixels, axes=(-3, -2))
    assert not np.isin(expected, (0, 255)).any()
    for array in (pixels, da.from_array(pixels, (*shape[:-1], 1))):
        with pytest.warns(T2ffWarning, match="taken for channels"):
            np.testing.assert_array_equal(np.asarray(t2ff.denoise(array)), expected)


def test_only_a_doubtful_guess_is_said(noisy):
    with pytest.warns(T2ffWarning, match="taken for x"):
        t2ff.denoise(noisy((60, 60, 25)))
    with warnings.catch_warnings(action="error"):
        for shape in ((40, 52, 3), (40, 52, 4), (5, 40, 52), (70, 52, 40)):
            t2ff.denoise(noisy(shape))
        t2ff.denoise(xr.DataArray(noisy((40, 52, 5)), dims=("y", "x", "band")))


@pytest.mark.parametrize("shape", [(40, 52, 4), (2, 40, 52, 4)])
def test_a_guessed_alpha_is_said(noisy, shape):
    pixels = noisy(shape)
    pixels[..., :20, 3], pixels[..., 20:, 3] = 0, 255
    for array in (pixels, da.from_array(pixels, (*shape[:-1], 1))):
        with pytest.warns(T2ffWarning) as said:
            result = np.asarray(t2ff.denoise(array))
        assert any("alpha" in str(each.message) for each in said)
        np.testing.assert_array_equal(result[..., :20, :], pixels[..., :20, :])
        assert not np.isin(result[..., 20:, :3], (0, 255)).any()
