"""A cut, corrupt or absurd source stops the run and is named."""

import json
import shutil
import struct

import h5py
import numpy as np
import pytest
import tifffile
import zarr

import t2ff_dask as t2ff
from t2ff_dask.errors import InputError, T2ffError
from t2ff_dask.formats.arrays._zarr_pixels import ZarrPixels

TILED = {"tiled": True, "blockxsize": 32, "blockysize": 32, "compress": "deflate"}


def overwrite(path, offset, content):
    with open(path, "r+b") as file:
        file.seek(offset)
        file.write(content)


def cut(path, share):
    content = path.read_bytes()
    path.write_bytes(content[: int(len(content) * share)])


@pytest.mark.parametrize("layout", [{}, TILED])
@pytest.mark.parametrize("share", [0.01, 0.02, 0.5, 0.999])
def test_a_cut_geotiff_is_refused(layout, share, geotiff, noisy, run, tmp_path):
    cut(source := geotiff(noisy(1, 128, 128), **layout), share)
    with pytest.raises(InputError, match=r"in\.tif is truncated"):
        run(source)
    assert not (tmp_path / "out.zarr").exists()


@pytest.mark.parametrize("compress", ["deflate", "lzw", "jpeg"])
def test_a_corrupt_tile_stops_the_run(compress, geotiff, noisy, run, tmp_path):
    source = geotiff(noisy(1, 128, 128), **TILED | {"compress": compress})
    with tifffile.TiffFile(source) as tiff:
        start = tiff.pages.first.dataoffsets[5]
    overwrite(source, start + 60, b"\xff\xd9" * 60)
    with pytest.raises(
        InputError, match=r"in\.tif is truncated or corrupt.*X offset 1, Y offset 1"
    ):
        run(source)
    with pytest.raises(T2ffError):
        t2ff.open(tmp_path / "out.zarr")


def test_tiles_left_out_on_purpose_are_nodata(geotiff, noisy, run):
    pixels = noisy(1, 64, 64)
    pixels[:, :32] = 9
    assert (t2ff.open(run(geotiff(pixels, nodata=9, sparse_ok=True, **TILED)))[:32] == 9).all()


@pytest.mark.parametrize(
    ("tags", "message"),
    [
        ({"ImageWidth": 2**31 - 1}, "limit is 16,777,216"),
        ({"ImageWidth": 10**6, "ImageLength": 10**6}, "needs 976,562,500 tiles"),
        ({"TileWidth": 2**23, "TileLength": 2**23}, "limit is .* half of this machine"),
    ],
)
def test_an_absurd_geotiff_header_is_refused(tags, message, geotiff, noisy, run):
    source = geotiff(noisy(1, 64, 64), **TILED)
    with tifffile.TiffFile(source, mode="r+") as tiff:
        for name, value in tags.items():
            tiff.pages.first.tags[name].overwrite(value, dtype="I")
    with pytest.raises(InputError, match=message):
        run(source)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4"])
@pytest.mark.parametrize("share", [0.003, 0.5, 0.999])
def test_a_cut_netcdf_is_refused(kind, share, cube, run, tmp_path):
    cube.to_netcdf(source := tmp_path / "in.nc", format=kind, engine="netcdf4")
    cut(source, share)
    with pytest.raises(InputError, match=r"in\.nc is truncated"):
        run(source)


@pytest.mark.parametrize("offset", [4, 12, 16])  # records, dimensions, the first name
def test_an_absurd_netcdf_header_is_refused(offset, cube, run, tmp_path):
    cube.to_netcdf(source := tmp_path / "in.nc", format="NETCDF3_CLASSIC", unlimited_dims=["time"])
    overwrite(source, offset, struct.pack(">I", 2**31 - 1))
    with pytest.raises(InputError, match="limit"):
        run(source)


@pytest.mark.parametrize("name", ["heat", "state"])
def test_a_corrupt_netcdf_chunk_is_named(name, cube, run, tmp_path):
    cube.to_netcdf(source := tmp_path / "in.nc", encoding={name: {"zlib": True}})
    with h5py.File(source) as file:
        start = file[name].id.get_chunk_info(0).byte_offset
    overwrite(source, start + 20, bytes(50))
    with pytest.raises(InputError, match=rf"in\.nc is truncated or corrupt: {name}\["):
        run(source)


@pytest.mark.parametrize("share", [0, 0.01, 0.6])
@pytest.mark.parametrize(
    "layout",
    [
        {"compressors": zarr.codecs.BloscCodec()},
        {"compressors": zarr.codecs.ZstdCodec()},
        {"compressors": zarr.codecs.GzipCodec()},
        {"compressors": None},
        {"chunks": (16, 16), "shards": (32, 32)},
    ],
)
def test_a_cut_zarr_chunk_is_named(layout, share, noisy, tmp_path):
    zarr.create_array(tmp_path / "a", data=noisy(64, 64), **{"chunks": (32, 32)} | layout)
    cut(tmp_path / "a/c/1/0", share)
    for key in (np.s_[0:64, 0:64], np.s_[40:44, 3:9]):
        with pytest.raises(InputError, match="a/c/1/0 is truncated or corrupt"):
            ZarrPixels(tmp_path / "a")[key]


@pytest.mark.parametrize("name", ["heat", "state"])
def test_a_damaged_chunk_of_a_dataset_stops_the_run(name, cube, run, tmp_path):
    cube.to_zarr(source := tmp_path / "in.zarr", zarr_format=2)
    cut(source / name / "0.0.0", 0.5)
    with pytest.raises(InputError, match=f"{name}/0.0.0"):
        run(source)


def test_a_missing_variable_is_named(cube, run, tmp_path):
    cube.to_zarr(source := tmp_path / "in.zarr", zarr_format=2)
    shutil.rmtree(source / "lat")
    with pytest.raises(InputError, match=r"lat .* missing"):
        run(source)


@pytest.mark.parametrize("key", ["shape", "chunks"])
def test_absurd_zarr_metadata_is_refused(key, cube, run, tmp_path):
    cube.to_zarr(source := tmp_path / "in.zarr", zarr_format=2)
    document = source / "state/.zarray"
    document.write_text(json.dumps(json.loads(document.read_text()) | {key: [2, 10**8, 10**8]}))
    with pytest.raises(InputError, match="limit is"):
        run(source)
