import csv
import importlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile

import t2ff_dask as t2ff
from t2ff_dask.evaluation import add_noise


@pytest.fixture
def snakemake(workflows, tmp_path, monkeypatch):
    """Run the workflow in an empty folder with an awkward name; returns its exit status and log."""
    folder = tmp_path / "it's a run"
    folder.mkdir()
    monkeypatch.chdir(folder)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))

    def run(*arguments, profile="local"):
        command = [sys.executable, "-m", "snakemake", "--snakefile", workflows / "Snakefile"]
        command += ["--profile", workflows / "profiles" / profile, *arguments]
        done = subprocess.run(command, capture_output=True, text=True)
        return done.returncode, done.stdout + done.stderr

    return run


def summary():
    with open("results/summary.csv", encoding="utf-8-sig") as file:
        return {row["sample"]: row for row in csv.DictReader(file)}


def change_times(folder):
    return {path: path.stat().st_mtime_ns for path in Path(folder).rglob("*") if path.is_file()}


def test_the_workflow_runs_as_shipped_and_then_has_nothing_to_do(snakemake):
    status, log = snakemake()
    assert status == 0, log
    rows = summary()
    shares = {name: float(row["repaired_percent"]) for name, row in rows.items()}
    assert shares == pytest.approx({"photo": 30, "hot_pixels": 0.2}, rel=0.25)
    assert [row["verified"] for row in rows.values()] == ["True"] * 2
    assert [row["detect"] for row in rows.values()] == ["extremes", "outliers"]
    assert t2ff.open(rows["hot_pixels"]["dest"], mask=True).sum() == int(
        rows["hot_pixels"]["repaired"]
    )
    for name in rows:
        assert f'href="reports/{name}.html"' in Path("results/summary.html").read_text()
        assert Path(f"results/reports/{name}.html").stat().st_size

    before = change_times("results")
    status, log = snakemake()
    assert status == 0 and "Nothing to be done" in log
    assert change_times("results") == before


def test_names_stay_text_and_a_failed_job_keeps_its_store(snakemake):
    name = "-a \"b\" 'c' {sample} $(touch ran) [1].tif"
    rows, columns = np.indices((600, 600))
    tifffile.imwrite(name, add_noise((20 + (rows + columns) // 6).astype("u1"), 0.2))
    with open("sheet.csv", "w", newline="", encoding="utf-16") as file:
        csv.writer(file, delimiter=";").writerows([["Path", "Sample"], [name, "x"]])

    def interrupt(stage, done, total):
        if 0 < done < total:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        small = {"chunks": 128, "block_size": 128, "threads": 1}
        t2ff.process(name, "results/clean/x.zarr", progress=interrupt, **small)
    unfinished = change_times("results/clean")
    settings = ["--until", "denoise", "--config", "sheet=sheet.csv"]

    status, log = snakemake(*settings, "options={chunks: 256}")
    assert status != 0 and "other options" in log
    assert change_times("results/clean") == unfinished

    status, log = snakemake(*settings, "options={chunks: 128}")
    assert status == 0, log
    report = json.loads(Path("results/records/x/denoise.json").read_text())
    assert 0 < report["blocks_done_before"] < report["blocks"]
    assert Path(report["source"]).name == name and not Path("ran").exists()


def test_a_map_per_camera_from_a_sheet_with_accents_in_the_c_locale(snakemake, monkeypatch):
    frames = np.random.default_rng(0).normal(500, 5, (8, 40, 50)).astype(np.uint16)
    frames[:, 7, 9] += 100
    tifffile.imwrite("Zoë.tif", frames)
    Path("sheet.csv").write_bytes("path,camera\nZoë.tif,Caméra 1\n".encode())
    Path("mine.json").write_text(json.dumps({"sheet": "sheet.csv", "cameras": {"Caméra 1": []}}))
    monkeypatch.setenv("LC_ALL", "C")
    monkeypatch.setenv("PYTHONUTF8", "0")
    status, log = snakemake("--configfile", "mine.json", "--until", "denoise")
    assert status == 0, log
    changed = (t2ff.open("results/clean/Zoë.zarr").values != frames).any(axis=0)
    assert np.argwhere(changed).tolist() == [[7, 9]]


def test_a_bad_setting_stops_the_workflow_without_a_traceback(snakemake):
    status, log = snakemake("--config", "suffix=.jpg")
    assert status != 0 and "suffix: '.jpg' is not one of" in log and "Traceback" not in log


def test_the_slurm_profile_gives_denoise_its_resources(snakemake):
    status, log = snakemake("--dry-run", profile="slurm")
    assert status == 0, log
    denoise = log.partition("rule denoise:")[2].partition("\n\n")[0]
    assert "threads: 8" in denoise and "runtime=240" in denoise


def test_the_jobqueue_example_makes_a_job_script(workflows, monkeypatch):
    monkeypatch.syspath_prepend(workflows)
    example = importlib.import_module("dask_jobqueue_example")
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "dashboard": False}
    with example.make_cluster(scheduler_options=loopback) as cluster:
        script = cluster.job_script()
    assert "#SBATCH --cpus-per-task=8" in script and "--nthreads 4" in script
