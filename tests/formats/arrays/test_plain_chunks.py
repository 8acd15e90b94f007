"""Chunks that are read without Zarr hold what Zarr finds in them."""

import pickle

import numcodecs
import numpy as np
import pytest
import zarr
from zarr import codecs

from t2ff_dask.errors import InputError
from t2ff_dask.formats.arrays import ZarrPixels
from t2ff_dask.formats.arrays._plain_chunks import PlainChunks

V2 = {"zarr_format": 2}
PLAIN = {
    "default": {},
    "bare": {"compressors": None},
    "blosc": {"compressors": codecs.BloscCodec(cname="lz4", shuffle="bitshuffle")},
    "gzip": {"compressors": codecs.GzipCodec()},
    "checked-zstd": {"compressors": codecs.ZstdCodec(checksum=True)},
    "big-endian": {"serializer": codecs.BytesCodec(endian="big")},
    "bytes": {"dtype": "u1"},
    "dots": {"chunk_key_encoding": {"name": "default", "separator": "."}},
    "nan-fill": {"dtype": "f4", "fill_value": np.nan},
    "v2": V2,
    "v2-no-fill": V2 | {"fill_value": None, "compressors": None},
    "v2-big-endian": V2 | {"dtype": ">i4", "compressors": numcodecs.Zlib()},
    "v2-lz4": V2 | {"compressors": numcodecs.LZ4()},
    "v2-nested": V2 | {"chunk_key_encoding": {"name": "v2", "separator": "/"}},
}
OTHER = {
    "shards": {"shards": (2, 16, 16)},
    "transposed": {"filters": codecs.TransposeCodec(order=(0, 2, 1))},
    "checksum": {"compressors": [codecs.ZstdCodec(), codecs.Crc32cCodec()]},
    "v2-fortran": V2 | {"order": "F"},
    "v2-delta": V2 | {"filters": numcodecs.Delta("<u2")},
    "v2-bz2": V2 | {"compressors": numcodecs.BZ2()},
}
BOXES = np.s_[:, :, :], np.s_[1:2, 3:19, 7:99], np.s_[2:, 16:17, 16:]


def written(path, options):
    """Its first rows are never written."""
    options = {"dtype": "u2", "fill_value": 7} | options
    array = zarr.create_array(path, name="a/b", shape=(3, 21, 30), chunks=(2, 8, 8), **options)
    array[:, 8:] = np.random.default_rng(0).integers(0, 250, (3, 13, 30))
    return array


@pytest.mark.parametrize("name", PLAIN)
def test_plain_arrays_read_as_in_zarr(tmp_path, name):
    array = written(tmp_path, PLAIN[name])
    for box in BOXES:
        np.testing.assert_array_equal(PlainChunks.of(array).read(box), array[box], strict=True)


@pytest.mark.parametrize("name", OTHER)
def test_other_arrays_are_left_to_zarr(tmp_path, name):
    array = written(tmp_path, OTHER[name])
    assert PlainChunks.of(array) is None
    np.testing.assert_array_equal(ZarrPixels(str(tmp_path), "a/b")[BOXES[1]], array[BOXES[1]])


@pytest.mark.parametrize("key", [np.s_[:, ::3, 1::2], np.s_[:, 5:5, :], np.s_[1:,], BOXES[1]])
def test_any_slices_work_on_a_worker(tmp_path, key):
    array = written(tmp_path, {})
    pixels = pickle.loads(pickle.dumps(ZarrPixels(str(tmp_path), "a/b")))
    np.testing.assert_array_equal(pixels[key], array[key], strict=True)


@pytest.mark.parametrize("name", ["default", "bare", "blosc", "gzip"])
@pytest.mark.parametrize("kept", [0, 20, -2])
def test_a_cut_chunk_is_named(tmp_path, name, kept):
    written(tmp_path, PLAIN[name])
    chunk = tmp_path / "a/b/c/0/1/2"
    chunk.write_bytes(chunk.read_bytes()[:kept])
    with pytest.raises(InputError, match="c/0/1/2"):
        ZarrPixels(str(tmp_path), "a/b")[BOXES[0]]


def test_a_damaged_scalar_is_named(tmp_path):
    zarr.create_array(tmp_path, name="a", shape=(), dtype="u2")[...] = 5
    (tmp_path / "a/c").write_bytes(b"cut")
    with pytest.raises(InputError, match="a/c "):
        ZarrPixels(str(tmp_path), "a")[()]
