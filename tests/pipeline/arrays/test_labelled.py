import numpy as np
import pytest
import xarray as xr

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError, OptionError, T2ffWarning
from t2ff_dask.formats.model import Image
from t2ff_dask.pipeline.arrays import protected_like_process


@pytest.fixture
def scene(image):
    dims = ("y", "x")
    return xr.Dataset(
        {
            "red": (dims, image, {"units": "W"}),
            "green": (dims, image[::-1]),
            "quality": (dims, image, {"flag_masks": [1, 2]}),
            "lat": (dims, image),
            "time_bnds": (("time", "nv"), np.array([[0, 255]], np.uint8)),
            "crs": ((), 0),
        },
        coords={"x": np.arange(image.shape[1]) * 30.0},
        attrs={"title": "scene"},
    )


def test_labels_and_encoding_are_kept(scene, image):
    scene["red"].encoding["grid_mapping"] = "crs"
    clean, mask = scene["red"].chunk(128).t2ff.denoise(return_mask=True)
    assert clean.chunks == scene["red"].chunk(128).chunks
    assert clean.encoding == {"grid_mapping": "crs"}
    xr.testing.assert_identical(clean, scene["red"].copy(data=t2ff.denoise(image)))
    xr.testing.assert_equal(mask, clean != scene["red"])


def test_axes_are_found_by_name(image):
    cube = xr.DataArray(np.stack([image, image], axis=1), dims=("y", "time", "x"))
    np.testing.assert_array_equal(
        t2ff.denoise(cube)[:, 1], t2ff.denoise(cube.transpose("time", ...))[1]
    )


@pytest.mark.parametrize("attribute", ["_FillValue", "missing_value", "nodata"])
def test_the_fill_value_is_nodata(scene, image, attribute):
    with pytest.warns(UserWarning, match="repair_holes"):
        clean = t2ff.denoise(scene["red"].assign_attrs({attribute: np.uint8(0)})).values
    assert (clean[image == 0] == 0).all()
    assert (clean[image == 255] != 255).mean() > 0.99


def test_only_images_of_a_dataset_are_filtered(scene, image):
    before = scene.copy(deep=True)
    clean, masks = scene.t2ff.denoise(return_mask=True)
    assert set(masks) == {"red", "green"}
    np.testing.assert_array_equal(clean["red"], t2ff.denoise(image))
    xr.testing.assert_identical(clean.drop_vars(masks), scene.drop_vars(masks))
    xr.testing.assert_identical(scene, before)


def test_variables_can_be_chosen(scene):
    clean = t2ff.denoise(scene, variables="green")
    assert clean["red"].equals(scene["red"]) and not clean["green"].equals(scene["green"])
    with pytest.raises(OptionError, match="blue"):
        t2ff.denoise(scene, variables=["blue"])


def test_flags_are_refused(scene):
    with pytest.raises(InputError, match="flags"):
        t2ff.denoise(scene["quality"])
    with pytest.raises(InputError, match="No variable"):
        t2ff.denoise(scene[["quality", "crs"]])


@pytest.fixture
def bands(image):
    """Red, a scene-class band and an alpha that hides the top rows, all three noisy."""
    plane = image[:60, :70]
    alpha = np.where(np.arange(60)[:, None] < 9, 0, np.where(plane == 0, 1, 255))
    return np.stack([plane, plane[::-1], alpha.astype(plane.dtype)])


@pytest.mark.parametrize("lazy", [False, True])
def test_a_dataset_is_protected_as_its_file_is(bands, lazy, tmp_path):
    grid, described = ("band", "y", "x"), {"color_interpretation": "gray undefined alpha"}
    valid = (grid[1:], (np.indices(bands.shape[1:])[1] > 5).astype("u1"), {"flag_values": [0, 1]})
    unsigned = {"_Unsigned": "true", "missing_value": np.array([-1, 7], "i1")}
    dataset = xr.Dataset(
        {
            "image": (grid, bands, described | {"valid_mask": "valid"}),
            "signed": (grid[1:], bands[0].view("i1"), unsigned),
            "valid": valid,
            "orbit": (("pulse", "xyz"), bands[0, :, :3]),
        }
        | dict.fromkeys(["SCL", "QF1_VIIRS", "pixelQuality"], (grid[1:], bands[0])),
        {"band": ["B04", "SCL", "opacity"]},
    )
    dataset.to_netcdf(tmp_path / "in.nc")
    t2ff.process(tmp_path / "in.nc", tmp_path / "out.zarr")
    clean = (dataset.chunk(y=25, band=1) if lazy else dataset).t2ff.denoise().compute()
    stored = xr.open_zarr(tmp_path / "out.zarr", decode_cf=False)
    for name in dataset:
        np.testing.assert_array_equal(clean[name], stored[name], err_msg=name)
    assert [name for name in dataset if not clean[name].equals(dataset[name])] == [
        "image",
        "signed",
    ]
    changed = clean["image"].values != bands
    assert changed[0].any() and not (changed[1:].any() or changed[:, :9].any())
    assert not changed[..., :6].any()


def test_band_names_follow_a_selection(bands):
    named = {"long_name": ("B04", "SCL", "B08")}
    array = xr.DataArray(bands[[0, 0, 0]], {"band": [1, 2, 3]}, ("band", "y", "x"), attrs=named)
    part = array.sel(band=[2, 3])
    assert (part.t2ff.denoise() != part).any(["y", "x"]).values.tolist() == [False, True]
    classes = array.assign_coords(band=["B04", "SCL", "B08"]).sel(band="SCL")
    with pytest.warns(T2ffWarning, match="protected=False"):
        assert classes.t2ff.denoise().equals(classes)
    assert (classes.assign_coords(protected=False).t2ff.denoise().values != classes.values).any()


def test_protection_survives_cropping_and_selection(bands):
    array = xr.DataArray(bands, dims=("c", "u", "v")).chunk(u=25)
    image = Image("a", bands, array.dims, (1, 2), alpha=(0, 2), copied_channels=(1,))
    part = protected_like_process(array, image).isel(c=[1, 0], u=slice(4, 50)).transpose("u", ...)
    changed = (part.t2ff.denoise() != part).compute()
    assert changed.any(["u", "v"]).values.tolist() == [False, True] and not changed[:5].any()
