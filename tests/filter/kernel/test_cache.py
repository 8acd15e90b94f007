"""The disk cache, on a package of one tiny kernel that is imported afresh for each run."""

import importlib
import os
import signal
import sys
from pathlib import Path

import numba
import pytest

from t2ff_dask.filter.kernel import _sources

FILES = {
    "__init__.py": "",
    "sums.py": """
from t2ff_dask.filter.kernel import kernel
from tiny.parts import (
    scaled,  # (a comment)
)

@kernel
def answer(x):
    return scaled(x) + 1
""",
    "parts/__init__.py": "from tiny.parts._scale import scaled\nfrom tiny.parts._other import N",
    "parts/_scale.py": """
from t2ff_dask.filter.kernel import inline
from ..constants import FACTOR

@inline
def scaled(x):
    return x * FACTOR
""",
    "parts/_other.py": "N = 1",
    "constants.py": "FACTOR = 2",
}


def forget():
    for name in [name for name in sys.modules if name.partition(".")[0] == "tiny"]:
        del sys.modules[name]
    for each in vars(_sources).values():
        getattr(each, "cache_clear", lambda: None)()
    importlib.invalidate_caches()


@pytest.fixture
def package(tmp_path, monkeypatch):
    for name, text in FILES.items():
        (tmp_path / "tiny" / name).parent.mkdir(exist_ok=True)
        (tmp_path / "tiny" / name).write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    yield tmp_path / "tiny"
    forget()


def run(x=10):
    """The kernel's answer, and whether it came from the disk."""
    forget()
    answer = importlib.import_module("tiny.sums").answer
    return answer(x), bool(answer.stats.cache_hits)


def edit(path, old, new):
    before = path.stat()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


def cached(package):
    return sorted(package.glob("__pycache__/*.nb*"))


@pytest.mark.parametrize(
    ("name", "old", "new", "expected"),
    [
        ("sums.py", "+ 1", "+ 5", 25),
        ("parts/_scale.py", "x *", "x +", 13),
        ("constants.py", "2", "3", 31),
    ],
)
def test_an_edit_to_anything_a_kernel_uses_recompiles_it(package, name, old, new, expected):
    assert [run(), run()] == [(21, False), (21, True)]
    edit(package / name, old, new)
    assert [run(), run()] == [(expected, False), (expected, True)]
    assert len(cached(package)) == 2


def test_other_edits_and_other_signatures_leave_it_cached(package):
    assert [run(), run(0.25)] == [(21, False), (1.5, False)]
    edit(package / "parts/_other.py", "1", "2")
    assert [run(), run(0.25)] == [(21, True), (1.5, True)]


def test_what_numba_cached_by_itself_is_neither_run_nor_kept(package):
    edit(package / "sums.py", "@kernel", "@__import__('numba').njit(cache=True)")
    run()
    (package / "__pycache__" / "removed.kernel-12.py311.nbi").touch()
    old = cached(package)
    (package / "sums.py").write_text(FILES["sums.py"])
    edit(package / "constants.py", "2", "3")
    assert run() == (31, False)
    assert len(old) == 3 and not set(old) & set(cached(package))


def flip_machine_code(data):
    middle = data.find(b"\x7fELF") + 80 if b"\x7fELF" in data else len(data) // 2
    return data[:middle] + bytes(byte ^ 255 for byte in data[middle:][:8]) + data[middle + 8 :]


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
@pytest.mark.parametrize("damage", [lambda _: b"", lambda data: data[:-20], flip_machine_code])
def test_a_damaged_file_is_compiled_again_and_replaced(package, suffix, damage):
    run()
    [path] = [path for path in cached(package) if path.suffix == suffix]
    path.write_bytes(damage(path.read_bytes()))
    assert [run(), run()] == [(21, False), (21, True)]


def test_a_full_disk_runs_uncached(package):
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    handler = signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        results = [run(), run()]
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)
    assert results == [(21, False)] * 2
    assert [run(), run()] == [(21, False), (21, True)]


def test_a_folder_that_stops_being_writable_runs_uncached(package):
    answer = importlib.import_module("tiny.sums").answer
    (package / "__pycache__").rmdir()
    (package / "__pycache__").touch()  # permissions would not stop root
    assert answer(10) == 21


def test_every_kernel_of_the_filter_is_cached_by_its_sources():
    root = Path(_sources.__file__).parents[3]
    for path in root.glob("t2ff_dask/filter/**/_*.py"):
        assert "cache=True" not in path.read_text()
        name = ".".join(path.relative_to(root).with_suffix("").parts)
        assert len(_sources.source_stamp(root, name)) == 16
