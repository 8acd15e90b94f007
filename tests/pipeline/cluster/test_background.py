"""The second process that helps to compile."""

import time
from functools import partial

import psutil
import pytest

from t2ff_dask.pipeline.cluster import ThreadPool, in_background
from t2ff_dask.pipeline.model import Resources


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr("t2ff_dask.pipeline.cluster._background.usable_cores", lambda: 2)


def children_during(task, **resources):
    before = set(psutil.Process().children())
    with in_background(task, ThreadPool(Resources(**resources), 1)):
        return set(psutil.Process().children()) - before


def test_the_task_runs_while_the_caller_goes_on(tmp_path):
    done, deadline = tmp_path / "done", time.monotonic() + 60
    with in_background(done.touch, ThreadPool(Resources(), 1)):
        while not done.exists():
            assert time.monotonic() < deadline
            time.sleep(0.01)


def test_nobody_waits_for_it_and_nothing_is_left_running():
    [child] = children_during(partial(time.sleep, 3600))
    assert not child.is_running()


@pytest.mark.parametrize("limit", [{"threads": 1}, {"memory_limit": "4GB"}])
def test_a_limit_from_the_user_allows_no_other_process(limit):
    assert not children_during(partial(time.sleep, 3600), **limit)


@pytest.mark.parametrize("executable", ["/bin/sleep", "/nowhere/python", None])
def test_only_a_working_python_is_started(monkeypatch, executable):
    monkeypatch.setattr("sys.executable", executable)
    assert not children_during(partial(time.sleep, 3600))
