"""Count what the filter did in a block."""

from collections.abc import Sequence

import numpy as np

from t2ff_dask.filter.kernel import void_pixels
from t2ff_dask.filter.model import PHASES, Layout, Settings, fill_values, phase_key, valid_pixels

Array = np.ndarray


def repairs_by_channel(repaired: Array, layout: Layout, origin: Sequence[int]) -> dict[int, int]:
    """Repaired pixels by their place in `Settings.channels`."""
    counts: dict[int, int] = {}
    for indices in np.ndindex(*(repaired.shape[axis] for axis in layout.channel_axes)):
        key, position = [slice(None)] * repaired.ndim, list(origin)
        for axis, index in zip(layout.channel_axes, indices, strict=True):
            key[axis], position[axis] = slice(index, index + 1), origin[axis] + index
        parts = [repaired[tuple(key)]]
        if layout.mosaic:
            parts = [parts[0][phase_key(phase, layout.image_axes, origin)] for phase in PHASES]
        for number, part in enumerate(parts, layout.channel_of(position) * len(parts)):
            counts[number] = int(np.count_nonzero(part))
    return counts


def missing_counts(
    before: Array, valid: Array | None, repaired: Array, settings: Settings, origin: Sequence[int]
) -> dict[str, int]:
    """Undeclared fill values, and with `repair_holes` the pixels without data filled and kept."""
    fills = fill_values(before, settings.nodata) if settings.void_fills else None
    counts = {} if fills is None else {"fill_values": int(np.count_nonzero(fills))}
    if not settings.options.repair_holes:
        return counts
    missing = void_pixels(before, settings.nodata, None if fills is None else ~fills)
    if missing is None:
        return counts
    if (valid := valid_pixels(before, valid, settings.layout)) is not None:
        missing &= valid != 0
    for axis, index in settings.layout.copied:
        if 0 <= index - origin[axis] < missing.shape[axis]:
            np.moveaxis(missing, axis, 0)[index - origin[axis]] = False
    filled = int(np.count_nonzero(missing & repaired))
    return counts | {"holes_filled": filled, "holes_kept": int(np.count_nonzero(missing)) - filled}
