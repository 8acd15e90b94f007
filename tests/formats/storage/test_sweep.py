"""Fail each request of a small job in turn: every run must end as an undisturbed one does."""

import itertools
import json
import shutil

import pytest
import rasterio
import xarray as xr
import zarr

import t2ff_dask as t2ff
from t2ff_dask.formats.storage import Store
from t2ff_dask.pipeline.record import _lock

pytestmark = pytest.mark.usefixtures("no_pauses")
JOB = {"threads": 1, "progress": False}


@pytest.fixture
def scene(geotiff, noisy):
    """Its place is known only from the files beside it, which a failed probe would lose."""
    path = geotiff(noisy(1, 24, 24), "scene.tif", profile="BASELINE", tfw="YES")
    path.with_suffix(".tif.aux.xml").write_text("<PAMDataset><SRS>EPSG:32633</SRS></PAMDataset>")
    return path


def contents(store):
    """Every file of an output, but for the times and the seconds that it records."""

    def timeless(node):
        return {name: value for name, value in node.items() if name not in ("times", "seconds")}

    files = {key: store.read(key) for key in store.files()}
    documents = (".json", ".zattrs", ".zmetadata")
    return {
        key: json.loads(content, object_hook=timeless) if key.endswith(documents) else content
        for key, content in files.items()
    }


def sweep(traffic, job, outcome):
    traffic.restart()
    job()
    expected = outcome()
    for number in itertools.count():
        traffic.restart(range(number, number + 1))
        job()
        was_disturbed = traffic.failed
        traffic.restart()
        assert outcome() == expected, f"after request {number} failed"
        if not was_disturbed:
            assert number > 5
            return expected


def test_a_geotiff_on_a_web_server(website, scene, tmp_path):
    dest = tmp_path / "out.tif"

    def outcome():
        with rasterio.open(dest) as file:
            found = file.crs.to_epsg(), file.transform.c, file.transform, file.read().tobytes()
        dest.unlink()
        return found

    expected = sweep(
        website.traffic, lambda: t2ff.process(f"{website}/{scene.name}", dest, **JOB), outcome
    )
    assert expected[:2] == (32633, 399960)


def local_outcome(dest):
    found = contents(Store(str(dest)))
    shutil.rmtree(dest)
    return found


def test_a_zarr_store_on_a_web_server(website, noisy, tmp_path):
    place = ((), 0, {"crs_wkt": rasterio.CRS.from_epsg(32633).to_wkt()})
    band = (("y", "x"), noisy(24, 24), {"grid_mapping": "crs"})
    xr.Dataset({"a": band, "crs": place}).to_zarr(tmp_path / "in.zarr", zarr_format=3)
    dest = tmp_path / "out.zarr"
    expected = sweep(
        website.traffic,
        lambda: t2ff.process(f"{website}/in.zarr", dest, **JOB),
        lambda: local_outcome(dest),
    )
    assert "32633" in expected["crs/.zattrs"]["crs_wkt"]


@pytest.fixture
def unaided(options):
    """With botocore's own retries off, every failure reaches ours."""
    return options | {"config_kwargs": {"retries": {"total_max_attempts": 1}}}


def test_a_geotiff_on_s3(s3, s3_traffic, bucket, unaided, scene, tmp_path):
    for file in tmp_path.glob("scene.*"):
        s3.put_file(str(file), f"{bucket}/{file.name}")
    dest = tmp_path / "out.zarr"
    expected = sweep(
        s3_traffic,
        lambda: t2ff.process(f"{bucket}/{scene.name}", dest, storage_options=unaided, **JOB),
        lambda: local_outcome(dest),
    )
    assert "32633" in json.dumps(expected["spatial_ref/.zattrs"])


def test_a_dest_on_s3(s3_traffic, bucket, unaided, noisy, tmp_path, monkeypatch):
    monkeypatch.setattr(_lock, "_RACE_SECONDS", 0)
    monkeypatch.setattr(_lock, "_BEAT_SECONDS", 600)
    zarr.create_array(tmp_path / "in.zarr", data=noisy(24, 24))
    dest = Store(f"{bucket}/out.zarr", unaided)

    def outcome():
        found = contents(dest)
        dest.delete()
        return found

    def job():
        t2ff.process(tmp_path / "in.zarr", dest.location, dest_storage_options=unaided, **JOB)

    assert "image/c/0/0" in sweep(s3_traffic, job, outcome)
