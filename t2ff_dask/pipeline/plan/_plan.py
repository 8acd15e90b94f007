"""Choose blocks and regions for an image, and say how much memory they take.

A *cell* is one file of the output: a chunk or a shard. A *block* is a box of whole cells, filtered
and recorded as one, so each file has one writer. A *region* is a box of whole blocks: one read of
the source, and one task for the scheduler.
"""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass

from t2ff_dask.errors import OptionError, T2ffWarning
from t2ff_dask.pipeline.model import PlanRecord
from t2ff_dask.pipeline.plan._grid import Grid, Shape
from t2ff_dask.support import byte_size

MIB = 2**20
MOST_BLOCKS = 2**28
PROCESS_BYTES = 280 * MIB
"""One Python process with dask, Zarr and the compiled kernels loaded."""
_CLIENT_BYTES = 160 * MIB
_TILE_BYTES = 48 * MIB
_BLOCK_ELEMENTS = 2048**2
_BLOCK_BYTES = 8 * MIB
_CELLS_PER_BLOCK = 64
_WIDE_REGION_BYTES = 1024 * MIB
_BLOCKS_PER_REGION = 16
_REGIONS_PER_SLOT = 4
_CHUNKS_DECODED_AT_ONCE = 10  # Zarr's default concurrency
_TOLERATED_REREADS = 2.5
# A region's sizes, each with the decodes per pixel at which threads have no use for the next.
_REGION_STEPS = (8 * MIB, 1.25), (24 * MIB, _TOLERATED_REREADS), (40 * MIB, 0)


@dataclass(frozen=True)
class Geometry:
    """What a plan depends on, with every shape in the source's axis order."""

    shape: Shape
    itemsize: int
    image_axes: tuple[int, int]
    halo: int
    source_chunks: Shape
    cell: Shape
    cache_bytes: int = 0
    has_valid: bool = False
    group_bytes: int = 0
    """The workspace for channels that are repaired together."""

    @property
    def depth(self) -> Shape:
        return tuple(self.halo * (axis in self.image_axes) for axis in range(len(self.shape)))

    def bytes_with_halo(self, box: Shape) -> int:
        sides = zip(box, self.depth, self.shape, strict=True)
        return self.itemsize * math.prod(min(side + 2 * halo, n) for side, halo, n in sides)

    def rereads(self, box: Shape) -> float:
        """How often a source pixel is decoded when the image is read in boxes with halos."""
        times = 1.0
        axes = zip(box, self.depth, self.shape, self.source_chunks, strict=True)
        for side, halo, length, chunk in axes:
            seams = math.ceil(length / side) - 1
            if side % chunk == 0:
                shared = 2 * math.ceil(halo / chunk) * chunk
            else:
                shared = 2 * halo + chunk - math.gcd(side, chunk)
            times *= min(1 + seams * shared / length, seams + 1)
        return times


@dataclass(frozen=True)
class Budget:
    """The workers a plan is for."""

    slots: int = 1
    """Regions worked on at once."""
    processes: int = 0
    """Worker processes; none when the slots are threads of this one."""
    memory_limit: int | None = None
    block_size: int | None = None
    system_limit: int | None = None
    """What a container or batch job allows. Unlike `memory_limit`, it is no offer to use more."""

    def allows(self, memory: int) -> bool:
        return all(memory <= limit for limit in (self.memory_limit, self.system_limit) if limit)


@dataclass(frozen=True)
class Plan:
    geometry: Geometry
    block: Shape
    blocks_per_region: Shape

    @property
    def blocks(self) -> Grid:
        # map_overlap takes a halo from next neighbours only, so no block may be thinner than one.
        return Grid(self.geometry.shape, self.block, self.geometry.depth)

    @property
    def regions(self) -> Grid:
        """A grid over the positions of blocks."""
        return Grid(self.blocks.counts, self.blocks_per_region)

    @property
    def region(self) -> Shape:
        sides = zip(self.block, self.blocks_per_region, self.geometry.shape, strict=True)
        return tuple(min(side * count, length) for side, count, length in sides)

    @property
    def task_bytes(self) -> int:
        """The most that one region's task holds at once."""
        geometry = self.geometry
        window = geometry.bytes_with_halo(self.region)
        chunk = math.prod(geometry.source_chunks) * geometry.itemsize
        decoding = 2 * min(_CHUNKS_DECODED_AT_ONCE * chunk, max(4 * window, chunk))
        block = geometry.bytes_with_halo(self.block)
        flags = (3 * block + geometry.has_valid * window) // geometry.itemsize
        # A block exists with its halo, filtered, and encoded; the allocator keeps some of each.
        return window + decoding + 5 * block + flags + _TILE_BYTES + geometry.group_bytes

    def memory(self, budget: Budget) -> int:
        """Peak bytes over all processes of a run on one machine."""
        processes = max(budget.processes, 1) * (PROCESS_BYTES + self.geometry.cache_bytes)
        client = _CLIENT_BYTES if budget.processes else 0
        return client + processes + min(budget.slots, len(self.regions)) * self.task_bytes

    def to_dict(self, budget: Budget) -> PlanRecord:
        sides = zip(self.block, self.geometry.shape, strict=True)
        return {
            "block_shape": [min(side, length) for side, length in sides],
            "blocks": len(self.blocks),
            "region_shape": list(self.region),
            "regions": len(self.regions),
            "halo": self.geometry.halo,
            "decodes_per_pixel": round(self.geometry.rereads(self.region), 2),
            "workers": budget.slots,
            "task_memory_bytes": self.task_bytes,
            "memory_bytes": self.memory(budget),
        }


