import errno
import fcntl
import json
import socket
import subprocess
import sys

import pytest

import t2ff_dask as t2ff
from t2ff_dask.errors import DestinationError
from t2ff_dask.formats.storage import Store
from t2ff_dask.pipeline.record import LOCK, Lock, _lock


@pytest.mark.parametrize("code", [errno.ENOTSUP, 524])
def test_without_flock_a_lease_keeps_runs_apart(code, source, dest, monkeypatch):
    def refuse(*arguments):
        raise OSError(code, "not supported")

    monkeypatch.setattr(fcntl, "flock", refuse)
    monkeypatch.setattr(_lock, "_RACE_SECONDS", 0)
    monkeypatch.setattr(_lock, "_BEAT_SECONDS", 0.05)
    monkeypatch.setattr(_lock, "_SILENT_BEATS", 400)
    with Lock(Store(str(dest))).held(), pytest.raises(DestinationError, match="Another run"):
        t2ff.process(source, dest)
    assert t2ff.process(source, dest).status == "complete" and not (dest / LOCK).exists()


def test_a_process_number_from_another_container_proves_nothing(dest):
    with subprocess.Popen([sys.executable, "-c", ""]) as gone:
        pass
    owner = json.loads(Lock(Store(str(dest)))._content()) | {"pid": gone.pid}
    assert owner["host"] == socket.gethostname() and _lock._is_dead_here(owner)
    assert not _lock._is_dead_here(owner | {"pid_space": "another"})
    del owner["pid_space"]
    assert not _lock._is_dead_here(owner)
