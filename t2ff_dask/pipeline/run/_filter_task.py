"""What a worker does with one region: read it, filter its blocks, write and record them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from t2ff_dask.filter.model import Layout, Settings
from t2ff_dask.formats.model import Image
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
            core, (y, x) = relative(region.blocks.box(number), box), self.outline.image_axes
            mask = None if valid is None else valid[relative(box, window)]
            filtered = filter_block(block, self.settings, start_of(box), mask, (core[y], core[x]))
            return store_block(number, filtered)

        return [record for record in region.map_blocks(finish, pixels) if record]

    def _writer(self) -> Callable[[int, "Filtered"], Record]:
        from t2ff_dask.filter import REPAIRED

        outline, store = self.outline, self.ledger.store
        array = store.array(outline.target.path, "r+")
        mask = store.array(outline.target.mask_path, "r+") if outline.target.mask_path else None

        def store_block(number: int, filtered: "Filtered") -> Record:
            box = outline.blocks.box(number)
            stored, repaired = outline.stored_box(box), filtered.state == REPAIRED
            record: dict[str, Any] = _counts(repaired, filtered.state, box, self.settings.layout)
            record["checksums"] = write_cells(array, stored, outline.stored(filtered.image))
            if mask is not None:
                flags = outline.stored(repaired.view(np.uint8))
                record["mask_checksums"] = write_cells(mask, stored, flags)
            self.ledger.write(number, record)
            return {key: value for key, value in record.items() if "checksums" not in key}

        return store_block


def _counts(repaired: np.ndarray, state: np.ndarray, box: Box, layout: Layout) -> Record:
    channels: dict[str, int] = {}
    key: list[Any] = [slice(None)] * repaired.ndim
    for indices in np.ndindex(*(repaired.shape[axis] for axis in layout.channel_axes)):
        position = list(start_of(box))
        for axis, index in zip(layout.channel_axes, indices, strict=True):
            key[axis] = index
            position[axis] += index
        channels[str(layout.channel_of(position))] = int(np.count_nonzero(repaired[tuple(key)]))
    total = sum(channels.values())
    return {
        "pixels": size_of(box),
        "repaired": total,
        "unresolved": int(np.count_nonzero(state)) - total,
        "channels": channels,
    }
