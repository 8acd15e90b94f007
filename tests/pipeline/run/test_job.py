import errno
import json
import warnings

import numpy as np
import pytest
import tifffile
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import t2ff_dask as t2ff
from t2ff_dask.errors import IncompleteOutputError, InputError, OptionError, RunError, T2ffWarning
from t2ff_dask.formats.storage import _retry
from t2ff_dask.formats.storage._backends import Disk
from t2ff_dask.pipeline.record._ledger import block_counts


@pytest.mark.filterwarnings("ignore::t2ff_dask.errors.T2ffWarning")
@settings(max_examples=10)
@given(
    shape=st.sampled_from([(257, 385), (1, 500), (5, 200, 129), (300, 170, 3), (2, 2, 90, 330)]),
    dtype=st.sampled_from(["uint8", ">u2", "float32"]),
    source_side=st.sampled_from([37, 128, 1000]),
    output=st.sampled_from(
        [{"chunks": 64}, {"chunks": 128, "zarr_format": 2}, {"chunks": 32, "shards": 96}, {}]
    ),
    method=st.sampled_from(["paper", "standard", "best"]),
    detect=st.sampled_from(["extremes", "outliers"]),
    threads=st.integers(1, 3),
)
def test_a_run_equals_the_whole_array_call(
    tmp_path_factory, noisy, shape, dtype, source_side, output, method, detect, threads
):
    folder, image = tmp_path_factory.mktemp("run"), noisy(shape, dtype)
    chunks = tuple(min(side, source_side) for side in shape)
    zarr.create_array(folder / "in.zarr", data=image, chunks=chunks, zarr_format=2)
    options = {"method": method, "detect": detect, "max_window": 9}
    running = {"threads": threads, "block_size": 1, "save_mask": True}
    report = t2ff.process(folder / "in.zarr", folder / "out.zarr", **options, **output, **running)
    clean, mask = t2ff.denoise(image, return_mask=True, **options)
    np.testing.assert_array_equal(t2ff.open(folder / "out.zarr"), clean)
    np.testing.assert_array_equal(t2ff.open(folder / "out.zarr", mask=True), mask)
    assert report.repaired == mask.sum()


@pytest.mark.parametrize("layout", [{"rowsperstrip": 1}, {"tile": (16, 16)}])
def test_tiff_pieces_smaller_than_the_halo(tmp_path, image, dest, layout):
    tifffile.imwrite(tmp_path / "in.tif", image, compression="zlib", **layout)
    t2ff.process(tmp_path / "in.tif", dest, chunks=64, block_size=64, threads=1)
    np.testing.assert_array_equal(t2ff.open(dest), t2ff.denoise(image))


def test_transparent_pixels_stay_and_are_no_neighbours(tmp_path, noisy):
    rgba = noisy((200, 260, 4))
    rgba[..., 3] = 255
    rgba[:, :100, 3] = 0
    results = []
    for name, hidden in (("a", rgba[:, :100, :3].copy()), ("b", 9)):
        rgba[:, :100, :3] = hidden
        tifffile.imwrite(tmp_path / f"{name}.tif", rgba, photometric="rgb", extrasamples=[2])
        t2ff.process(tmp_path / f"{name}.tif", tmp_path / f"{name}.zarr")
        results.append(t2ff.open(tmp_path / f"{name}.zarr").values)
        np.testing.assert_array_equal(results[-1][:, :100], rgba[:, :100])
    np.testing.assert_array_equal(results[0][:, 100:], results[1][:, 100:])


def test_provenance_and_counts(tmp_path, noisy, dest, small_blocks):
    image = noisy((260, 300, 3))
    zarr.create_array(tmp_path / "in.zarr", data=image)
    report = t2ff.process(tmp_path / "in.zarr", dest, **small_blocks)
    record, changed = t2ff.provenance(dest), t2ff.open(dest).values != image
    assert record == report.provenance == zarr.open_group(dest).attrs["t2ff"]
    assert (record["format_version"], record["status"]) == (1, "complete")
    assert record["images"][0]["repaired_per_channel"] == changed.sum(axis=(0, 1)).tolist()
    counts = list(block_counts(dest))
    assert len(counts) == report.blocks > 1
    assert all(changed[box].sum() == count for box, count in counts)
    json.dumps(report.to_dict(), allow_nan=False)


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_other_readers_open_the_output_without_warnings(source, dest, zarr_format):
    t2ff.process(source, dest, zarr_format=zarr_format)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for consolidated in (None, False):
            assert (
                xr.open_zarr(dest, consolidated=consolidated).attrs["t2ff"]["status"] == "complete"
            )


def test_a_finished_job_is_left_alone(source, dest, snapshot):
    first = t2ff.process(source, dest)
    before = snapshot(dest, times=True)
    again = t2ff.process(source, dest, threads=1)
    assert snapshot(dest, times=True) == before
    assert (again.repaired, again.blocks_done_before) == (first.repaired, first.blocks)


