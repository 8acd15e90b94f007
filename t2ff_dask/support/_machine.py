"""The memory and the cores that a container or a batch job allows this process."""

import contextlib
import functools
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

# Of control groups version 1, then 2. Past memory.high a process is all but stopped.
_FILES = {
    "memory": ("memory.limit_in_bytes", "memory.max", "memory.high"),
    "cpu": ("cpu.cfs_quota_us", "cpu.max"),
}
_UNLIMITED = 2**60  # version 1 has no word for it, and gives a number near 2**63
_PROCESS = Path("/proc/self")


def cgroup_memory() -> int | None:
    """The lowest limit, in bytes, of this process's control group and those above it."""
    limits = [_UNLIMITED]
    for file in _limit_files(_PROCESS, "memory"):
        with contextlib.suppress(OSError, ValueError):  # "max"
            limits.append(int(file.read_bytes()))
    return min(limits) if min(limits) < _UNLIMITED else None


def usable_cores() -> int:
    """Dask knows this too, but importing it adds a tenth to the time of a small job."""
    has_affinity = hasattr(os, "sched_getaffinity")
    counts = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    for file in _limit_files(_PROCESS, "cpu"):
        with contextlib.suppress(OSError, ValueError):  # "max"
            quota, *period = map(int, file.read_bytes().split())
            period = period or [int(file.with_name("cpu.cfs_period_us").read_bytes())]
            counts.append(math.ceil(quota / period[0]))
    return min(count for count in counts if count > 0)  # version 1 has -1 for no quota


@functools.cache
def _limit_files(process: Path, controller: str) -> list[Path]:
    try:
        files = [
            folder / name for folder in _groups(process, controller) for name in _FILES[controller]
        ]
        return list(filter(os.path.exists, files))
    except (OSError, ValueError):  # no Linux, or no control groups
        return []


def _groups(process: Path, controller: str) -> Iterator[Path]:
    groups = {}
    for line in _lines(process / "cgroup"):
        _, controllers, path = line.split(":", 2)
        if not controllers or controller in controllers.split(","):
            groups["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
    for line in _lines(process / "mountinfo"):
        mount, _, about = line.partition(" - ")
        (root, point), kind = mount.split()[3:5], about.partition(" ")[0]
        if kind in groups:
            # A container may see its own group as the mount's root.
            inner = groups[kind].relative_to(root) if groups[kind].is_relative_to(root) else Path()
            yield from (Path(point, group) for group in (inner, *inner.parents))


def _lines(file: Path) -> list[str]:
    return file.read_text("utf-8", "surrogateescape").splitlines()
