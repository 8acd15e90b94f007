import json
import shlex
import sys

import imagecodecs
import numpy as np
import pytest

import t2ff_dask as t2ff


def test_denoise_then_verify(t2ff_cli, write_noisy, tmp_path):
    image = write_noisy("in.tif")
    run = t2ff_cli("denoise", "in.tif", "out.zarr", "--method", "paper", "--save-mask")
    clean, mask = t2ff.denoise(image, method="paper", return_mask=True)
    assert run.status == 0
    assert all(word in run.out for word in (f"{mask.sum():,} pixels", "unresolved", "Mpx/s"))
    np.testing.assert_array_equal(t2ff.open("out.zarr"), clean)
    assert t2ff_cli("verify", "out.zarr").status == 0
    (tmp_path / "out.zarr/0/c/0/0").unlink()
    run = t2ff_cli("verify", "out.zarr")
    assert run.status == 1 and "0/c/0/0 is missing" in run.out and "--mend" in run.out
    assert json.loads(t2ff_cli("verify", "out.zarr", "--json").out)["ok"] is False
    t2ff_cli("denoise", "in.tif", "out.zarr", "--method", "paper", "--save-mask", "--mend")
    assert t2ff_cli("verify", "out.zarr").status == 0


def test_flags_reach_the_provenance(t2ff_cli, write_noisy):
    write_noisy("in.tif")
    flags = "--pepper off --salt 255 --max-window 9 --axes y,x --series 0 --chunks 32 --codec gzip"
    record = json.loads(t2ff_cli("denoise", "in.tif", "o.zarr", "--json", *flags.split()).out)
    options, output = record["provenance"]["options"], record["provenance"]["output"]
    assert (options["pepper"], options["salt"], options["max_window"]) == (None, 255, 9)
    assert (output["chunks"], output["codec"]) == (32, "gzip")


def test_the_command_that_inspect_recommends_runs(t2ff_cli, write_noisy):
    write_noisy("-my [red] scan\x1b.tif")
    run = t2ff_cli("inspect", "--", "-my [red] scan\x1b.tif")
    assert "[red]" in run.out and "\x1b" not in run.out and "halo" in run.out
    command = json.loads(t2ff_cli("inspect", "--json", "--", "-my [red] scan\x1b.tif").out)[
        "command"
    ]
    assert t2ff_cli(*shlex.split(command)[1:]).status == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("denoise missing.tif out.zarr", "does not exist"),
        ("denoise notes.txt out.zarr", "notes.txt"),
        ("denoise in.tif", "DEST is missing"),
        ("denoise in.tif in.tif --overwrite", "the source"),
        ("denoise in.tif notes.txt --overwrite", "never replaced"),
        ("denoise in.tif notes.txt/out.zarr", "cannot be written"),
        ("denoise in.tif out.zip", "zip"),
        ("denoise in.tif out.png", "out.zarr"),
        ("denoise in.tif out.zarr --method fast", "standard"),
        ("denoise in.tif out.zarr --memory-limit 1MB", "needs"),
        ("denoise in.tif out.zarr --storage-options {", "JSON"),
        ("denoise in.tif out.zarr --bad-pixels missing.tif", "missing.tif"),
        ("inspect missing.tif", "does not exist"),
        ("verify in.tif", "provenance"),
        ("demo --density 2", "between 0 and 1"),
    ],
)
def test_bad_input_exits_2_and_writes_nothing(t2ff_cli, write_noisy, tmp_path, arguments, message):
    write_noisy("in.tif")
    (tmp_path / "notes.txt").write_text("notes")
    run = t2ff_cli(*arguments.split())
    assert (run.status, run.out) == (2, "")
    assert message in run.err and len(run.err.splitlines()) <= 2
    assert sorted(path.name for path in tmp_path.iterdir()) == ["in.tif", "notes.txt"]


def test_version(t2ff_cli):
    assert t2ff_cli("--version").out == f"t2ff-dask {t2ff.__version__}\n"


def test_demo(t2ff_cli, tmp_path):
    (tmp_path / "t2ff-demo").mkdir()
    (tmp_path / "t2ff-demo" / "noisy.tif").write_text("someone's own")
    assert t2ff_cli("demo").status == 2
    (tmp_path / "t2ff-demo" / "noisy.tif").unlink()
    assert "PSNR after" in t2ff_cli("demo").out
    outcome = json.loads(t2ff_cli("demo", "--json", "--density", "0.2").out)
    assert outcome["psnr_after"] > outcome["psnr_before"] + 25
    assert imagecodecs.imread(outcome["picture"]).shape[2] == 3
    assert t2ff.provenance(outcome["clean"])["images"][0]["block_shape"][0] < outcome["shape"][0]


def test_workers_become_threads_without_distributed(t2ff_cli, write_noisy, monkeypatch):
    write_noisy("in.tif")
    monkeypatch.setitem(sys.modules, "distributed", None)
    run = t2ff_cli("denoise", "in.tif", "out.zarr", "--workers", "2")
    assert run.status == 0 and "Using threads" in run.err
    run = t2ff_cli("denoise", "in.tif", "b.zarr", "--scheduler", "scheduler.json")
    assert run.status == 2 and "[cluster]" in run.err
