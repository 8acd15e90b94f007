import importlib
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def workflows():
    return Path(__file__).resolve().parents[2] / "workflows"


@pytest.fixture
def load(workflows, tmp_path, monkeypatch):
    """Load samples from settings, in an empty working folder."""
    monkeypatch.syspath_prepend(workflows / "scripts")
    monkeypatch.chdir(tmp_path)
    samples = importlib.import_module("samples")
    return lambda **settings: samples.load_samples(samples.settings(settings))
