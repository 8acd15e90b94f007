"""Runs whose source and destination are on a real S3 server on loopback."""

import json
import socket
import subprocess
import sys
import uuid

import fsspec
import numpy as np
import pytest
from moto.server import ThreadedMotoServer

import t2ff_dask as t2ff
from t2ff_dask.errors import DestinationError, DestinationExistsError
from t2ff_dask.formats.storage._store import Store
from t2ff_dask.pipeline.record import _lock

SECRET = "dummy-secret"


@pytest.fixture(scope="module")
def options():
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    endpoint = "http://{}:{}".format(*server.get_host_and_port())
    yield {"key": "dummy", "secret": SECRET, "endpoint_url": endpoint, "use_listings_cache": False}
    server.stop()


@pytest.fixture
def s3(options, monkeypatch):
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    return fsspec.filesystem("s3", **options)


@pytest.fixture
def bucket(s3):
    name = uuid.uuid4().hex
    s3.mkdir(name)
    return f"s3://{name}"


def test_resume_verify_mend_and_overwrite(s3, options, bucket, source, image, interrupt):
    s3.put(str(source), f"{bucket}/in.zarr", recursive=True)
    places, storage = (f"{bucket}/in.zarr", f"{bucket}/out.zarr"), {"storage_options": options}
    job = {"chunks": 150, "block_size": 150, **storage}
    with pytest.raises(KeyboardInterrupt):
        t2ff.process(*places, threads=1, progress=interrupt(), **job)
    report = t2ff.process(*places, **job)
    assert 0 < report.blocks_done_before < report.blocks
    assert SECRET not in json.dumps(report.to_dict())
    s3.rm_file(f"{places[1]}/{report.provenance['images'][0]['path']}/c/1/1")
    assert [problem.kind for problem in t2ff.verify(places[1], **storage).problems] == ["missing"]
    assert t2ff.process(*places, mend=True, **job).blocks_done_before == report.blocks - 1
    np.testing.assert_array_equal(t2ff.open(places[1], **storage), t2ff.denoise(image))
    s3.pipe_file(f"{places[1]}.notes", b"beside it")
    t2ff.process(*places, overwrite=True, **storage)
    assert len([key for key in s3.find(places[1]) if "/c/" in key]) == 1
    assert s3.exists(f"{places[1]}.notes")


def test_a_tiff_is_uploaded(s3, options, bucket, source, image):
    t2ff.process(source, f"{bucket}/out.ome.tif", dest_storage_options=options)
    assert [key.partition("/")[2] for key in s3.find(bucket)] == ["out.ome.tif"]
    clean = t2ff.open(f"{bucket}/out.ome.tif", storage_options=options)
    np.testing.assert_array_equal(clean, t2ff.denoise(image))


def test_other_objects_are_never_deleted(s3, options, bucket, source):
    s3.pipe_file(f"{bucket}/data/thesis.txt", b"text")
    with pytest.raises(DestinationExistsError, match="never"):
        t2ff.process(source, f"{bucket}/data", overwrite=True, storage_options=options)
    s3.put(str(source), f"{bucket}/in.zarr", recursive=True)
    with pytest.raises(DestinationError, match="contains the source"):
        t2ff.process(f"{bucket}/in.zarr", bucket, overwrite=True, storage_options=options)


def test_a_lease_stops_a_second_run_but_not_a_resume(options, bucket, monkeypatch):
    monkeypatch.setattr(_lock, "_BEAT_SECONDS", 0.05)
    monkeypatch.setattr(_lock, "_SILENT_BEATS", 400)
    store = Store(f"{bucket}/out.zarr", options)
    with _lock.Lock(store).held(), pytest.raises(DestinationError, match="Another run"):
        _lock.Lock(store).held().__enter__()
    with subprocess.Popen([sys.executable, "-c", ""]) as dead:
        pass
    monkeypatch.setattr(_lock, "_SILENT_BEATS", 2)
    for host in (socket.gethostname(), "another-node"):
        store.write_json(
            _lock.LOCK,
            {"token": "old", "host": host, "pid": dead.pid, "pid_space": _lock._pid_space()},
        )
        with _lock.Lock(store).held() as lock:
            assert store.read_json(_lock.LOCK)["token"] == lock.token
    assert not store.exists()
