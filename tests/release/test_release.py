"""Release 0.1.0 keeps working. `record.py` made its names and outputs, from the release itself."""

import json
import runpy
import tarfile
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from typer.testing import CliRunner

import t2ff_dask as t2ff
from t2ff_dask.cli._app import app
from t2ff_dask.errors import DestinationExistsError, IncompleteOutputError
from t2ff_dask.report import write_report

HERE = Path(__file__).parent
PROMISE = json.loads((HERE / "0.1.0.json").read_text())
record = SimpleNamespace(**runpy.run_path(HERE / "record.py"))


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Moves into a folder with the release's sources and outputs."""
    with tarfile.open(HERE / "0.1.0.tar.xz") as tar:
        tar.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    result = CliRunner().invoke(app, arguments, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return json.loads(result.stdout)


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_no_name_argument_or_flag_is_gone():
    assert set(PROMISE["names"]) - set(record.names()) == set()


def test_no_json_key_is_gone(released):
    commands = [
        record.denoise_command("new", "cells.ome.tif", "cells.ome.tif --save-mask"),
        record.denoise_command("new", "pyramid.zarr", "cells.ome.tif"),
        ["inspect", "sources/cells.ome.tif", "--json"],
        ["verify", "finished/geo.zarr", "--json"],
    ]
    keys = {key for line in commands for key in record.json_keys(run(*line), f"{line[0]}: ")}
    assert set(PROMISE["json_keys"]) - keys == set()


@pytest.mark.parametrize("name", record.FINISHED)
def test_an_output_opens_verifies_and_counts_as_done(released, name):
    dest, before = f"finished/{name}", contents("finished")
    assert t2ff.provenance(dest)["software"]["t2ff-dask"] == "0.1.0"
    assert record.digest(dest) == PROMISE["digests"][name]
    assert t2ff.verify(dest).ok
    again = run(*record.denoise_command("finished", name, record.FINISHED[name]))
    assert again["blocks_done_before"] == again["blocks"]
    assert again["provenance"] == t2ff.provenance(dest)
    assert contents("finished") == before
    source = f"sources/{record.FINISHED[name].split()[0]}"
    assert "Before" in write_report(dest, "page.html", source=source).read_text()


def test_an_unfinished_output_never_mixes_two_filters(released):
    dest, before = "unfinished/standard.zarr", contents("unfinished")
    command = record.denoise_command(
        "unfinished", "standard.zarr", record.UNFINISHED["standard.zarr"]
    )
    with pytest.raises(IncompleteOutputError):
        t2ff.open(dest)
    assert not t2ff.verify(dest).complete
    with pytest.raises(DestinationExistsError, match=r"0\.1\.0.*--overwrite"):
        run(*command)
    assert contents("unfinished") == before
    assert run(*command, "--overwrite")["blocks_done_before"] == 0


def test_an_unfinished_output_of_the_unchanged_filter_is_resumed(released):
    job = record.UNFINISHED["paper.zarr"]
    resumed = run(*record.denoise_command("unfinished", "paper.zarr", job))
    assert 0 < resumed["blocks_done_before"] < resumed["blocks"]
    assert t2ff.verify("unfinished/paper.zarr").ok
    assert np.array_equal(t2ff.open("unfinished/paper.zarr"), t2ff.open("finished/plain.zarr"))
