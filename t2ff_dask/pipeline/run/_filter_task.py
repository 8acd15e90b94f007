"""What a worker does with one region: read it, filter its blocks, write and record them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from t2ff_dask.filter.model import Settings
from t2ff_dask.formats.model import Image
from t2ff_dask.formats.output import OutputArray
from t2ff_dask.pipeline.cluster import check_stop
from t2ff_dask.pipeline.plan import Box, Outline, read_box, relative, size_of, start_of
from t2ff_dask.pipeline.record import Ledger, Record, write_cells

if TYPE_CHECKING:
    from t2ff_dask.filter import Filtered


@dataclass(frozen=True)
class FilterTask:
    """Holds locations and numbers only, so it is small to send."""

    image: Image
    settings: Settings
    outline: Outline
    ledger: Ledger
    positions: Box
    wanted: frozenset[int]
    """The numbers of the region's blocks that are not finished yet."""

    def __call__(self) -> list[Record]:
        # Imported on the worker: the client of a cluster needs neither Numba nor dask.array.
        from t2ff_dask.filter import filter_block
        from t2ff_dask.pipeline.run._overlap import Region

        region = Region(self.outline.blocks, self.positions, self.outline.depth)
        window, store_block = region.window, self._writer()
        pixels, valid = read_box(self.image, window)
        valid = None if valid is None else np.broadcast_to(valid, pixels.shape)

        def finish(block: np.ndarray, box: Box, number: int) -> Record | None:
            if number not in self.wanted:
                return None
            check_stop()
            own = region.blocks.box(number)
            core, (y, x) = relative(own, box), self.outline.image_axes
            mask = None if valid is None else valid[relative(box, window)]
            filtered = filter_block(block, self.settings, start_of(box), mask, (core[y], core[x]))
            mask = None if mask is None else mask[core]
            counts = _counts(block[core], mask, filtered.state, own, self.settings)
            return store_block(number, filtered, counts)

        return [record for record in region.map_blocks(finish, pixels) if record]

    def _writer(self) -> Callable[[int, "Filtered", Record], Record]:
        from t2ff_dask.filter import REPAIRED

        outline, store = self.outline, self.ledger.store
        array = OutputArray(store, outline.target.path, "r+")
        mask = (
            OutputArray(store, outline.target.mask_path, "r+") if outline.target.mask_path else None
        )

        def store_block(number: int, filtered: "Filtered", counts: Record) -> Record:
            stored, record = outline.stored_box(outline.blocks.box(number)), counts.copy()
            record["checksums"] = write_cells(array, stored, outline.stored(filtered.image))
            if mask is not None:
                flags = outline.stored((filtered.state == REPAIRED).view(np.uint8))
                record["mask_checksums"] = write_cells(mask, stored, flags)
            self.ledger.write(number, record)
            return counts

        return store_block


def _counts(
    before: np.ndarray, valid: np.ndarray | None, state: np.ndarray, box: Box, settings: Settings
) -> Record:
    from t2ff_dask.filter import REPAIRED, missing_counts, repairs_by_channel

    repaired, origin = state == REPAIRED, start_of(box)
    channels = repairs_by_channel(repaired, settings.layout, origin)
    total = sum(channels.values())
    return {
        "pixels": size_of(box),
        "repaired": total,
        "unresolved": int(np.count_nonzero(state)) - total,
        "channels": {str(number): count for number, count in channels.items()},
        "missing": missing_counts(before, valid, repaired, settings, origin),
    }
