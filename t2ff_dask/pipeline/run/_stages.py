"""Fill the unfinished blocks of an output: first the images, then their pyramid levels."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from t2ff_dask.filter.model import Settings
from t2ff_dask.formats.model import Image
from t2ff_dask.formats.output import OutputArray
from t2ff_dask.pipeline.cluster import Pool, Task
from t2ff_dask.pipeline.plan import Outline, Plan, size_of
from t2ff_dask.pipeline.progress import Progress
from t2ff_dask.pipeline.record import Ledger, Record, level_blocks
from t2ff_dask.pipeline.run._filter_task import FilterTask
from t2ff_dask.pipeline.run._pyramid import LevelTask

Watch = Callable[[], None]
"""Called between results; raises when the run must end."""


@dataclass
class Tally:
    pixels: int = 0
    repaired: int = 0
    unresolved: int = 0
    channels: dict[int, int] = field(default_factory=dict)
    missing: Counter[str] = field(default_factory=Counter)
    """Pixels without data, as `missing_counts` sorts them."""

    def add(self, record: Record) -> None:
        self.pixels += record["pixels"]
        self.repaired += record["repaired"]
        self.unresolved += record["unresolved"]
        self.missing.update(record.get("missing", {}))
        for channel, count in record["channels"].items():
            self.channels[int(channel)] = self.channels.get(int(channel), 0) + count


class ImageWork:
    """One image of a job, and how far it has come."""

    def __init__(
        self, image: Image, settings: Settings, outline: Outline, plan: Plan, ledger: Ledger
    ) -> None:
        self.image, self.settings, self.outline = image, settings, outline
        self.plan, self.ledger = plan, ledger
        self.tally = Tally()
        self.done_before = np.zeros(len(outline.blocks), bool)
        for record in ledger:
            self.done_before[record["block"]] = True
            self.tally.add(record)

    def filter_tasks(self) -> Iterator[FilterTask]:
        blocks = self.outline.blocks
        for positions in self.plan.regions:
            wanted = frozenset(n for n in blocks.numbers(positions) if not self.done_before[n])
            if wanted:
                yield FilterTask(
                    self.image, self.settings, self.outline, self.ledger, positions, wanted
                )

    def level_tasks(self, depth: int) -> tuple[int, Iterator[LevelTask]]:
        """The pixels of one pyramid level that are still to be made, and the tasks for them."""
        target, store = self.outline.target, self.ledger.store
        level, finer = target.levels[depth], target.levels[depth - 1] if depth else target
        ledger = Ledger(store, level.path, self.ledger.job)
        blocks = level_blocks(OutputArray(store, level.path), level)
        done = {record["block"] for record in ledger}
        tasks = (
            LevelTask(
                finer.path, level, ledger, number, self.settings.nodata, self.settings.void_fills
            )
            for number in range(len(blocks))
            if number not in done
        )
        return math.prod(blocks.shape) - sum(size_of(blocks.box(n)) for n in done), tasks


def filter_images(works: list[ImageWork], pool: Pool, progress: Progress, watch: Watch) -> None:
    total = sum(math.prod(work.outline.shape) for work in works)
    progress.begin("Filtering", total, sum(work.tally.pixels for work in works))
    tasks = (
        partial(_labelled, index, task)
        for index, work in enumerate(works)
        for task in work.filter_tasks()
    )
    for index, records in pool.map(tasks):
        for record in records:
            works[index].tally.add(record)
        progress.advance(_pixels(records))
        watch()


def build_pyramids(works: list[ImageWork], pool: Pool, progress: Progress, watch: Watch) -> None:
    deepest = max(len(work.outline.target.levels) for work in works)
    stages = [
        [work.level_tasks(depth) for work in works if depth < len(work.outline.target.levels)]
        for depth in range(deepest)
    ]
    if total := sum(pixels for stage in stages for pixels, _ in stage):
        progress.begin("Building the pyramid", total)
    for stage in stages:
        for records in pool.map(itertools.chain.from_iterable(tasks for _, tasks in stage)):
            progress.advance(_pixels(records))
            watch()


def sweep_arrays(works: list[ImageWork]) -> None:
    for work in works:
        target = work.outline.target
        for path in filter(None, (target.path, target.mask_path, *(x.path for x in target.levels))):
            work.ledger.store.sweep(path)


def _labelled(label: int, task: Task[list[Record]]) -> tuple[int, list[Record]]:
    return label, task()


def _pixels(records: Iterable[Record]) -> int:
    return sum(record["pixels"] for record in records)
