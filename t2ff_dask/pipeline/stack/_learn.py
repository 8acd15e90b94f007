"""Go through a stack tile by tile and a few frames at a time, so that only the map grows."""

import contextlib
import itertools
import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.filter.model import PHASES
from t2ff_dask.filter.stack import (
    GROUP,
    HALO,
    MIN_FRAMES,
    SHARP,
    Scene,
    Summary,
    grade_pixels,
    summarise,
)
from t2ff_dask.pipeline.cluster import ThreadPool, check_stop, local_budget
from t2ff_dask.pipeline.plan import Box, Grid, Shape, relative, shape_of, widened
from t2ff_dask.pipeline.progress import Progress
from t2ff_dask.pipeline.stack._frames import Frames, Stack
from t2ff_dask.support import counted, percent

TILE = 512
"""A multiple of two cells, so that a tile of a mosaic begins at a cell's corner too."""
_MOST_THREADS = 8  # past that they wait for the interpreter's lock
_FRAMES_PER_READ = 16
_LISTED_WARNINGS = 5


@dataclass(frozen=True)
class Learned:
    map: np.ndarray
    frames: int
    channels: int
    warnings: tuple[str, ...]


def learn_map(stack: Stack, progress: Progress) -> Learned:
    channels = stack.channels()
    counts = [sum(map(len, channel)) for channel in channels]
    tiles, lock = Grid(stack.shape, (TILE, TILE), (HALO, HALO)), threading.Lock()

    def advance(frames: int) -> None:
        with lock:
            progress.advance(frames)

    reader = _TileJudge(stack.shape, stack.request.options.bayer, len(channels), advance)
    tasks = (partial(reader.grade, tile, channel) for tile in tiles for channel in channels)
    grades, scene, resources = np.zeros(stack.shape, np.uint8), Scene(), stack.request.resources
    threads = resources.threads or min(local_budget(resources).slots, _MOST_THREADS)
    progress.begin("Finding bad pixels", len(tiles) * sum(counts))
    with contextlib.closing(ThreadPool(resources, threads)) as pool:
        for tile, graded, seen in pool.map(tasks):
            np.maximum(grades[tile], graded, out=grades[tile])
            scene += seen
    if not scene.judged:
        raise InputError(
            f"No pixel has values, and neighbours with values, in {MIN_FRAMES} frames. "
            "Check the nodata value, or give more frames."
        )
    found = np.greater_equal(grades, SHARP if scene.is_still else 1, out=grades.view(bool))
    unjudged = 1 - scene.judged / (found.size * len(channels))
    warnings = (*_about_sources(stack.warnings), *_about_scene(scene, unjudged, reader.bayer))
    return Learned(found, min(counts), len(channels), warnings)


@dataclass(frozen=True)
class _TileJudge:
    shape: Shape
    bayer: bool
    channels: int
    advance: Callable[[int], None]

    def grade(self, tile: Box, channel: list[Frames]) -> tuple[Box, np.ndarray, Scene]:
        step = 2 if self.bayer else 1
        window = widened(tile, (step * HALO,) * 2, self.shape)
        phases = [
            (slice(y, None, step), slice(x, None, step))
            for y, x in PHASES[: step**2]
            if y < self.shape[0] and x < self.shape[1]
        ]
        totals: list[Summary] = []
        for group in _groups(channel, window):
            check_stop()
            new = [summarise(group[:, y, x]) for y, x in phases]
            totals = [old + more for old, more in zip(totals, new, strict=True)] if totals else new
            self.advance(len(group))
        grades, scene = np.zeros(shape_of(tile), np.uint8), Scene()
        for phase, total in zip(phases, totals, strict=True):
            y, x = (
                slice(span.start // step, span.start // step + side)
                for span, side in zip(relative(tile, window), grades[phase].shape, strict=True)
            )
            grades[phase], seen = grade_pixels(total, (y, x), self.channels)
            scene += seen
        return tile, grades, scene


def _groups(channel: list[Frames], window: Box) -> Iterator[np.ndarray]:
    """Groups of nearly equal size, which depend on nothing but the number of frames."""
    count = sum(map(len, channel))
    frames = itertools.chain.from_iterable(each.read(window, _FRAMES_PER_READ) for each in channel)
    groups, plane = math.ceil(count / GROUP), np.dtype((np.float32, shape_of(window)))
    for number in range(groups):
        yield np.fromiter(frames, plane, (count + number) // groups)


def _about_sources(warnings: list[str]) -> Iterator[str]:
    yield from warnings[:_LISTED_WARNINGS]
    if (more := len(warnings) - _LISTED_WARNINGS) > 0:
        yield f"The sources have {counted(more, 'more warning')}; `t2ff inspect` shows each one's."


def _about_scene(scene: Scene, unjudged: float, bayer: bool) -> Iterator[str]:
    if scene.is_still:
        yield (
            "The scene stands still, so true one-pixel detail may be in the map, and faint bad "
            "pixels may be missing. Darks, flats or frames of different fields avoid both."
        )
    if scene.is_mosaic and not bayer:
        yield (
            "The frames look like a 2x2 colour mosaic, whose pattern hides bad pixels. "
            "If they are, add bayer=True (--bayer)."
        )
    if unjudged:
        yield (
            f"{percent(unjudged)} of the pixels have a value in fewer than {MIN_FRAMES} frames. "
            "They were not judged, and are not in the map."
        )
