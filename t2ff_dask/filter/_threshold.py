"""The automatic threshold of `detect="outliers"`.

A photomultiplier counting single photons, or a scene full of one-pixel features, is spiky by
nature. There the number of spikes falls steadily as the threshold rises, whereas sensor faults are
rare or stand apart. In that case the threshold is raised until only rare spikes are left.
"""

import numpy as np

from t2ff_dask.filter._jit import NOISY, VOID
from t2ff_dask.filter._outliers import DEFAULT_THRESHOLD, find_outliers
from t2ff_dask.filter._pixels import to_working
from t2ff_dask.filter._reach import OUTLIER_REACH
from t2ff_dask.filter._settings import Channel
from t2ff_dask.filter._values import Window

_COMMON, _RARE = 2e-3, 2e-4
_FEWEST = 50
_FACTOR = 1.5
_STEADY_FALL = 1.25
_EVERYWHERE, _SLOW_FALL = 0.02, 1.08


def calibrate(windows: list[Window], channel: Channel) -> tuple[float, int]:
    """A channel's threshold, and how many outliers it finds in the windows."""
    tiles = [_tile(raw, void, channel) for raw, void in windows]
    total = sum(np.count_nonzero(kind != VOID) for _, kind in tiles)

    def count(threshold: float) -> int:
        states = (find_outliers(*tile, threshold, channel.step, True, True) for tile in tiles)
        return sum(int(np.count_nonzero(state == NOISY)) for state in states)

    threshold = DEFAULT_THRESHOLD
    found = count(threshold)
    fall = _SLOW_FALL if found > _EVERYWHERE * total else _STEADY_FALL
    if found > max(_COMMON * total, _FEWEST) and found > fall * count(threshold * _FACTOR):
        while found > max(_RARE * total, _FEWEST / 10):
            threshold *= _FACTOR
            found = count(threshold)
    return threshold, found


def _tile(
    raw: np.ndarray, void: np.ndarray | None, channel: Channel
) -> tuple[np.ndarray, np.ndarray]:
    kind = np.zeros(raw.shape, np.uint8) if void is None else void * np.uint8(VOID)
    values = to_working(raw, channel, void)
    return np.pad(values, OUTLIER_REACH), np.pad(kind, OUTLIER_REACH, constant_values=VOID)
