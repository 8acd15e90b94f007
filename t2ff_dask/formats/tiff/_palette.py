"""Tell a colour ramp over intensities from a colour table of classes."""

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.formats.model import Channel
from t2ff_dask.formats.storage import redact

_MIN_SHADES = 12
_MAX_STEP = 32  # of 255, between neighbouring entries


def ramp_channel(table: np.ndarray, location: str) -> Channel:
    """The look of a palette of shape (3, entries) in 0..255. Refuses one that is no ramp."""
    colours = table.astype(int).T
    changes = np.flatnonzero(np.diff(colours, axis=0).any(axis=1))
    # Without the padding, and the two ends, which often mark under- and overexposure.
    inner = colours[1 : changes[-1] + 1] if len(changes) else colours[:0]
    if len(np.unique(inner, axis=0)) < _MIN_SHADES or abs(np.diff(inner, axis=0)).max() > _MAX_STEP:
        raise InputError(
            f"{redact(location)} has a colour table that is no ramp, so its values are classes, "
            "which must not be interpolated. If it is a picture, convert it to grey or RGB."
        )
    return ramp_look(table[:, : len(inner) + 2])


def ramp_look(table: np.ndarray) -> Channel:
    """The one colour that is nearest to a look-up table of shape (3, entries) in 0..255."""
    colours = table.astype(int).T
    inverted = bool(colours[1].sum() > colours[-2].sum())
    shades = colours[::-1] if inverted else colours
    brightest = shades[-2] * 255 / max(shades[-2].max(), 1)
    if (np.diff(shades[1:-1], axis=0) < 0).any() or not brightest.any():  # many hues
        return Channel(color="FFFFFF")
    return Channel(color="".join(f"{round(part):02X}" for part in brightest), inverted=inverted)
