import ngff_zarr
import numpy as np
import pytest
import tifffile
import xarray as xr
import yaozarrs
import zarr

from t2ff_dask.errors import OptionError
from t2ff_dask.formats import open_result

CALIBRATED = {
    "axes": "TZCYX",
    "PhysicalSizeX": 0.25,
    "PhysicalSizeY": 0.5,
    "PhysicalSizeZ": 900,
    "PhysicalSizeZUnit": "nm",
    "TimeIncrement": 7,
    "Channel": {"Name": ["DAPI", "GFP <µ>"], "Color": [65535, -16776961]},
    "Plane": {"PositionX": [2.0] * 12, "PositionXUnit": ["mm"] * 12},
}


@pytest.mark.parametrize("version", [None, "0.4"])
def test_a_hyperstack_becomes_valid_ome_zarr(tmp_path, noise, convert, ome, version):
    image = noise((2, 3, 2, 41, 601), "uint16")
    tifffile.imwrite(tmp_path / "a.ome.tif", image, metadata=CALIBRATED)
    _, dest, [target] = convert(tmp_path / "a.ome.tif", ome_version=version, save_mask=True)
    yaozarrs.validate_zarr_store(dest)
    yaozarrs.validate_zarr_store(f"{dest}/repaired")
    assert zarr.open_group(dest, mode="r").metadata.zarr_format == (2 if version else 3)

    full, half, quarter = ngff_zarr.from_ngff_zarr(dest).images
    np.testing.assert_array_equal(full.data, image.swapaxes(1, 2), strict=True)
    assert (half.data.shape[-2:], quarter.data.shape[-2:]) == ((21, 301), (11, 151))
    assert [full.scale[dim] for dim in "tzyx"] == [7, 900, 0.5, 0.25]
    assert [full.axes_units[dim] for dim in "tzx"] == ["second", "nanometer", "micrometer"]
    assert (quarter.scale["x"], quarter.scale["t"]) == (1, 7)
    assert (full.translation["x"], quarter.translation["x"]) == (2000, 2000 + 1.5 * 0.25)

    channels = ome(dest)["omero"]["channels"]
    assert [(c["label"], c["color"]) for c in channels] == [
        ("DAPI", "0000FF"),
        ("GFP <µ>", "FF0000"),
    ]
    assert 3000 < channels[0]["window"]["end"] < 4000
    with tifffile.TiffFile(tmp_path / "a.ome.tif") as tiff:
        assert ome(dest, "source_metadata")["ome_xml"] == tiff.ome_metadata

    result = open_result(dest)
    assert result.dims == tuple("tzcyx")
    np.testing.assert_array_equal(result.sel(c="DAPI")[:, :, ::3, 5], image[:, :, 0, ::3, 5])
    np.testing.assert_array_equal(result[-1, :, 1, 30:3:-4], image[-1, :, 1, 30:3:-4])
    assert (result.x[1], result.x.units) == (2000.25, "micrometer")
    np.testing.assert_array_equal(open_result(dest, target.mask_path), image % 2)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("version", ["0.5", "0.4"])
def test_xarray_opens_it_with_dtype_and_zeros(tmp_path, noise, convert, version):
    image = noise((300, 600)) % 4
    tifffile.imwrite(tmp_path / "a.tif", image)
    _, dest, [target] = convert(tmp_path / "a.tif", ome_version=version, save_mask=True)
    assert len(target.levels) == 2
    [variable] = xr.open_zarr(dest).data_vars.values()
    np.testing.assert_array_equal(variable.values, image, strict=True)


@pytest.mark.parametrize(
    ("shape", "options", "stored"),
    [
        ((9, 8, 3), {}, "cyx"),
        ((5, 9, 8, 4), {}, "czyx"),
        ((5, 6, 9, 8), {}, "tzyx"),
        ((2, 5, 6, 9, 8), {}, ["t", "dim_0", "z", "y", "x"]),
        ((5, 9, 8), {"metadata": {"axes": "AYX"}}, ["angle", "y", "x"]),
        ((1, 1), {}, "yx"),
    ],
)
def test_axes_are_put_in_order_and_back(tmp_path, noise, convert, ome, shape, options, stored):
    tifffile.imwrite(tmp_path / "a.tif", noise(shape), **options)
    _, dest, _ = convert(tmp_path / "a.tif")
    yaozarrs.validate_zarr_store(dest)
    assert [axis["name"] for axis in ome(dest)["multiscales"][0]["axes"]] == list(stored)
    np.testing.assert_array_equal(open_result(dest), noise(shape), strict=True)


def test_more_axes_than_ome_zarr_holds_go_to_a_plain_store(tmp_path, noise, convert):
    metadata = {"axes": "CYXS", "PhysicalSizeX": 0.25}
    tifffile.imwrite(tmp_path / "a.ome.tif", noise((2, 9, 8, 3)), metadata=metadata)
    _, dest, _ = convert(tmp_path / "a.ome.tif")
    result = xr.open_zarr(dest)["image"]
    np.testing.assert_array_equal(result, noise((2, 9, 8, 3)))
    assert result.attrs["axes"][2]["scale"] == 0.25
    with pytest.raises(OptionError, match="cannot hold"):
        convert(tmp_path / "a.ome.tif", "other.zarr", ome_version="0.5")


@pytest.mark.parametrize("dtype", ["i1", ">u4", "i8", ">u8", "f2", ">f8"])
def test_every_dtype_is_kept(tmp_path, noise, convert, dtype):
    image = noise((9, 8), dtype)
    tifffile.imwrite(tmp_path / "a.tif", image)
    _, dest, _ = convert(tmp_path / "a.tif")
    np.testing.assert_array_equal(open_result(dest), image.astype(image.dtype.name), strict=True)


def test_min_is_white_keeps_its_values_and_its_look(tmp_path, noise, convert, ome):
    tifffile.imwrite(tmp_path / "a.tif", noise((9, 8)), photometric="miniswhite")
    _, dest, _ = convert(tmp_path / "a.tif")
    np.testing.assert_array_equal(open_result(dest), noise((9, 8)))
    assert ome(dest)["omero"]["channels"][0]["inverted"] is True
