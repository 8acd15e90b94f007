import numpy as np
import pytest
import xarray as xr

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError, OptionError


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
