"""The automatic threshold of `detect="outliers"`.

A photomultiplier counting single photons, or a scene full of one-pixel features, is spiky by
nature. There the number of spikes falls steadily as the threshold rises, whereas sensor faults are
rare or stand apart. In that case the threshold is raised until only rare spikes are left.
"""

import dataclasses

import numpy as np

from t2ff_dask.filter.detect import DEFAULT_THRESHOLD, mark_outliers, read_values
from t2ff_dask.filter.kernel import NOISY, Box, cut_tile
from t2ff_dask.filter.model import OUTLIER_REACH, Channel, Options
from t2ff_dask.filter.survey._values import Window

_COMMON, _RARE = 2e-3, 2e-4
_FEWEST = 50
_FACTOR = 1.5
_STEADY_FALL = 1.25
_EVERYWHERE, _SLOW_FALL = 0.02, 1.08


def calibrate(windows: list[Window], channel: Channel) -> tuple[float, int]:
    """A channel's threshold, and how many outliers it finds in the windows."""
    total = sum(raw.size if void is None else np.count_nonzero(~void) for raw, void in windows)

    def count(threshold: float) -> int:
        trial = dataclasses.replace(channel, threshold=threshold)
        return sum(_count(raw, void, trial) for raw, void in windows)

    threshold = DEFAULT_THRESHOLD
    found = count(threshold)
    fall = _SLOW_FALL if found > _EVERYWHERE * total else _STEADY_FALL
    if found > max(_COMMON * total, _FEWEST) and found > fall * count(threshold * _FACTOR):
        while found > max(_RARE * total, _FEWEST / 10):
            threshold *= _FACTOR
            found = count(threshold)
    return threshold, found


def _count(raw: np.ndarray, void: np.ndarray | None, channel: Channel) -> int:
    whole = Box(0, raw.shape[0], 0, raw.shape[1])
    tile = cut_tile(raw, None if void is None else ~void, (0, 0), whole, OUTLIER_REACH)
    kind, state = np.zeros(tile.raw.shape, np.uint8), tile.array("state", np.uint8)
    values = read_values(tile, kind, channel, None)
    mark_outliers(values, kind, tile.core, Options(), channel, state)
    return int(np.count_nonzero(state[tile.core.key] == NOISY))
