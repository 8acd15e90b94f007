"""URLs as source and destination, against an S3 server and a web server on loopback."""

import json
import shutil
import subprocess
import sys
import uuid

import fsspec
import numpy as np
import pytest
import rasterio
import tifffile
import xarray as xr
import zarr
from imagecodecs import png_encode

import t2ff_dask as t2ff
from t2ff_dask.errors import (
    DestinationError,
    InputError,
    OptionError,
    SourceNotFoundError,
    T2ffError,
)
from t2ff_dask.formats import open_source
from t2ff_dask.formats.model._source import Selection
from t2ff_dask.formats.storage import _remote as _storage_remote
from t2ff_dask.formats.storage import _retry, fingerprint
from t2ff_dask.formats.storage import _stamps as _storage_stamps
from t2ff_dask.formats.storage._access import locate
from t2ff_dask.formats.storage._locations import filesystem

SECRET = "dummy-secret-0123"


@pytest.fixture
def sample(tmp_path, noisy, geotiff):
    """Write one noisy plane in a format, as `tmp_path / name`."""
    pixels = noisy(48, 64)
    dataset = xr.Dataset({"a": (("y", "x"), pixels)})

    def zipped(path):
        dataset.to_zarr(tmp_path / "inner/in.zarr")
        shutil.make_archive(path.with_suffix(""), "zip", tmp_path / "inner")

    def ome_zarr(path):
        tifffile.imwrite(tmp_path / "seed.ome.tif", pixels)
        t2ff.process(tmp_path / "seed.ome.tif", path, salt="off", pepper="off")

    writers = {
        "geo é.tif": lambda path: geotiff(pixels[None], path.name, compress="deflate"),
        "in.ome.tif": lambda path: tifffile.imwrite(path, pixels, tile=(32, 32)),
        "in.png": lambda path: path.write_bytes(png_encode(pixels)),
        "classic.nc": lambda path: dataset.astype("int16").to_netcdf(path, format="NETCDF3_64BIT"),
        "four.nc": dataset.to_netcdf,
        "dataset.zarr": dataset.to_zarr,
        "array.zarr": lambda path: zarr.create_array(
            path, data=pixels, chunks=(16, 16), shards=(32, 32)
        ),
        "in.ome.zarr": ome_zarr,
        "in.zarr.zip": zipped,
    }

    def write(name):
        writers[name](tmp_path / name)
        return tmp_path / name

    return write


SOURCES = ["geo é.tif", "in.ome.tif", "in.png", "classic.nc", "four.nc"]
STORES = ["dataset.zarr", "array.zarr", "in.ome.zarr", "in.zarr.zip"]


def upload(s3, path, bucket):
    s3.put(str(path), f"{bucket}/{path.name}", recursive=True)
    return f"{bucket}/{path.name}"


@pytest.mark.parametrize("name", SOURCES + STORES)
def test_every_format_is_read_from_s3(name, s3, bucket, options, sample, run):
    local = sample(name)
    dest = run(upload(s3, local, bucket), storage_options=options)
    xr.testing.assert_identical(t2ff.open(dest), t2ff.open(run(local, "local.zarr")))
    assert t2ff.provenance(dest)["repaired"] > 0
    assert SECRET not in json.dumps(t2ff.provenance(dest))


@pytest.mark.parametrize(  # CF Zarr is written in the test of the command line
    ("name", "suffix"), [("geo é.tif", ".tif"), ("in.ome.tif", ".zarr"), ("in.ome.tif", ".tif")]
)
def test_every_output_is_written_to_s3(name, suffix, s3, bucket, options, sample, run):
    source, dest = sample(name), f"{bucket}/out{suffix}"
    t2ff.process(source, dest, storage_options=options)
    local = t2ff.open(run(source, f"local{suffix}"))
    xr.testing.assert_identical(t2ff.open(dest, storage_options=options), local)
    assert t2ff.verify(dest, storage_options=options).ok
    assert s3.ls(bucket) == [dest.removeprefix("s3://")]


def test_a_folder_of_planes_is_read_from_s3(s3, bucket, options, noisy, run):
    planes = noisy(3, 30, 40)
    for number, plane in zip((1, 2, 10), planes, strict=True):
        s3.pipe_file(f"{bucket}/planes/z{number}.png", png_encode(plane))
    dest = run(f"{bucket}/planes", stack=True, storage_options=options)
    np.testing.assert_array_equal(t2ff.open(dest), t2ff.denoise(planes))


def test_files_beside_a_remote_geotiff_are_used(s3, bucket, options, geotiff, noisy, run):
    source = geotiff(noisy(1, 40, 50), profile="BASELINE", tfw="YES")
    upload(s3, source.with_suffix(".tfw"), bucket)
    auxiliary = source.with_suffix(".tif.aux.xml")
    auxiliary.write_text("<PAMDataset><SRS>EPSG:32633</SRS></PAMDataset>")
    upload(s3, auxiliary, bucket)
    with rasterio.open(run(upload(s3, source, bucket), storage_options=options)) as result:
        assert (result.transform.c, result.crs.to_epsg()) == (399960, 32633)


