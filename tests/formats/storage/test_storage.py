import os
import pickle
import subprocess
import sys

import numpy as np
import pytest
import zarr

from t2ff_dask.errors import InputError, MissingExtraError, OptionError
from t2ff_dask.formats.arrays._zarr_pixels import ZarrPixels
from t2ff_dask.formats.storage import _stamps as _storage_stamps
from t2ff_dask.formats.storage import (
    absolute,
    fingerprint,
    is_url,
    open_group,
    redact,
)
from t2ff_dask.formats.storage._access import locate
from t2ff_dask.formats.storage._locations import filesystem


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("s3://key:se/cr+et@bucket/a.tif", "s3://bucket/a.tif"),
        ("https://me:p@ss@host:8080/a@2x.png?sig=1&b=2", "https://host:8080/a@2x.png"),
        ("https://host:8080/a@2x.png", "https://host:8080/a@2x.png"),
        ("az://box/a.zarr?sv=1&sig=2", "az://box/a.zarr"),
        ("zip://a.tif::https://token@host/b.zip", "zip://a.tif::https://host/b.zip"),
        ("403 for 'https://host/a?token=1', sorry", "403 for 'https://host/a', sorry"),
        ("s3://bucket/z?.tif", "s3://bucket/z?.tif"),
        ("/data/me@lab/what?a=b.tif", "/data/me@lab/what?a=b.tif"),
    ],
)
def test_credentials_are_struck_and_nothing_else(text, shown):
    assert redact(text) == shown


def test_local_spellings_become_one_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    path = tmp_path / "a é.tif"
    assert {absolute(each) for each in (path, path.name, path.as_uri())} == {str(path)}
    assert not is_url(path.as_uri()) and is_url("simplecache::s3://bucket/a")


def test_a_url_that_cannot_be_served_says_why(monkeypatch):
    with pytest.raises(OptionError, match="nonsense"):
        filesystem("nonsense://a/b")
    monkeypatch.setitem(sys.modules, "s3fs", None)
    with pytest.raises(MissingExtraError, match=r"\[s3\]"):
        filesystem("s3://bucket/a")


@pytest.mark.parametrize("budget", [1000, 8])
@pytest.mark.parametrize("zarr_format", [2, 3])
def test_the_fingerprint_notices_a_rewritten_chunk(budget, zarr_format, tmp_path, monkeypatch):
    monkeypatch.setattr(_storage_stamps, "MAX_LOCAL_FILES", budget)
    store = tmp_path / "a"
    layout = {"chunks": (2, 2), "compressors": None, "zarr_format": zarr_format}
    zarr.create_array(store, data=np.ones((8, 20), "u1"), **layout)
    for path in (store, *store.rglob("*")):  # file times are coarser than this test is quick
        os.utime(path, (0, 0))
    before = fingerprint([store])
    moved = store.rename(tmp_path / "moved")
    assert fingerprint([moved]) == before
    assert len(list(_storage_stamps.stamps(*locate(moved)))) < 3 * budget
    zarr.open_array(moved)[-1, -1] = 2
    assert fingerprint([moved]) != before


def test_pixels_travel_as_a_location(tmp_path):
    values = np.arange(40_000, dtype=">u2").reshape(200, 200)
    zarr.open_group(tmp_path / "a", mode="w").create_array("b/c", data=values)
    sent = pickle.dumps(ZarrPixels(tmp_path / "a", "b/c"))
    assert len(sent) < 1000
    np.testing.assert_array_equal(pickle.loads(sent)[5:9, 7:90], values[5:9, 7:90])


@pytest.mark.parametrize("name", ["a/zarr.json", "a.zip"])
def test_a_store_with_damaged_metadata_is_named(name, tmp_path):
    (tmp_path / "a").mkdir()
    (tmp_path / name).write_text('{"zarr_')
    with pytest.raises(InputError, match="damaged"):
        open_group(tmp_path / name.partition("/")[0])


def test_workers_read_pixels_without_importing_xarray():
    names = "arrays._zarr_pixels geo._pixels netcdf._classic netcdf._hdf5 cf._source"
    imports = "".join(f"import t2ff_dask.formats.{name};" for name in names.split())
    check = "import sys; assert not {'xarray', 'pandas', 'rasterio', 'h5py'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", imports + check], check=True)
