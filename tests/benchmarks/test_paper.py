import importlib
import json
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest

from t2ff_dask.evaluation import add_noise, psnr

pytest.importorskip("cv2")

ROWS, COLUMNS = np.indices((32, 32))
WAVES = (128 + 90 * np.sin(ROWS / 5) * np.cos(COLUMNS / 7)).astype(np.uint8)


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).resolve().parents[2] / "benchmarks")
    return importlib.import_module("paper")


@pytest.mark.parametrize("method", ["damf", "at2ff", "biharmonic", "opencv-fsr"])
def test_peers_repair_the_noise_and_only_the_noise(paper, method):
    noisy = add_noise(WAVES, 0.5)
    result = paper.METHODS[method](noisy)
    np.testing.assert_array_equal(result[noisy == WAVES], WAVES[noisy == WAVES])
    assert psnr(WAVES, result) > psnr(WAVES, paper.METHODS["scipy-median5"](noisy)) + 3


def test_damf_takes_the_median_of_the_nearest_regular_pixels(paper):
    noisy = np.array([[10, 0, 30, 255, 0, 0, 90]], np.uint8)
    assert paper.METHODS["damf"](noisy).tolist() == [[10, 20, 30, 30, 60, 90, 90]]


def test_separate_steps_add_up_to_one_table(paper, tmp_path, monkeypatch):
    imagecodecs.imwrite(tmp_path / "Waves.png", WAVES)
    published = "image,noise_percent,FM\nwaves,20,31.5\nwaves,80,20.25\nother,20,99\n"
    (tmp_path / "published_psnr.csv").write_text(published)
    monkeypatch.setattr(paper, "TIMING_SECONDS", 1e-9)

    def run(flags):
        output = ["--output", str(tmp_path / "out")]
        monkeypatch.setattr(sys, "argv", ["paper.py", str(tmp_path), *output, *flags.split()])
        paper.main()
        lines = (tmp_path / "out" / "paper.md").read_text().splitlines()
        rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in lines if "|" in line]
        return {row[0]: row[1:] for row in rows[2:]}

    run("--steps quality --methods t2ff-paper biharmonic --seeds 2")
    table = run("--steps timing --methods t2ff-paper")
    method = paper.METHODS["t2ff-paper"]
    expected = np.mean([psnr(WAVES, method(add_noise(WAVES, 0.2, seed))) for seed in (0, 1)])
    assert table["t2ff-paper"][:2] == ["measured, 2 seeds", f"{expected:.2f}"]
    assert float(table["t2ff-paper"][-1]) > 0
    assert (table["biharmonic"][0], table["biharmonic"][-3:]) == ("measured, 1 seed", ["-"] * 3)
    assert table["FM"] == ["published", "31.50", "-", "20.25", "-", "-", "-"]
    assert imagecodecs.imread(tmp_path / "out" / "paper.png").std() > 0

    imagecodecs.imwrite(tmp_path / "unpublished.png", WAVES.T.copy())
    assert list(run("--steps quality --methods scipy-median3")) == ["scipy-median3"]
    assert not json.loads((tmp_path / "out" / "paper.json").read_text())["speed"]
