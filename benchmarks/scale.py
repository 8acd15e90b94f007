"""Whole-command speed and memory at scale, side by side with a plain copy and dask-image.

    python benchmarks/scale.py [--side 32768] [--only speed formats memory terapixel scheduler]

Prints Markdown tables. Needs the "benchmarks" extra and, at full size, about 5 GB of disk.
"""

import argparse
import contextlib
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import psutil
import scale_data as data

import t2ff_dask as t2ff

COPY = "import sys, dask.array as da; da.from_zarr(sys.argv[1]).to_zarr(sys.argv[2])"
MEDIAN = (
    "import sys, dask.array as da; from dask_image.ndfilters import median_filter; "
    "median_filter(da.from_zarr(sys.argv[1]), size=3).to_zarr(sys.argv[2])"
)
DENOISE = [sys.executable, "-m", "t2ff_dask", "denoise"]

Rows = Iterator[tuple[object, ...]]


class Cost(NamedTuple):
    seconds: float
    mebibytes: float
    """Peak resident memory, summed over the command's processes."""


def measure(command: list[str], source: Path, *flags: str) -> Cost:
    dest, peak = source.with_name("out.zarr"), 0
    os.sync()  # or this command would pay for the last one's writes
    started = time.perf_counter()
    process = subprocess.Popen([*command, source, dest, *flags], stdout=subprocess.DEVNULL)
    parent = psutil.Process(process.pid)
    while process.poll() is None:
        with contextlib.suppress(psutil.Error):
            family = [parent, *parent.children(recursive=True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
        with contextlib.suppress(subprocess.TimeoutExpired):
            process.wait(0.25)
    seconds = time.perf_counter() - started
    if process.returncode:
        raise SystemExit(f"{process.args} failed")
    shutil.rmtree(dest)
    return Cost(seconds, peak / 2**20)


def speed(folder: Path, side: int) -> Rows:
    source = data.plane_zarr(folder / "in.zarr", side, side)
    costs = {
        "dask copy": measure([sys.executable, "-c", COPY], source),
        "dask-image 3x3 median": measure([sys.executable, "-c", MEDIAN], source),
    }
    for flags in ("", "--threads 1", "--threads 2", "--workers 1", "--workers 2"):
        costs[f"t2ff denoise {flags}".strip()] = measure(DENOISE, source, *flags.split())
    yield f"{side} x {side} uint8", "seconds", "x copy", "x faster than median", "peak MiB"
    copy, median = costs["dask copy"].seconds, costs["dask-image 3x3 median"].seconds
    for name, (seconds, memory) in costs.items():
        yield name, seconds, seconds / copy, median / seconds, round(memory)
    for kind in ("threads", "workers"):
        one, two = (costs[f"t2ff denoise --{kind} {count}"].seconds for count in (1, 2))
        yield f"two {kind} are {one / two:.2f}x one", "", "", "", ""


def formats(folder: Path, side: int) -> Rows:
    yield f"Source of {side**2 / 1e6:.0f} Mpx", "seconds", "Mpx/s", "peak MiB"
    sources = {
        "TIFF, deflate, 512-pixel tiles": data.tiled_tiff(folder / "tiles.tif", side),
        "TIFF, deflate, one-row strips": data.striped_tiff(folder / "strips.tif", side),
        "Zarr, uint16 planes of 256 x 256": data.stack_zarr(folder / "stack.zarr", side**2),
    }
    for name, source in sources.items():
        seconds, memory = measure(DENOISE, source)
        yield name, seconds, side**2 / seconds / 1e6, round(memory)


def memory(folder: Path, side: int) -> Rows:
    yield (
        "Peak MiB",
        f"{side**2 / 1e7:.0f} Mpx",
        f"{side**2 / 1e6:.0f} Mpx",
        "growth",
        "estimate",
    )
    height = min(side, 2048)
    shapes = {
        "square": lambda path, pixels: data.plane_zarr(path, *[int(pixels**0.5)] * 2),
        "wide": lambda path, pixels: data.plane_zarr(path, height, pixels // height),
        "deep": data.stack_zarr,
    }
    for name, workers in [("square", None), *((name, 2) for name in shapes)]:
        peaks, flags = [], ["--workers", str(workers)] if workers else []
        for pixels in (side**2 // 10, side**2):
            source = shapes[name](folder / "in.zarr", pixels)
            peaks.append(measure(DENOISE, source, *flags).mebibytes)
            estimate = t2ff.inspect(source, workers=workers).images[0]["plan"]["memory_bytes"]
            shutil.rmtree(source)
        label = f"{name}, {' '.join(flags) or 'default threads'}"
        yield label, *map(round, peaks), f"{peaks[1] / peaks[0] - 1:.0%}", estimate >> 20


def terapixel(folder: Path, side: int) -> Rows:
    source, dest = data.empty_terapixel(folder / "in.zarr"), folder / "out.zarr"
    yield "1,000,000 x 1,000,000, metadata only", "seconds"
    started = time.perf_counter()
    subprocess.run([*DENOISE[:-1], "inspect", source], stdout=subprocess.DEVNULL, check=True)
    yield "t2ff inspect", time.perf_counter() - started
    started = time.perf_counter()
    with subprocess.Popen([*DENOISE, source, dest], stderr=subprocess.DEVNULL) as process:
        while not any(dest.glob("*/t2ff-ledger/*/*.json")):
            if process.poll() is not None:
                raise SystemExit(f"{process.args} failed")
            time.sleep(0.05)
        seconds = time.perf_counter() - started
        process.terminate()
    yield "t2ff denoise, until the first block is recorded", seconds


def scheduler(folder: Path, side: int) -> Rows:
    """With `workers=`, this process is client and scheduler only, so its CPU time is their cost."""
    side = min(side, 4096)
    source, marks = data.plane_zarr(folder / "in.zarr", side, side), []

    def mark(stage: str, done: int, total: int) -> None:
        if stage == "Filtering":
            marks.append(time.process_time())

    t2ff.process(source, folder / "out.zarr", workers=2, chunks=96, block_size=96, progress=mark)
    tasks = len(marks) - 1
    yield "Client and scheduler together", "tasks", "CPU ms per task"
    yield "filtering", tasks, 1000 * (marks[-1] - marks[0]) / tasks


def warm_up(folder: Path) -> None:
    """Compile outside the measurements."""
    t2ff.process(data.plane_zarr(folder / "a.zarr", 256, 256), folder / "a.out.zarr")
    t2ff.process(data.stack_zarr(folder / "b.zarr", 256**2), folder / "b.out.zarr")
    t2ff.inspect(folder / "a.zarr")


def print_table(rows: Rows) -> None:
    for number, row in enumerate(rows):
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print(f"| {' | '.join(cells)} |", flush=True)
        if number == 0:
            print("|" + "---|" * len(row))
    print()


def main() -> None:
    sections = {each.__name__: each for each in (speed, formats, memory, terapixel, scheduler)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--side", type=int, default=32768, help="side of the square image")
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--folder", help="where the test images go; by default a temporary one")
    arguments = parser.parse_args()
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        warm_up(Path(folder))
    for name in arguments.only:
        with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
            print_table(sections[name](Path(folder), arguments.side))


if __name__ == "__main__":
    main()