def test_an_interrupted_job_is_incomplete_and_resumes(source, image, dest, small_blocks, interrupt):
    with pytest.raises(KeyboardInterrupt):
        t2ff.process(source, dest, threads=1, progress=interrupt(), **small_blocks)
    with pytest.raises(IncompleteOutputError):
        t2ff.open(dest)
    assert t2ff.open(dest, allow_incomplete=True).shape == image.shape
    assert not t2ff.verify(dest)
    report = t2ff.process(source, dest, threads=3, chunks=128)
    assert 0 < report.blocks_done_before < report.blocks
    np.testing.assert_array_equal(t2ff.open(dest), t2ff.denoise(image))


def test_a_terapixel_store_starts_at_once(tmp_path, dest, interrupt):
    shape, chunks = (10**6, 10**6), (256, 256)
    zarr.create_array(tmp_path / "in.zarr", shape=shape, chunks=chunks, dtype="uint8", fill_value=7)
    with pytest.raises(KeyboardInterrupt):
        t2ff.process(tmp_path / "in.zarr", dest, threads=1, progress=interrupt())
    assert (t2ff.open(dest, allow_incomplete=True)[:64, :64] == 7).all()


def test_a_source_that_changes_during_the_run_is_not_sealed(tmp_path, image, dest):
    tifffile.imwrite(tmp_path / "in.tif", image)

    def rewrite(stage, done, total):
        if stage == "Filtering" and done == total:
            tifffile.imwrite(tmp_path / "in.tif", image[::-1])

    with pytest.raises(InputError, match="changed while"):
        t2ff.process(tmp_path / "in.tif", dest, progress=rewrite)
    assert t2ff.provenance(dest)["status"] == "running"


@pytest.mark.parametrize(("failures", "survives"), [(2, True), (1000, False)])
def test_passing_storage_errors_are_retried(source, dest, monkeypatch, failures, survives):
    remaining, write = [None] * failures, Disk.write

    def flaky(self, path, content):
        if "/c/" in path and remaining:
            remaining.pop()
            raise OSError(errno.EIO, "Input/output error")
        write(self, path, content)

    monkeypatch.setattr(Disk, "write", flaky)
    monkeypatch.setattr(_retry, "PAUSES", (0, 0, 0))
    if survives:
        t2ff.process(source, dest)
    else:
        with pytest.raises(RunError, match="Input/output error"):
            t2ff.process(source, dest)
    assert t2ff.verify(dest).ok == survives


def test_a_mask_is_refused(tmp_path, dest):
    mask = np.zeros((64, 64), np.uint8)
    mask[10:40, 20:50] = 255
    tifffile.imwrite(tmp_path / "mask.tif", mask)
    with pytest.raises(InputError, match="mask"):
        t2ff.process(tmp_path / "mask.tif", dest)
    assert not dest.exists()


def test_hot_pixels_are_pointed_out(tmp_path, dest):
    frame = np.random.default_rng(0).poisson(900, (256, 256)).astype(np.uint16)
    tifffile.imwrite(tmp_path / "clean.tif", frame)
    frame[8::32, 8::32] += np.arange(2000, 2064, dtype=np.uint16).reshape(8, 8)
    tifffile.imwrite(tmp_path / "hot.tif", frame)
    with pytest.warns(T2ffWarning, match="--detect outliers"):
        assert t2ff.process(tmp_path / "hot.tif", dest).repaired == 0
    assert t2ff.process(tmp_path / "clean.tif", tmp_path / "other.zarr").warnings == ()


def test_a_bad_pixel_map_can_be_a_file(tmp_path, source, image, dest, small_blocks):
    bad = np.zeros(image.shape, np.uint8)
    bad[127:129, 250:260] = 1
    tifffile.imwrite(tmp_path / "map.tif", bad)
    t2ff.process(source, dest, bad_pixels=tmp_path / "map.tif", **small_blocks)
    np.testing.assert_array_equal(t2ff.open(dest), t2ff.denoise(image, bad_pixels=bad))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"worker": 2}, "Did you mean workers"),
        ({"workers": 0}, "from 1 up"),
        ({"memory_limit": "lots"}, "not a size"),
        ({"workers": 2, "scheduler": "x.json"}, "only one"),
        ({"scheduler": "missing.json"}, "neither"),
        ({"client": "fast"}, "no dask.distributed Client"),
        ({"mend": True, "overwrite": True}, "only one"),
    ],
)
def test_bad_options_leave_nothing_behind(source, dest, options, message):
    with pytest.raises(OptionError, match=message):
        t2ff.process(source, dest, **options)
    assert not dest.exists()


@pytest.mark.skipif(np.dtype(np.longdouble).itemsize <= 8, reason="no wider float here")
@pytest.mark.parametrize("name", ["out.zarr", "out.ome.tif"])
def test_floats_that_no_output_holds_are_refused(tmp_path, name):
    np.save(tmp_path / "in.npy", np.ones((40, 40), np.longdouble))
    with pytest.raises(InputError, match="as float64"):
        t2ff.process(tmp_path / "in.npy", tmp_path / name)
    assert [path.name for path in tmp_path.iterdir()] == ["in.npy"]
