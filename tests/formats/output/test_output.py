import numpy as np
import pytest
import xarray as xr
import zarr

from t2ff_dask.errors import OptionError
from t2ff_dask.formats import create_output, open_result, open_source
from t2ff_dask.formats.model._output_options import CODECS, OutputOptions
from t2ff_dask.formats.output import chunk_shape


@pytest.mark.parametrize(
    "options",
    [
        {"chunks": 0},
        {"chunks": 1.5},
        {"chunks": 10**9},
        {"codec": "jpeg"},
        {"zarr_format": 1},
        {"ome_version": "0.3"},
        {"ome_version": "0.5", "zarr_format": 2},
        {"shards": 2048, "ome_version": "0.4"},
        {"shards": 100, "chunks": 64},
    ],
    ids=str,
)
def test_bad_options_name_their_value(options):
    name, value = next(iter(options.items()))
    with pytest.raises(OptionError, match=f"{name}='?{value}"):
        OutputOptions(**options)


def test_small_planes_share_a_chunk_but_channels_do_not():
    default = OutputOptions()
    assert chunk_shape((9, 5000, 5000), (1, 2), default) == (1, 1024, 1024)
    assert chunk_shape((999, 2, 256, 256), (2, 3), default, channel_axis=1) == (16, 1, 256, 256)
    assert chunk_shape((999, 256, 256), (1, 2), OutputOptions(chunks=64)) == (1, 64, 64)
    assert chunk_shape((5000, 5000, 3), (0, 1), default, channel_axis=2) == (1024, 1024, 3)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("codec", CODECS)
@pytest.mark.parametrize(("given", "written"), [(2, 3), (3, 2)])
def test_xarray_opens_a_bare_array_with_dtype_and_zeros(
    tmp_path, noise, convert, codec, given, written
):
    image = (noise((2, 50, 70), "uint16") % 5).astype(">u2")
    zarr.create_array(tmp_path / "a.zarr", data=image, zarr_format=given, attributes={"lab": "B2"})
    _, dest, _ = convert(tmp_path / "a.zarr", codec=codec, zarr_format=written, chunks=32)
    result = xr.open_zarr(dest)["image"]
    np.testing.assert_array_equal(result.values, image.astype("u2"), strict=True)
    assert (result.attrs, result.encoding["chunks"]) == ({"lab": "B2"}, (1, 32, 32))
    assert zarr.open_group(dest, mode="r").metadata.zarr_format == written


@pytest.mark.parametrize("dtype", ["int16", "float32"])
@pytest.mark.parametrize(("given", "written"), [(2, 3), (3, 2), (3, 3)])
def test_an_array_of_a_dataset_keeps_its_names_and_fill(
    tmp_path, noise, convert, dtype, given, written
):
    image = noise((9, 8), dtype)
    image[0] = -99
    variable = xr.DataArray(image, dims=("row", "col"), attrs={"_FillValue": image[0, 0]})
    variable.to_dataset(name="v").to_zarr(tmp_path / "a", zarr_format=given, consolidated=False)
    source, dest, _ = convert(tmp_path / "a" / "v", zarr_format=written)
    assert source.images[0].nodata == -99
    assert xr.open_zarr(dest)["image"].isnull().sum("col").values.tolist() == [8] + [0] * 8
    np.testing.assert_array_equal(open_result(dest).transpose("row", "col"), image, strict=True)


def test_shards_hold_whole_chunks(tmp_path, noise, convert):
    zarr.create_array(tmp_path / "a.zarr", data=noise((50, 300)))
    _, dest, [target] = convert(tmp_path / "a.zarr", chunks=32, shards=128, save_mask=True)
    for path in (target.path, target.mask_path):
        array = zarr.open_array(dest, path=path, mode="r")
        assert (array.chunks, array.shards) == ((32, 32), (64, 128))
    np.testing.assert_array_equal(open_result(dest, target.mask_path), noise((50, 300)) % 2)


@pytest.mark.parametrize("options", [{}, {"zarr_format": 2}, {"ome_version": "0.5"}], ids=str)
def test_creating_again_keeps_chunks_and_other_attributes(tmp_path, noise, convert, options):
    zarr.create_array(tmp_path / "a.zarr", data=noise((9, 8, 3)))
    _, dest, targets = convert(tmp_path / "a.zarr", **options)
    zarr.open_group(dest, mode="a").attrs["t2ff"] = {"status": "running"}
    assert (
        create_output(open_source(tmp_path / "a.zarr"), dest, OutputOptions(**options)) == targets
    )
    np.testing.assert_array_equal(open_result(dest), noise((9, 8, 3)))
    assert zarr.open_group(dest, mode="r").attrs["t2ff"] == {"status": "running"}