def test_the_command_line_resumes_verifies_and_mends_on_s3(s3, bucket, options, geotiff, noisy):
    def command(*words):
        flags = ["--json", "--storage-options", json.dumps(options)]
        line = [sys.executable, "-c", "from t2ff_dask.cli import main; main()", *words, *flags]
        done = subprocess.run(line, capture_output=True, text=True)
        assert SECRET not in done.stdout + done.stderr
        return done.returncode, json.loads(done.stdout or json.dumps(done.stderr))

    def interrupt(stage, done, total):
        if 0 < done < total:
            raise KeyboardInterrupt

    pixels = noisy(1, 256, 768)
    source, dest = upload(s3, geotiff(pixels), bucket), f"{bucket}/out.zarr"
    plan = {"chunks": 256, "block_size": 256, "storage_options": options}
    with pytest.raises(KeyboardInterrupt):
        t2ff.process(source, dest, threads=1, progress=interrupt, **plan)
    with pytest.raises(T2ffError):
        t2ff.open(dest, storage_options=options)
    status, report = command("denoise", source, dest, "--chunks", "256", "--block-size", "256")
    assert (status, report["status"]) == (0, "complete") and report["blocks_done_before"] > 0
    s3.rm_file(f"{dest}/image/0/1")
    status, verification = command("verify", dest)
    assert status == 1 and "image/0/1" in json.dumps(verification["problems"])
    t2ff.process(source, dest, mend=True, **plan)
    clean = xr.open_zarr(dest, storage_options=options)["image"]
    np.testing.assert_array_equal(clean, t2ff.denoise(pixels[0]))


def test_a_source_on_s3_is_protected_and_watched(s3, bucket, options, sample, run):
    source = upload(s3, sample("array.zarr"), bucket)
    with pytest.raises(DestinationError):
        t2ff.process(source, f"{source}/out.zarr", overwrite=True, storage_options=options)
    run(source, storage_options=options)
    s3.copy(f"{source}/c/0/0", f"{source}/c/1/1")
    with pytest.raises(DestinationError, match="changed"):
        run(source, storage_options=options)


def test_a_store_too_large_to_list_is_sampled(s3, bucket, options, monkeypatch):
    monkeypatch.setattr(_storage_stamps, "S3_PAGE", 3)
    monkeypatch.setattr(_storage_stamps, "MAX_S3_PAGES", 3)
    s3.pipe({f"{bucket}/a/{row}/{column}": b"1" for row in "01" for column in range(10)})
    before = fingerprint([f"{bucket}/a"], options)
    assert fingerprint([f"{bucket}/a"], options) == before
    assert len(list(_storage_stamps.stamps(*locate(f"{bucket}/a", options)))) < 20
    s3.pipe_file(f"{bucket}/a/1/0", b"2")
    assert fingerprint([f"{bucket}/a"], options) != before


def test_keys_in_a_url_are_used_but_never_shown(s3, bucket, options, sample, run):
    source = upload(s3, sample("four.nc"), bucket)
    keyed = source.replace("://", f"://dummy:{SECRET}@")
    endpoint = {"endpoint_url": options["endpoint_url"]}
    assert t2ff.provenance(run(keyed, storage_options=endpoint))["source"]["location"] == source
    with pytest.raises(SourceNotFoundError) as missing:
        run(f"{keyed}.gone", storage_options=endpoint)
    assert SECRET not in str(missing.value)


@pytest.mark.parametrize("name", ["geo é.tif", "classic.nc", "four.nc"])
def test_a_cut_upload_is_named(name, s3, bucket, options, sample, run):
    s3.pipe_file(f"{bucket}/{name}", sample(name).read_bytes()[:-500])
    with pytest.raises(InputError, match=f"{name} is truncated"):
        run(f"{bucket}/{name}", storage_options=options)


@pytest.mark.parametrize("name", ["geo é.tif", "four.nc"])
def test_a_storage_fault_is_not_taken_for_damage(name, s3, bucket, options, sample, monkeypatch):
    pixels = open_source(upload(s3, sample(name), bucket), storage_options=options).images[0].pixels

    def fail(*arguments, **keywords):
        raise ConnectionResetError("the line dropped")

    _storage_remote._block.cache_clear()
    monkeypatch.setattr(_retry, "PAUSES", ())
    monkeypatch.setattr(filesystem(bucket, options)[0], "cat_file", fail)
    with pytest.raises(ConnectionResetError):
        pixels[0:4, 0:4]


def test_a_remote_file_is_read_across_blocks(geotiff, noisy, monkeypatch):
    monkeypatch.setattr(_storage_remote, "_BLOCK", 700)
    geotiff(noisy(1, 20, 20))
    pixels, url = noisy(2, 40, 50), f"memory://{uuid.uuid4().hex}.tif"
    fsspec.filesystem("memory").put(str(geotiff(pixels, append_subdataset="YES")), url)
    lazy = open_source(url, Selection(series=1)).images[0].pixels
    np.testing.assert_array_equal(lazy[0:2, 3:40, 5:50], pixels[:, 3:, 5:])


def test_an_unknown_storage_option_is_named(bucket, options, run):
    with pytest.raises(OptionError, match="colour"):
        run(f"{bucket}/a.tif", storage_options=options | {"colour": "red"})


def test_any_fsspec_url_works_both_ways(sample, run):
    local, home = sample("geo é.tif"), f"memory://{uuid.uuid4().hex}"
    fsspec.filesystem("memory").put(str(local), f"{home}/in.tif")
    t2ff.process(f"{home}/in.tif", f"{home}/out.zarr")
    xr.testing.assert_identical(t2ff.open(f"{home}/out.zarr"), t2ff.open(run(local.as_uri())))


@pytest.mark.parametrize("name", ["geo é.tif", "classic.nc", "four.nc", "dataset.zarr"])
def test_a_web_server_is_a_source(name, website, sample, run):
    local, website.query = sample(name), f"signature={SECRET}"
    dest = run(f"{website}/{name}?signature={SECRET}")
    xr.testing.assert_identical(t2ff.open(dest), t2ff.open(run(local, "local.zarr")))
    assert t2ff.provenance(dest)["source"]["location"] == f"{website}/{name}"
