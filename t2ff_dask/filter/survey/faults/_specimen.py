"""One plane made of a channel's sampled windows, on which a search can be tried."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from t2ff_dask.filter.detect.outliers import Search
from t2ff_dask.filter.kernel import (
    GOOD,
    NOISY,
    VOID,
    Box,
    cut_tile,
    paint_outside,
    to_working,
    working_dtype,
)
from t2ff_dask.filter.model import Channel, Faults, marks_reach

Array = np.ndarray
Window = tuple[Array, Array | None]

_PIECE = 64, 256
_GAP = 3  # void rows between two pieces


class Trial(NamedTuple):
    """What a search made of the specimen. Sizes are in steps; guess and residual need rounds."""

    picture: Array
    marks: Array
    repaired: Array
    guess: Array
    residual: Array
    scale: Array


class Specimen:
    """About so many `pixels`, spread evenly over the windows, as working values and states."""

    def __init__(
        self, windows: list[Window], channel: Channel, pixels: int, with_levels: bool
    ) -> None:
        pieces = _pieces(windows, pixels)
        self._recipe = windows, channel, with_levels
        height = sum(len(raw) + _GAP for raw, _ in pieces) - _GAP
        shape = height, max(raw.shape[1] for raw, _ in pieces)
        self.values = np.zeros(shape, working_dtype(pieces[0][0].dtype))
        self.state, self.step, top = np.full(shape, VOID, np.uint8), channel.step, 0
        levels = [side.level or 0 for side in (channel.dark, channel.bright) if side.noisy]
        for raw, void in pieces:
            key = slice(top, top + len(raw)), slice(0, raw.shape[1])
            to_working(raw, channel, self.values[key])
            self.state[key] = np.isin(raw, levels) if with_levels and levels else GOOD
            if void is not None:
                self.state[key][void] = VOID
            top += len(raw) + _GAP
        self.size = int(np.count_nonzero(self.state != VOID))

    def resized(self, pixels: int) -> "Specimen":
        windows, channel, with_levels = self._recipe
        return Specimen(windows, channel, pixels, with_levels)

    def search(self, faults: Faults) -> Trial:
        """The arrays are this thread's scratch, valid until its next search."""
        whole = Box(0, self.values.shape[0], 0, self.values.shape[1])
        tile = cut_tile(self.values, None, (0, 0), whole, marks_reach(faults.rounds, faults.tracks))
        state, core = tile.array("state", np.uint8), tile.core.key
        state[core] = self.state
        paint_outside(state, tile.core, VOID)
        search = Search(tile, tile.core, faults)
        search.run(tile.raw, state, self.step, state)
        guess, residual, scale, _ = search.beliefs
        repaired = (state[core] == NOISY) & (self.state == GOOD)
        rest = (array[core] for array in (guess, residual, scale))
        return Trial(search.picture[core], search.marks[core], repaired, *rest)


def _pieces(windows: list[Window], pixels: int) -> list[Window]:
    if sum(raw.size for raw, _ in windows) <= pixels:
        return windows
    pieces = [
        (raw[key], None if void is None else void[key])
        for raw, void in windows
        for key in itertools.product(*map(_spans, raw.shape, _PIECE))
    ]
    pieces = [piece for piece in pieces if piece[1] is None or not piece[1].all()] or pieces
    count = math.ceil(len(pieces) * pixels / sum(raw.size for raw, _ in pieces))
    # Golden steps, as every n-th piece could be one column of the picture.
    order = np.argsort(np.arange(len(pieces)) * 0.6180339887498949 % 1)
    return [pieces[number] for number in sorted(order[:count])]


def _spans(length: int, side: int) -> list[slice]:
    count = max(round(length / side), 1)
    return [slice(length * n // count, length * (n + 1) // count) for n in range(count)]
