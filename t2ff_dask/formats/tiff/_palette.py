"""Tell a colour ramp over intensities, with any colours drawn on it, from a table of classes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from t2ff_dask.errors import InputError
from t2ff_dask.formats.model import Channel, Image, Pixels, patches
from t2ff_dask.formats.storage import redact

_MIN_SHADES = 12
_MAX_STEP = 32  # of 255, between neighbouring entries
_MAX_OVERLAYS = 32
_RAMP_PER_OVERLAY = 7
_MAX_TINT = 8  # of 255, between the red, green and blue of a grey


@dataclass(frozen=True)
class OutsideOverlay:
    """`Pixels` that are true where an image has none of the `overlays` values."""

    pixels: Pixels
    overlays: tuple[int, ...]
    dtype = np.dtype(bool)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.pixels.shape

    @property
    def chunks(self) -> tuple[int, ...]:
        return self.pixels.chunks

    def __getitem__(self, key: tuple[slice, ...], /) -> np.ndarray:
        return np.isin(self.pixels[key], self.overlays, invert=True)


def with_palette(
    image: Image, table: np.ndarray, location: str
) -> tuple[Image, Channel, tuple[str, ...]]:
    """The image with its overlay protected, its look and notes. Refuses a class map.

    `table` has the shape (3, entries) and values in 0..255.
    """
    look, overlays = _ramp_and_overlays(table, location)
    if overlays and _holds_classes(image, overlays):
        raise _class_map(location)
    if not overlays:
        return image, look, ()
    note = (
        f"The palette is a ramp but for the overlay colours {', '.join(map(str, overlays))}. "
        "Pixels of these values are kept, and are no neighbours."
    )
    return replace(image, valid=OutsideOverlay(image.pixels, overlays)), look, (note,)


def ramp_channel(table: np.ndarray, location: str) -> Channel:
    """The look of a palette that has no overlay but at its ends. Refuses any other."""
    look, overlays = _ramp_and_overlays(table, location)
    if set(overlays) - {0, table.shape[1] - 1}:
        raise _class_map(location)
    return look


def _class_map(location: str) -> InputError:
    return InputError(
        f"{redact(location)} has a colour table that is no ramp, so its values are classes, "
        "which must not be interpolated. If it is a picture, convert it to grey or RGB."
    )


def _ramp_and_overlays(table: np.ndarray, location: str) -> tuple[Channel, tuple[int, ...]]:
    colours = _without_padding(table.astype(int).T)
    ramp = _ramp_entries(colours)
    overlays = tuple(np.setdiff1d(np.arange(len(colours)), ramp).tolist())
    most = max(2, min(_MAX_OVERLAYS, len(ramp) // _RAMP_PER_OVERLAY))
    if len(np.unique(colours[ramp], axis=0)) < _MIN_SHADES or len(overlays) > most:
        raise _class_map(location)
    marks_exposure = overlays == (0, len(colours) - 1)  # too dark and too bright
    return ramp_look(colours[ramp].T), () if marks_exposure else overlays


def _without_padding(colours: np.ndarray) -> np.ndarray:
    changes = np.flatnonzero(np.diff(colours, axis=0).any(axis=1))
    end = changes[-1] + 1 if len(changes) else 0
    return colours if end == len(colours) - 1 else colours[:end]


def _ramp_entries(colours: np.ndarray) -> np.ndarray:
    """The longest run of entries that changes in small steps, passing over a few that do not."""
    entries = np.flatnonzero(np.ptp(colours, axis=1) <= _MAX_TINT)
    if len(colours) - len(entries) > len(entries) // _RAMP_PER_OVERLAY:  # it is not grey
        entries = np.arange(len(colours))
    shades = colours[entries]
    if abs(np.diff(shades, axis=0)).max(initial=0) <= _MAX_STEP:
        return entries
    lengths, before = np.ones(len(shades), int), np.full(len(shades), -1)
    for entry in range(1, len(shades)):
        near = np.arange(max(entry - _MAX_OVERLAYS - 1, 0), entry)
        limit = _MAX_STEP + entries[entry] - entries[near] - 1  # the ramp goes on meanwhile
        near = near[abs(shades[near] - shades[entry]).max(axis=1) <= limit]
        if len(near):
            before[entry] = near[lengths[near].argmax()]
            lengths[entry] = lengths[before[entry]] + 1
    chain = [int(lengths.argmax())]
    while before[chain[-1]] >= 0:
        chain.append(int(before[chain[-1]]))
    return entries[chain[::-1]]


def _holds_classes(image: Image, overlays: Sequence[int]) -> bool:
    """Programs pad a short table of classes with greys, which the pixels then hardly use."""
    sample = patches(image.pixels, image.image_axes or (0, 1), {})
    values = np.unique(np.concatenate([patch.ravel() for patch in sample]))
    drawn = int(np.isin(values, overlays).sum())
    return drawn > 0 and len(values) - drawn < _MIN_SHADES


def ramp_look(table: np.ndarray) -> Channel:
    """The one colour that is nearest to a look-up table of shape (3, entries) in 0..255."""
    colours = table.astype(int).T
    inverted = bool(colours[1].sum() > colours[-2].sum())
    shades = colours[::-1] if inverted else colours
    brightest = shades[-2] * 255 / max(shades[-2].max(), 1)
    if (np.diff(shades[1:-1], axis=0) < 0).any() or not brightest.any():  # many hues
        return Channel(color="FFFFFF")
    return Channel(color="".join(f"{round(part):02X}" for part in brightest), inverted=inverted)
