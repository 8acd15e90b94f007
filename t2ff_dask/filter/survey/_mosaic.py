"""Notice a colour mosaic that was not declared."""

import math

import numpy as np

from t2ff_dask.filter.survey._values import Window

MOSAIC_WARNING = (
    "The image looks like a 2x2 colour mosaic, in which faults are missed or repaired to another "
    "colour. If it is one, use bayer=True (--bayer)."
)
_WINDOWS, _LINES, _LENGTH = 16, 64, 256
# The least lead of pixels 2 away over those 1 away, and of those 4 away over those 3 away.
_LEADS = ((1, 0.15), (3, 0.1))


def looks_like_mosaic(windows: list[Window]) -> bool:
    """Along rows and columns alike, a mosaic's pixel is closer to its own phase than to the others.

    In a picture the nearer pixel is the closer, in grain neither is, and stripes run one way only.
    """
    planes = [raw for raw, _ in windows[:: len(windows) // _WINDOWS + 1] if min(raw.shape) > 4]
    return bool(planes) and all(
        _alternates(
            [_lines(plane.T if turned else plane, _LINES // len(planes)) for plane in planes]
        )
        for turned in (False, True)
    )


def _lines(plane: np.ndarray, count: int) -> np.ndarray:
    """The middles of about `count` lines, odd and even ones alike."""
    start = max(plane.shape[1] - _LENGTH, 0) // 2
    return plane[:: len(plane) // count | 1, start : start + _LENGTH].astype(np.float64)


def _alternates(parts: list[np.ndarray]) -> bool:
    for odd, least in _LEADS:
        lead = votes = 0
        for lines in parts:
            own = lines[:, : -odd - 1]
            with np.errstate(invalid="ignore", over="ignore"):
                other, same = np.abs(lines[:, odd:-1] - own), np.abs(lines[:, odd + 1 :] - own)
            ayes, noes = np.count_nonzero(other > same), np.count_nonzero(other < same)
            lead, votes = lead + int(ayes - noes), votes + int(ayes + noes)
        if lead <= max(least * votes, 5 * math.sqrt(votes)):
            return False
    return True
