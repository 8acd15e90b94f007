"""A real `dask scheduler` and real `dask worker` processes, on loopback."""

import os
import subprocess
import sys
import time

import dask.array as da
import numpy as np
import pytest
from distributed import Client

import t2ff_dask as t2ff
from t2ff_dask.errors import OptionError, RunError

DASK = [sys.executable, "-m", "dask"]
LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class Cluster:
    def __init__(self, folder):
        self.folder, self.file, self.processes = folder, folder / "scheduler.json", []
        self.scheduler = self._start("scheduler", "--port", "0")
        self.client = Client(scheduler_file=str(self.file), set_as_default=False, timeout=120)

    def _start(self, role, *arguments):
        command = [*DASK, role, "--scheduler-file", self.file, *LOOPBACK, *arguments]
        # The working directory differs from the client's.
        self.processes.append(subprocess.Popen(command, cwd=self.folder, stderr=subprocess.DEVNULL))
        return self.processes[-1]

    def add_worker(self, wait=True):
        before = set(self.client.nthreads())
        worker = self._start("worker", "--nthreads", "1", "--no-nanny")
        while wait and not set(self.client.nthreads()) - before:
            assert worker.poll() is None
            time.sleep(0.05)
        return worker

    def close(self):
        self.client.close()
        for process in self.processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    cluster = Cluster(tmp_path_factory.mktemp("cluster"))
    cluster.worker = cluster.add_worker()
    yield cluster
    cluster.close()


def test_a_scheduler_file_and_relative_paths(cluster, source, image, monkeypatch, small_blocks):
    monkeypatch.chdir(source.parent)
    t2ff.process("in.zarr", "out.zarr", scheduler=cluster.file, **small_blocks)
    np.testing.assert_array_equal(t2ff.open("out.zarr"), t2ff.denoise(image))
    assert t2ff.verify("out.zarr", client=cluster.client)


def test_a_lazy_array_computes_on_the_cluster(cluster, image):
    lazy = t2ff.denoise(da.from_array(image, 128))
    np.testing.assert_array_equal(cluster.client.compute(lazy).result(), t2ff.denoise(image))


def test_pixels_stay_off_the_active_client(cluster, slide, dest, monkeypatch):
    def refuse(*arguments):
        raise AssertionError("the client read pixels")

    with monkeypatch.context() as patch, Client(cluster.client.scheduler.address):
        patch.setattr("t2ff_dask.formats.arrays._portable.PortablePixels.__getitem__", refuse)
        patch.setattr("zarr.Array.__getitem__", refuse)
        t2ff.process(slide[0], dest, chunks=256)
    np.testing.assert_array_equal(t2ff.open(dest), t2ff.denoise(slide[1]))


def test_one_worker_is_killed_and_another_joins(cluster, slide, tmp_path, snapshot, small_blocks):
    first = cluster.worker

    def replace_worker(stage, done, total):
        if stage == "Filtering" and done and cluster.worker is first:
            assert done < total
            first.kill()
            cluster.worker = cluster.add_worker(wait=False)

    remote, local = tmp_path / "remote.zarr", tmp_path / "local.zarr"
    address = cluster.client.scheduler.address
    report = t2ff.process(
        slide[0], remote, scheduler=address, progress=replace_worker, **small_blocks
    )
    assert cluster.worker is not first
    assert report.repaired == t2ff.process(slide[0], local, **small_blocks).repaired
    assert snapshot(remote) | {"zarr.json": ""} == snapshot(local) | {"zarr.json": ""}


def test_another_version_is_refused_before_any_work(cluster, source, dest):
    def set_version(version):
        import t2ff_dask._version

        t2ff_dask._version.__version__ = version

    cluster.client.run(set_version, "0.0.1")
    try:
        with pytest.raises(OptionError, match=r"Worker tcp://.* has 0\.0\.1"):
            t2ff.process(source, dest, client=cluster.client)
    finally:
        cluster.client.run(set_version, t2ff.__version__)
    assert not dest.exists()


@pytest.mark.skipif(
    not os.path.exists("/proc/self/cwd"), reason="needs a path that varies by process"
)
@pytest.mark.parametrize("hidden", ["source", "dest"])
def test_unreachable_paths_are_refused_before_any_work(cluster, source, dest, monkeypatch, hidden):
    monkeypatch.chdir(source.parent)
    paths = {"source": source, "dest": dest}
    paths[hidden] = f"/proc/self/cwd/{paths[hidden].name}"
    with pytest.raises(OptionError, match="cannot take part"):
        t2ff.process(**paths, client=cluster.client)
    assert not dest.exists()


def test_a_worker_reports_a_damaged_source_by_name(cluster, source, dest):
    (source / "c" / "1" / "2").write_bytes(b"no chunk")
    with pytest.raises(t2ff.errors.InputError, match="c/1/2"):
        t2ff.process(source, dest, client=cluster.client)


def test_a_lost_scheduler_ends_the_run(tmp_path, slide, dest, small_blocks):
    doomed = Cluster(tmp_path)

    def kill_scheduler(stage, done, total):
        if stage == "Filtering" and done:
            doomed.scheduler.kill()

    try:
        doomed.add_worker()
        with (
            Client(doomed.client.scheduler.address, timeout=2, set_as_default=False) as client,
            pytest.raises(RunError, match="scheduler was lost"),
        ):
            doomed.client.close()
            t2ff.process(slide[0], dest, client=client, progress=kill_scheduler, **small_blocks)
    finally:
        doomed.close()
    assert t2ff.process(slide[0], dest, **small_blocks).blocks_done_before > 0
