import signal
import sys
import warnings
from typing import NamedTuple

import numpy as np
import pytest
import tifffile

from t2ff_dask.cli import main
from t2ff_dask.evaluation import add_noise


class Run(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def t2ff_cli(monkeypatch, capsys, tmp_path):
    """Runs the command line in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["t2ff", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop, warnings.catch_warnings():
            main()
        return Run(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def write_noisy(tmp_path):
    """Writes a noisy TIFF below the test's folder, and returns its pixels."""

    def write(name, seed=0, shape=(96, 128)):
        y, x = np.indices(shape)
        clean = 120 + 40 * np.sin(y / 9) + 40 * np.cos(x / 13)
        pixels = add_noise(clean.astype(np.uint8), 0.2, seed)
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        tifffile.imwrite(tmp_path / name, pixels)
        return pixels

    return write
