"""Clusters that start empty, dask's settings, and the limits of containers and batch jobs."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import zarr
from distributed import Client, LocalCluster

import t2ff_dask as t2ff
from t2ff_dask.errors import T2ffWarning
from t2ff_dask.support import usable_cores

MIB = 2**20
NO_LIMIT = 9223372036854771712


def test_an_adaptive_cluster_without_workers_is_woken(source, dest, image, small_blocks):
    loopback = {"protocol": "tcp://", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        ThreadPoolExecutor() as thread,
        LocalCluster(n_workers=0, processes=False, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=1, interval="50ms")
        thread.submit(t2ff.process, source, dest, client=client, **small_blocks).result(300)
    np.testing.assert_array_equal(t2ff.open(dest), t2ff.denoise(image))


def test_query_planning_works_for_files_and_is_named_for_arrays(source, dest, image):
    script = """
import sys, dask.array as da, t2ff_dask as t2ff
t2ff.process(*sys.argv[1:], chunks=128, block_size=128)
assert t2ff.verify(sys.argv[2])
for call, argument in ((t2ff.open, sys.argv[2]), (t2ff.denoise, da.ones((50, 50)))):
    try:
        call(argument)
    except t2ff.errors.OptionError as error:
        print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", script, source, dest],
        env=os.environ | {"DASK_ARRAY__QUERY_PLANNING": "True"},
        capture_output=True,
        text=True,
    )
    assert done.stdout.count("array.query-planning") == 2, done.stderr
    np.testing.assert_array_equal(t2ff.open(dest), t2ff.denoise(image))


@pytest.fixture
def plan_in(tmp_path, monkeypatch):
    """The plan for a large image, in a control group whose files are given."""
    zarr.create_array(tmp_path / "large.zarr", shape=(40_000, 40_000), dtype="u2")
    monkeypatch.setattr("t2ff_dask.support._machine._PROCESS", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(64), raising=False)

    def plan(group, kind, root, files):
        (tmp_path / "cgroup").write_text(f"3:cpu,cpuacct:/other\n{group}\n")
        mount = f"30 24 0:26 {root} {tmp_path}/fs rw shared:9 - {kind} {kind} rw,memory"
        (tmp_path / "mountinfo").write_text(f"24 1 8:1 / / rw - ext4 /dev/sda rw\n{mount}\n")
        for name, value in files.items():
            (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "fs" / name).write_text(f"{value}\n")
        return t2ff.inspect(tmp_path / "large.zarr").to_dict()["images"][0]["plan"]

    return plan


@pytest.mark.parametrize(
    "cgroup",
    [
        ("0::/", "cgroup2", "/", {"memory.max": 700 * MIB, "memory.high": "max"}),
        (
            "0::/job/step",
            "cgroup2",
            "/",
            {"job/memory.max": 700 * MIB, "job/step/memory.max": "max"},
        ),
        ("4:memory:/docker/a", "cgroup", "/docker/a", {"memory.limit_in_bytes": 700 * MIB}),
        (
            "4:memory:/job/step",
            "cgroup",
            "/",
            {"job/memory.limit_in_bytes": 700 * MIB, "job/step/memory.limit_in_bytes": NO_LIMIT},
        ),
    ],
    ids=["container-v2", "batch-v2", "container-v1", "batch-v1"],
)
def test_the_plan_fits_the_control_group(plan_in, cgroup):
    assert 400 * MIB < plan_in(*cgroup)["memory_bytes"] <= 700 * MIB


def test_a_generous_limit_changes_nothing_and_a_tiny_one_is_warned_of(plan_in):
    free = plan_in("0::/", "cgroup2", "/", {"memory.max": "max"})
    assert free["workers"] == 64
    assert plan_in("0::/", "cgroup2", "/", {"memory.max": 2**40}) == free
    with pytest.warns(T2ffWarning, match="allows 200"):
        assert plan_in("0::/", "cgroup2", "/", {"memory.max": 200 * MIB})["workers"] == 1


@pytest.mark.parametrize(
    ("cgroup", "cores"),
    [
        (("0::/", "cgroup2", "/", {"cpu.max": "250000 100000"}), 3),
        (("0::/", "cgroup2", "/", {"cpu.max": "max 100000"}), 64),
        (("", "cgroup", "/other", {"cpu.cfs_quota_us": 2000, "cpu.cfs_period_us": 1000}), 2),
        (("", "cgroup", "/other", {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 1000}), 64),
    ],
)
def test_a_cpu_quota_bounds_the_cores(plan_in, cgroup, cores):
    plan_in(cgroup[0] or "4:memory:/", *cgroup[1:])
    assert usable_cores() == cores


def test_a_small_job_loads_no_dask_or_xarray(source, dest):
    script = (
        "import sys, t2ff_dask; t2ff_dask.process(*sys.argv[1:]); "
        "assert not {'dask', 'xarray', 'pandas'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script, source, dest], check=True)
