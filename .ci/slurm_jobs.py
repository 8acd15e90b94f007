"""Run the SLURM profile and the dask-jobqueue example, cancel a job of each, and check the results.

check-slurm runs this in an empty folder, on a Slurm of its own: python slurm_jobs.py [PART...]
"""

import csv
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import zarr

import t2ff_dask as t2ff
from t2ff_dask.evaluation import add_noise

WORKFLOWS = Path(__file__).resolve().parents[1] / "workflows"


def jobs(state):
    command = ["squeue", "--noheader", "--format=%i", f"--states={state}"]
    return subprocess.check_output(command, text=True).split()


def cancel_a_job():
    job = min(jobs("RUNNING"), key=int)
    subprocess.run(["scancel", job], check=True)
    print(f"Cancelled job {job}.", flush=True)
    return job


def profile(expected):
    command = [sys.executable, "-m", "snakemake", "--snakefile", WORKFLOWS / "Snakefile"]
    command += ["--profile", WORKFLOWS / "profiles" / "slurm", "--set-threads", "denoise=1"]
    command += ["--slurm-init-seconds-before-status-checks=2", "--config", "inputs=scan.zarr"]
    command += ["--slurm-status-command=squeue"]  # sacct needs an accounting database
    with subprocess.Popen(command) as snakemake:
        try:
            while len(list(Path("results/clean").glob("scan.zarr/**/c/*/*"))) < 12:
                assert snakemake.poll() is None, "the workflow ended before it wrote anything"
                time.sleep(0.05)
            cancel_a_job()
            assert snakemake.wait() == 0
        finally:
            snakemake.kill()  # asked kindly, it would wait for its jobs
    report = json.loads(Path("results/records/scan/denoise.json").read_bytes())
    assert 0 < report["blocks_done_before"] < report["blocks"], "the retry did not resume"
    with open("results/summary.csv", encoding="utf-8-sig") as file:
        assert [row["verified"] for row in csv.DictReader(file)] == ["True"]
    assert np.array_equal(t2ff.open("results/clean/scan.zarr"), expected)
    print(f"The retry found {report['blocks_done_before']} of {report['blocks']} blocks done.")


def jobqueue(expected):
    sys.path.insert(0, str(WORKFLOWS))
    import dask_jobqueue_example

    cancelled = []

    def cancel_midway(stage, done, total):
        if stage == "Filtering" and 0 < done < total and not cancelled:
            cancelled.append(cancel_a_job())

    dask_jobqueue_example.main(
        "scan.zarr",
        "clean.zarr",
        cancel_midway,
        scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"],
    )
    assert cancelled and cancelled[0] in jobs("CANCELLED,COMPLETING")
    assert not jobs("RUNNING,PENDING"), "the example left jobs behind"
    assert t2ff.verify("clean.zarr") and np.array_equal(t2ff.open("clean.zarr"), expected)


if __name__ == "__main__":
    ramp = (40 + np.indices((1000, 1000)).sum(0) // 12).astype(np.uint8)
    noisy = np.tile(add_noise(ramp, 0.5), (12, 12))
    zarr.create_array("scan.zarr", data=noisy, chunks=(1024, 1024))
    expected = t2ff.denoise(noisy)
    for part in (jobqueue, profile):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part(expected)
            print(f"{part.__name__}: the output equals that of an undisturbed run.", flush=True)
