import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

from t2ff_dask.cli._evaluate import evaluate_command
from t2ff_dask.errors import DestinationError, OptionError

QUICK = {"method": ["median3, Median5"], "repeats": 1}


@pytest.fixture
def clean(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    y, x = np.indices((72, 88))
    tifffile.imwrite("clean.tif", (120 + 50 * np.sin(y / 3) + 50 * np.cos(x / 5)).astype(np.uint8))
    return ["clean.tif"]


def test_the_command_prints_a_table_and_saves_its_files(clean):
    flags = "--density 10%,0.5 --method standard,median3 --repeats 2 --csv s.csv --plot p.svg"
    command = [Path(sys.executable).with_name("t2ff"), "evaluate", *clean, *flags.split()]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    rows = [line.split() for line in printed.splitlines() if " % " in line]
    assert [(row[0], row[2]) for row in rows] == [
        (percent, method) for percent in ("10", "50") for method in ("standard", "median3")
    ]
    assert float(rows[2][3]) > float(rows[3][3]) + 5
    assert "standard 1.00, median3 2.00" in printed
    assert len(Path("s.csv").read_text().splitlines()) == 1 + 8
    assert "<svg" in Path("p.svg").read_text()


def test_json_is_strict_even_for_a_perfect_score(clean, capsys):
    evaluate_command(clean, ["0,0.2"], ["biharmonic,median3"], repeats=1, as_json=True)
    printed = json.loads(capsys.readouterr().out, parse_constant=pytest.fail)
    assert printed["summary"][0]["psnr"] is None
    assert printed["ranks"]["average_ranks"] == {"biharmonic": 1, "median3": 2}


def test_files_are_replaced_only_on_request_and_inputs_never(clean):
    for name in ("old.csv", "input.png"):
        Path(name).write_text("precious")
    with pytest.raises(DestinationError, match="--overwrite"):
        evaluate_command(clean, csv=Path("old.csv"), **QUICK)
    with pytest.raises(DestinationError, match="one of the clean images"):
        evaluate_command(["input.png"], plot=Path("input.png"), overwrite=True, **QUICK)
    assert Path("old.csv").read_text() == Path("input.png").read_text() == "precious"
    evaluate_command(clean, csv=Path("old.csv"), overwrite=True, **QUICK)
    assert Path("old.csv").read_text().startswith("image,method,")


@pytest.mark.parametrize(
    ("bad", "message"),
    [
        ({"density": ["20"]}, "give 0.2"),
        ({"density": ["lots"]}, "not a number"),
        ({"plot": Path("p.doc")}, "no known format"),
        ({"csv": Path("clean.tif"), "overwrite": True}, "End it in .csv"),
        ({"csv": Path("absent/s.csv")}, "writable folder"),
    ],
)
def test_bad_flags_are_explained(clean, bad, message):
    with pytest.raises((OptionError, DestinationError), match=message):
        evaluate_command(clean, **bad)


def test_a_fault_is_scored_beside_the_rules_in_use(clean, t2ff_cli):
    run = t2ff_cli("evaluate", *clean, "--fault", "lost-lines", "--density", "2%", "--repeats", 1)
    methods = [line.split()[2] for line in run.out.splitlines() if " % " in line]
    assert run.status == 0 and "lost-lines" in run.out
    assert methods == ["standard", "auto", "median3", "imagej", "steinbock"]
    assert "stuck-columns" in t2ff_cli("evaluate", *clean, "--fault", "stripes").err
