import json
import shlex
import tracemalloc

import numpy as np
import pytest
import tifffile
import zarr

import t2ff_dask as t2ff


def test_levels_density_and_plan(tmp_path, source):
    inspection = t2ff.inspect(source, chunks=128, block_size=128)
    [image] = inspection.images
    assert (image["channels"][0]["pepper"], image["channels"][0]["salt"]) == (0, 255)
    assert image["noise_density"] == pytest.approx(0.2, abs=0.02)
    assert not image["has_hot_pixels"]
    report = t2ff.process(source, tmp_path / "out.zarr", chunks=128, block_size=128)
    assert image["plan"]["blocks"] == report.blocks
    json.dumps(inspection.to_dict(), allow_nan=False)


def test_the_command_is_quoted_and_suits_the_noise(tmp_path):
    frame = np.random.default_rng(0).poisson(900, (256, 256)).astype(np.uint16)
    frame[8::32, 8::32] += np.arange(2000, 2064, dtype=np.uint16).reshape(8, 8)
    path = tmp_path / "it's $hot; [1].tif"
    tifffile.imwrite(path, frame)
    inspection = t2ff.inspect(path, method="paper", salt=None, storage_options={"key": "k"})
    assert inspection.images[0]["has_hot_pixels"]
    assert shlex.split(inspection.command) == [
        *("t2ff", "denoise", str(path), "it's $hot; [1].clean.zarr"),
        *("--method", "paper", "--salt", "off", "--detect", "auto"),
    ]


def test_a_mask_gets_no_command(tmp_path):
    tifffile.imwrite(tmp_path / "mask.tif", np.tri(64, dtype=np.uint8) * 255)
    inspection = t2ff.inspect(tmp_path / "mask.tif")
    assert inspection.command is None and "mask" in inspection.advice


@pytest.mark.parametrize(
    ("repeats", "chunks"),
    [((16, 32), (512, 512)), ((1, 256), (256, 2048)), ((256, 1, 1), (8, 256, 256))],
    ids=["square", "wide", "deep"],
)
def test_a_task_stays_within_its_estimate(tmp_path, noisy, repeats, chunks):
    pixels = np.tile(noisy((256, 256), density=0.02), repeats)
    zarr.create_array(tmp_path / "in.zarr", data=pixels, chunks=chunks)
    job = {"threads": 1, "method": "paper", "save_mask": True}
    estimate = t2ff.inspect(tmp_path / "in.zarr", **job).images[0]["plan"]["task_memory_bytes"]

    def trace(stage, done, total):
        if stage == "Filtering" and not tracemalloc.is_tracing():
            tracemalloc.start()

    import dask.array  # noqa: F401  (imports are counted with the process, not the task)

    try:
        t2ff.process(tmp_path / "in.zarr", tmp_path / "out.zarr", progress=trace, **job)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert estimate / 8 < peak < estimate
