"""The command as a real process: signals, worker processes, memory and a cold cache."""

import json
import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil
import pytest

import t2ff_dask as t2ff

T2FF = [sys.executable, "-m", "t2ff_dask"]


def start(folder, arguments, **environment):
    return subprocess.Popen(
        [*T2FF, *arguments.split()],
        cwd=folder,
        env=os.environ | environment,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", *T2FF[1:], "--help"]
    run = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert "denoise" in run.stdout
    assert not imported & {"numpy", "dask", "zarr", "xarray", "numba"}


@pytest.mark.parametrize(
    ("number", "where"),
    [
        (signal.SIGTERM, "--threads 1"),
        (signal.SIGINT, "--workers 1"),
        (signal.SIGKILL, "--workers 1"),
    ],
)
def test_a_signal_leaves_a_job_that_resumes(t2ff_cli, write_noisy, tmp_path, number, where):
    image = write_noisy("in.tif", shape=(1024, 1536))
    command = "denoise in.tif out.zarr --chunks 128 --block-size 128 --json"
    process = start(tmp_path, f"{command} {where}")
    while not any(tmp_path.glob("out.zarr/0/t2ff-ledger/0/*.json")):
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.005)
    # A terminal sends Ctrl-C to every process of the command.
    (os.killpg if number == signal.SIGINT else os.kill)(process.pid, number)
    errors = process.communicate()[1]  # returns once the workers have gone too
    if number != signal.SIGKILL:
        assert process.returncode == 130 and "resumes" in errors and "Traceback" not in errors
    assert t2ff_cli("verify", "out.zarr").status == 1
    report = json.loads(t2ff_cli(*command.split()).out)
    clean, mask = t2ff.denoise(image, return_mask=True)
    assert report["blocks_done_before"] > 0 and report["repaired"] == mask.sum()
    np.testing.assert_array_equal(t2ff.open(tmp_path / "out.zarr"), clean)


def peak_memory(process):
    """The most that the process and its workers held together."""
    peak, parent = 0, psutil.Process(process.pid)
    while process.poll() is None:
        try:
            family = [parent, *parent.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        except psutil.Error:
            pass
        time.sleep(0.1)
    return peak


def test_a_cold_start_on_two_workers_stays_within_the_estimate(write_noisy, tmp_path):
    image = write_noisy("in.tif", shape=(2048, 4096))
    command = "denoise in.tif out.zarr --method paper --workers 2"
    process = start(tmp_path, command, NUMBA_CACHE_DIR=str(tmp_path / "cache"))
    peak, errors = peak_memory(process), process.communicate()[1]
    assert process.returncode == 0, errors
    assert errors.count("Compiling the filter") == 1
    assert all(line.startswith("Compiling") for line in errors.splitlines())
    np.testing.assert_array_equal(
        t2ff.open(tmp_path / "out.zarr"), t2ff.denoise(image, method="paper")
    )
    [inspected] = t2ff.inspect(tmp_path / "in.tif", method="paper", workers=2).images
    assert peak < inspected["plan"]["memory_bytes"] < 2 * peak
    again = start(
        tmp_path, "denoise in.tif b.zarr --method paper", NUMBA_CACHE_DIR=str(tmp_path / "cache")
    )
    assert again.communicate()[1] == ""


def test_an_install_where_no_cache_can_be_written(write_noisy, tmp_path):
    image = write_noisy("in.tif")
    package = tmp_path / "t2ff_dask"
    shutil.copytree(
        Path(t2ff.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not stop root, but a file where a folder should be does.
    for blocked in (package / "filter" / "__pycache__", tmp_path / "home"):
        blocked.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "home"))
    process = start(tmp_path, "denoise in.tif out.zarr --method paper", **nowhere)
    errors = process.communicate()[1]
    assert process.returncode == 0 and "Compiling" in errors, errors
    np.testing.assert_array_equal(
        t2ff.open(tmp_path / "out.zarr"), t2ff.denoise(image, method="paper")
    )
