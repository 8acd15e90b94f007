"""The memory that a container or a batch job allows this process."""

import contextlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# By the type of the mount. Past memory.high a process is not killed, but all but stopped.
_LIMIT_FILES = {"cgroup": ("memory.limit_in_bytes",), "cgroup2": ("memory.max", "memory.high")}
_UNLIMITED = 2**60  # version 1 has no word for it, and gives a number near 2**63
_PROCESS = Path("/proc/self")


def cgroup_memory() -> int | None:
    """The lowest limit, in bytes, of this process's control group and those above it."""
    limits = [_UNLIMITED]
    with contextlib.suppress(OSError, ValueError):  # no Linux, or no control groups
        for file in _limit_files():
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                limits.append(int(file.read_bytes()))
    return min(limits) if min(limits) < _UNLIMITED else None


def _limit_files() -> Iterator[Path]:
    groups = {}
    for line in _lines("cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or "memory" in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines("mountinfo"):
        mount, _, about = line.partition(" - ")
        (root, point), kind = mount.split()[3:5], about.partition(" ")[0]
        if kind in groups:
            # A container may see its own group as the mount's root.
            inner = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else Path()
            for group in (inner, *inner.parents):
                yield from (Path(point, group, name) for name in _LIMIT_FILES[kind])


def _lines(name: str) -> list[str]:
    return (_PROCESS / name).read_text("utf-8", "surrogateescape").splitlines()