def make_plan(geometry: Geometry, budget: Budget, block: Shape | None = None) -> Plan:
    """Plan a run. A resumed run gives the `block` it began with; regions are free to differ."""
    single = (1,) * len(geometry.shape)

    def fits(plan: Plan) -> bool:
        return budget.allows(plan.memory(budget))

    block = block or _choose_block(geometry, budget, lambda box: fits(Plan(geometry, box, single)))
    smallest = Plan(geometry, block, single)
    _check_block_count(smallest)
    if budget.memory_limit and smallest.memory(budget) > budget.memory_limit:
        raise OptionError(
            f"memory_limit={byte_size(budget.memory_limit or 0)} is too small: with "
            f"{budget.slots} at work on blocks of {block}, this job needs "
            f"{byte_size(smallest.memory(budget))}. Raise the limit, or use fewer workers or "
            "smaller chunks."
        )
    if not fits(smallest):  # the estimate is on the safe side, so the job may well succeed
        warnings.warn(
            f"This container or batch job allows {byte_size(budget.system_limit or 0)} of memory, "
            f"and the job may need {byte_size(smallest.memory(budget))}. If it is killed, allow "
            "more or use fewer workers; the same command resumes.",
            T2ffWarning,
            stacklevel=2,
        )
    return _widen_regions(smallest, budget, fits)


def _check_block_count(plan: Plan) -> None:
    count = math.prod(plan.blocks.counts)
    if count > MOST_BLOCKS:
        raise OptionError(
            f"An image of shape {plan.geometry.shape} makes {count:,} blocks; the limit is "
            f"{MOST_BLOCKS:,}. Check the file's header, or raise block_size (--block-size)."
        )


def _choose_block(geometry: Geometry, budget: Budget, fits: Callable[[Shape], bool]) -> Shape:
    side = max(geometry.halo, budget.block_size or 1)
    least = tuple(
        cell * math.ceil(min(side, length) / cell) if axis in geometry.image_axes else cell
        for axis, (cell, length) in enumerate(zip(geometry.cell, geometry.shape, strict=True))
    )
    if budget.block_size:
        return least
    most = min(
        _BLOCK_ELEMENTS,
        _BLOCK_BYTES // geometry.itemsize,
        _CELLS_PER_BLOCK * math.prod(geometry.cell),
    )

    def is_allowed(box: Shape) -> bool:
        return math.prod(map(min, box, geometry.shape)) <= most and fits(box)

    return grow(least, geometry.shape, is_allowed, geometry.rereads, double=True)


def _widen_regions(smallest: Plan, budget: Budget, fits: Callable[[Plan], bool]) -> Plan:
    geometry, counts = smallest.geometry, smallest.blocks.counts
    share = len(smallest.blocks) / (budget.slots * _REGIONS_PER_SLOT)

    def plan_for(blocks: Shape) -> Plan:
        return Plan(geometry, smallest.block, blocks)

    def rereads(blocks: Shape) -> float:
        return geometry.rereads(plan_for(blocks).region)

    def widen(blocks: Shape, most_blocks: float, most_bytes: int) -> Shape:
        def is_allowed(wider: Shape) -> bool:
            plan = plan_for(wider)
            is_small = math.prod(plan.region) * geometry.itemsize <= most_bytes
            return math.prod(wider) <= most_blocks and is_small and fits(plan)

        return grow(blocks, counts, is_allowed, rereads)

    blocks = smallest.blocks_per_region
    for most_bytes, enough in _REGION_STEPS:
        blocks = widen(blocks, min(share, _BLOCKS_PER_REGION), most_bytes)
        if rereads(blocks) <= enough and not budget.processes:  # a scheduler pays for each task
            break
    if budget.memory_limit and rereads(blocks) > _TOLERATED_REREADS:
        # Long strips or huge chunks: spend the memory that was offered on decoding less often.
        blocks = widen(blocks, share, _WIDE_REGION_BYTES)
    return plan_for(blocks)


def grow(
    box: Shape,
    limits: Shape,
    is_allowed: Callable[[Shape], bool],
    cost: Callable[[Shape], float] = lambda _: 0.0,
    *,
    double: bool = False,
) -> Shape:
    """Enlarge `box` while allowed, each time along the axis that saves most for what it adds."""
    while True:
        choices = []
        for axis, side in enumerate(box):
            longer = 2 * side if double else side + 1
            wider = (*box[:axis], longer, *box[axis + 1 :])
            if side < limits[axis] and is_allowed(wider):
                # Doubling is the yardstick, as a single step may not reach the next chunk's edge.
                doubled = (*box[:axis], 2 * side, *box[axis + 1 :])
                choices.append((round(cost(doubled), 6), -axis, wider))
        if not choices:
            return box
        box = min(choices)[2]
