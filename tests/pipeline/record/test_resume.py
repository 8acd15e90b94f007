import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import t2ff_dask as t2ff
from t2ff_dask.errors import T2ffError

SCRIPT = Path(__file__).with_name("fail_at_each_write.py")
OPTIONS = {"chunks": 256, "block_size": 256, "threads": 1}
WITH_TIMES = ("zarr.json", ".zattrs", ".zmetadata")


@pytest.fixture
def strip(tmp_path, noisy):
    """Few blocks, and a pyramid."""
    tifffile.imwrite(tmp_path / "in.ome.tif", noisy((16, 1100)), metadata={"axes": "YX"})
    return tmp_path / "in.ome.tif"


def broken_runs(how, source, name, step, options):
    """The destination of each failed run, and last that of one that did not fail."""
    folder = source.parent / "runs"
    arguments = [how, source, folder, name, str(step), json.dumps(options)]
    run = subprocess.run([sys.executable, SCRIPT, *arguments], capture_output=True, text=True)
    assert run.returncode == 0 and "Traceback" not in run.stderr, run.stderr
    runs = sorted(folder.iterdir(), key=lambda path: int(path.name))
    assert len(runs) > 4
    return [path / name for path in runs]


def passes_for_complete(dest):
    try:
        t2ff.open(dest)
    except T2ffError:
        return False
    return True


@pytest.mark.parametrize(
    ("how", "step", "version"), [("kill", 2, "0.5"), ("kill", 5, "0.4"), ("full", 5, "0.5")]
)
def test_every_failure_resumes_to_the_same_bytes(strip, snapshot, how, step, version):
    options = OPTIONS | {"ome_version": version}
    *failed, unbroken = broken_runs(how, strip, "out.zarr", step, options)
    record, blank = t2ff.provenance(unbroken), dict.fromkeys(WITH_TIMES)
    assert record["images"][0]["levels"]
    for dest in failed:
        assert not passes_for_complete(dest) or t2ff.verify(dest)
        recorded = {
            key: time
            for key, time in snapshot(dest, times=True).items()
            if "t2ff-ledger/0/" in key and key.endswith(".json")
        }
        report = t2ff.process(strip, dest, **options | {"threads": 2})
        assert snapshot(dest) | blank == snapshot(unbroken) | blank, dest
        assert report.provenance["images"] == record["images"]
        assert passes_for_complete(dest)
        assert recorded.items() <= snapshot(dest, times=True).items()


def test_a_tiff_destination_survives_kills(strip):
    *failed, unbroken = broken_runs("kill", strip, "out.ome.tif", 4, OPTIONS)
    for dest in failed:
        assert not dest.exists() or t2ff.verify(dest)
        t2ff.process(strip, dest, **OPTIONS)
        np.testing.assert_array_equal(tifffile.imread(dest), tifffile.imread(unbroken))
        assert list(dest.parent.iterdir()) == [dest]
