"""`read` gives any source as a lazy DataArray, which is filtered as `process` would."""

import warnings

import numpy as np
import pytest
import tifffile
import xarray as xr
from numpy.testing import assert_array_equal

import t2ff_dask as t2ff
from t2ff_dask.errors import OptionError, T2ffWarning
from t2ff_dask.evaluation import add_noise

NOISY = add_noise(np.random.default_rng(0).integers(90, 110, (4, 40, 50), np.uint8), 0.1)


def assert_filtered_like_process(source, dest, reading=None, **options):
    image = t2ff.read(source, **(reading or {}))
    report = t2ff.process(source, dest, **options)
    result = t2ff.open(dest)
    clean = image.t2ff.denoise(**{k: v for k, v in options.items() if k == "detect"})
    assert_array_equal(clean, result)
    return image, clean, report


def test_axes_coordinates_and_chosen_channels(tmp_path):
    path = tmp_path / "a.ome.tif"
    described = {"axes": "CYX", "PhysicalSizeX": 0.5, "Channel": {"Name": list("abcd")}}
    tifffile.imwrite(path, NOISY, photometric="minisblack", metadata=described)
    chosen = {"channels": ["b"]}
    image, clean, _ = assert_filtered_like_process(path, tmp_path / "o.zarr", chosen, **chosen)
    assert image.chunks and image.dims == ("c", "y", "x")
    assert (image.x.values[2], image.x.units) == (1, "micrometer")
    assert_array_equal(image.sel(c="c")[3:30:2, ::-1], NOISY[2, 3:30:2, ::-1])
    assert (clean != image).any(("y", "x")).values.tolist() == [False, True, False, False]
    assert_array_equal(image.sel(c="a")[5:].t2ff.denoise(), NOISY[0, 5:])


def test_alpha_hides_pixels_after_it_is_cropped_away(tmp_path):
    rgba = np.moveaxis(NOISY, 0, -1).copy()
    rgba[..., 3] = 255
    rgba[:20, :, 3] = 0
    tifffile.imwrite(tmp_path / "a.tif", rgba, photometric="rgb", extrasamples=["unassalpha"])
    image, _, _ = assert_filtered_like_process(tmp_path / "a.tif", tmp_path / "o.zarr")
    clean = image[10:, 5:, :3].t2ff.denoise().values
    assert_array_equal(clean[:10], rgba[10:20, 5:, :3])
    assert (clean[10:] != rgba[20:, 5:, :3]).any()


def test_a_geotiff_keeps_its_place_nodata_and_mask(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    pytest.importorskip("rioxarray")
    grid = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 51e5)}
    size = {"count": 2, "height": 40, "width": 50, "dtype": "uint8", "nodata": 100}
    with rasterio.open(tmp_path / "a.tif", "w", driver="GTiff", **grid, **size) as file:
        file.write(NOISY[:2])
        file.write_mask(np.indices((40, 50))[1] > 20)
    image, _, _ = assert_filtered_like_process(tmp_path / "a.tif", tmp_path / "o.zarr")
    assert_array_equal(image, NOISY[:2])
    crop = image[:, 10:, 10:].t2ff.denoise()
    assert (crop.rio.crs, crop.rio.nodata) == (grid["crs"], 100)
    assert crop.rio.transform() == grid["transform"] * rasterio.Affine.translation(10, 10)
    assert_array_equal(crop[..., :11], NOISY[:2, 10:, 10:21])


def test_other_variables_are_named(tmp_path):
    dataset = xr.Dataset({"red": (("y", "x"), NOISY[0]), "nir": (("y", "x"), NOISY[1])})
    dataset.to_zarr(tmp_path / "a.zarr", consolidated=False)
    with pytest.warns(T2ffWarning, match="1 of the source's 2 images is left out.*variable="):
        t2ff.read(tmp_path / "a.zarr")
    with warnings.catch_warnings(action="error", category=T2ffWarning):
        assert_array_equal(t2ff.read(tmp_path / "a.zarr", variable="red"), NOISY[0])


def test_a_stack_of_planes(tmp_path):
    for number, plane in enumerate(NOISY):
        tifffile.imwrite(tmp_path / f"z{number}.tif", plane)
    assert_array_equal(t2ff.read(tmp_path, stack=True), NOISY)


def test_an_array_is_refused():
    with pytest.raises(OptionError, match="not a path"):
        t2ff.read(NOISY)


@pytest.mark.filterwarnings("ignore::t2ff_dask.errors.T2ffWarning")
@pytest.mark.parametrize(
    "name",
    [
        "formats/zeiss_rgb_multichannel.czi",
        "formats/leica_xz.lif",
        "formats/nikon_cluster.nd2",
        "formats/ndtiff_12bit",
        "formats/ovule_zyx.h5",
        "formats/envi_aea.dat",
    ],
)
def test_public_files(public_data, tmp_path, name):
    assert_filtered_like_process(public_data / name, tmp_path / "o.zarr", detect="outliers")
