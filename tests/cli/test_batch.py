import json

import numpy as np
import pytest

import t2ff_dask as t2ff
from t2ff_dask.pipeline.cluster import ProcessPool


def results(run):
    return {entry["source"].split("/", -1)[-2]: entry for entry in json.loads(run.out)["results"]}


def test_a_bad_file_stops_nothing_and_a_rerun_does_what_is_left(t2ff_cli, write_noisy, tmp_path):
    images = [write_noisy(f"raw/{number}.tif", number) for number in range(4)]
    (tmp_path / "raw/1.tif").write_text("broken")
    run = t2ff_cli("denoise", "raw/*.tif", "clean")
    assert run.status == 1 and "3 done, 1 failed" in run.out
    write_noisy("raw/1.tif", 1)
    run = t2ff_cli("denoise", "raw/*.tif", "clean")
    assert run.status == 0 and run.out.count("done before") == 3
    for number, image in enumerate(images):
        np.testing.assert_array_equal(t2ff.open(f"clean/{number}.zarr"), t2ff.denoise(image))


def test_equal_stems_never_collide(t2ff_cli, write_noisy):
    images = {name: write_noisy(f"{name}/scan.tif", seed) for seed, name in enumerate("abc")}
    first = results(t2ff_cli("denoise", "a/scan.tif", "clean/", "--json"))
    alone = results(t2ff_cli("denoise", "b/scan.tif", "clean/", "--json", "--overwrite"))
    every = results(
        t2ff_cli("denoise", "c/scan.tif", "b/scan.tif", "a/scan.tif", "clean", "--json")
    )
    assert (every["a"]["dest"], every["b"]["dest"]) == (first["a"]["dest"], alone["b"]["dest"])
    for name, image in images.items():
        np.testing.assert_array_equal(t2ff.open(every[name]["dest"]), t2ff.denoise(image))


def test_a_pattern_does_not_pick_up_its_own_outputs(t2ff_cli, write_noisy, tmp_path):
    write_noisy("data/a.tif")
    for _ in range(2):
        assert (
            t2ff_cli("denoise", "data/**/*.tif", "data/clean", "--suffix", ".ome.tif").status == 0
        )
    assert [path.name for path in (tmp_path / "data/clean").iterdir()] == ["a.ome.tif"]


@pytest.mark.parametrize("arguments", ["a.tif b.tif c.tif", "*.tif out.zarr", "*.png clean"])
def test_a_batch_needs_sources_and_a_folder(t2ff_cli, write_noisy, tmp_path, arguments):
    for name in "abc":
        write_noisy(f"{name}.tif")
    assert t2ff_cli("denoise", *arguments.split(), "--overwrite").status == 2
    assert len(list(tmp_path.iterdir())) == 3


def test_a_pattern_can_be_one_stack(t2ff_cli, write_noisy):
    planes = [write_noisy(f"z{number}.tif", number) for number in (1, 2, 10)]
    assert t2ff_cli("denoise", "z*.tif", "stack.zarr", "--stack").status == 0
    np.testing.assert_array_equal(t2ff.open("stack.zarr"), t2ff.denoise(np.stack(planes)))


@pytest.mark.parametrize("suffix", [".zarr", ".ome.tif"])
def test_many_small_files_run_in_processes(t2ff_cli, write_noisy, tmp_path, monkeypatch, suffix):
    monkeypatch.setattr("t2ff_dask.pipeline.cluster._cluster.usable_cores", lambda: 2)
    started, begin = [], ProcessPool.__init__
    monkeypatch.setattr(ProcessPool, "__init__", lambda *given: started.append(begin(*given)))
    images = [write_noisy(f"raw/{number:02}.tif", number) for number in range(26)]
    (tmp_path / "raw/20.tif").write_text("broken")
    run = t2ff_cli("denoise", "raw/*.tif", "clean", "--suffix", suffix, "--json")
    assert started and run.status == 1 and "20.tif failed" in run.err
    statuses = [entry["status"] for entry in json.loads(run.out)["results"]]
    assert [number for number, status in enumerate(statuses) if status == "failed"] == [20]
    for number in (0, 1, 25):
        dest = f"clean/{number:02}{suffix}"
        np.testing.assert_array_equal(t2ff.open(dest), t2ff.denoise(images[number]))
        assert t2ff.verify(dest)
