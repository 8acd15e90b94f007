"""Filter arrays: NumPy at once, dask lazily."""

from __future__ import annotations

import itertools
import operator
import warnings
from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, cast

import numpy as np

from t2ff_dask.errors import InputError, T2ffWarning
from t2ff_dask.filter import REPAIRED, filter_block, missing_counts
from t2ff_dask.filter.model import (
    FILL_WARNING,
    Layout,
    Options,
    Settings,
    describe_holes,
    guided_side,
    halo,
    resolve_layout,
)
from t2ff_dask.filter.survey import sample_windows, settle
from t2ff_dask.pipeline.plan import Box, Shape, relative, start_of, widened
from t2ff_dask.support import refuse_query_planning

if TYPE_CHECKING:
    import dask.array as da

Filtered = tuple[np.ndarray, np.ndarray | None]


def denoise_array(
    image: object,
    options: Options,
    *,
    dims: Sequence[Hashable] | None = None,
    layout: Layout | None = None,
    nodata: float | None = None,
    with_mask: bool = False,
) -> Filtered | tuple[da.Array, da.Array | None]:
    """The clean array, and on request a boolean one that marks its repaired pixels."""
    if hasattr(image, "__dask_graph__"):
        lazy = cast("da.Array", image)
        if np.isnan(lazy.shape).any():
            raise InputError(
                f"The dask array has shape {lazy.shape}, with unknown chunk sizes. "
                "Call its compute_chunk_sizes() first."
            )
        layout = layout or resolve_layout(lazy.shape, lazy.dtype, options, dims=dims)
        return _denoise_lazily(lazy, layout, options, nodata, with_mask)
    pixels = image if isinstance(image, np.ma.MaskedArray) else np.asarray(image)
    layout = layout or resolve_layout(pixels.shape, pixels.dtype, options, dims=dims)
    settings = _settle(layout, options, nodata, [pixels[key] for key in sample_windows(layout)])
    whole = tuple(slice(0, side) for side in pixels.shape)
    return _filter(pixels, settings, whole, whole, with_mask)


def _settle(
    layout: Layout, options: Options, nodata: float | None, windows: list[np.ndarray]
) -> Settings:
    settings = settle(layout, options, map(_pixels_and_valid, windows), nodata=nodata)
    for warning in settings.warnings:
        warnings.warn(warning, T2ffWarning, stacklevel=4)
    return settings


def _pixels_and_valid(block: np.ndarray) -> tuple[np.ndarray, np.ndarray | None]:
    masked = np.ma.getmask(block)
    return np.asarray(np.ma.getdata(block)), ~masked if isinstance(masked, np.ndarray) else None


def _filter(
    block: np.ndarray, settings: Settings, box: Box, core: Box, with_mask: bool
) -> Filtered:
    """Filter the part `core` of a block that fills `box`."""
    pixels, valid = _pixels_and_valid(block)
    inner, (y, x) = relative(core, box), settings.layout.image_axes
    clean, state = filter_block(pixels, settings, start_of(box), valid, (inner[y], inner[x]))
    if settings.void_fills or settings.options.repair_holes:
        mask = None if valid is None else valid[inner]
        counts = missing_counts(pixels[inner], mask, state == REPAIRED, settings, start_of(core))
        _warn_of_missing(counts, settings, is_whole=clean.shape == settings.layout.shape)
    if isinstance(block, np.ma.MaskedArray):
        masked = np.ma.nomask if valid is None else ~valid[inner]
        clean = np.ma.MaskedArray(clean, masked, fill_value=block.fill_value)
    return clean, state == REPAIRED if with_mask else None


def _warn_of_missing(counts: dict[str, int], settings: Settings, is_whole: bool) -> None:
    """An array has no report, so say what would otherwise come as a surprise."""
    if "fill_values" in counts and FILL_WARNING not in settings.warnings:
        warnings.warn(FILL_WARNING, T2ffWarning, stacklevel=5)
    if is_whole and counts.get("holes_kept") and not counts["holes_filled"]:
        text = describe_holes(0, counts["holes_kept"], settings.options.hole_side)
        warnings.warn(text, T2ffWarning, stacklevel=5)


def _denoise_lazily(
    image: da.Array, layout: Layout, options: Options, nodata: float | None, with_mask: bool
) -> tuple[da.Array, da.Array | None]:
    import dask
    import dask.array as da

    from t2ff_dask.pipeline.run import overlap_depth

    refuse_query_planning()
    # Copies, as a view would keep its whole chunk in memory until the sample is complete.
    windows = [image[key].map_blocks(_copy, meta=image._meta) for key in sample_windows(layout)]
    constants = dask.delayed((layout, options, nodata), traverse=False, pure=True)
    settings = dask.delayed(_settle_constants, pure=True)(constants, windows)
    depth = tuple(halo(options) * (axis in layout.image_axes) for axis in range(image.ndim))
    blocks = image.rechunk(_block_chunks(image.chunks, layout, depth))
    pairs = da.map_overlap(
        _filter_chunk,
        blocks,
        depth=overlap_depth(blocks.chunks, depth),
        boundary="none",
        trim=False,
        allow_rechunk=False,
        meta=image._meta,
        settings=settings,
        edges=_Edges(blocks.chunks, depth),
        with_mask=with_mask,
    )
    clean = pairs.map_blocks(operator.getitem, 0, meta=image._meta).rechunk(image.chunks)
    if not with_mask:
        return clean, None
    flags = np.empty((0,) * image.ndim, bool)
    return clean, pairs.map_blocks(operator.getitem, 1, meta=flags).rechunk(image.chunks)


def _copy(window: np.ndarray) -> np.ndarray:
    return window.copy()


def _settle_constants(
    constants: tuple[Layout, Options, float | None], windows: list[np.ndarray]
) -> Settings:
    return _settle(*constants, windows)


def _block_chunks(chunks: Sequence[Shape], layout: Layout, depth: Shape) -> tuple[Shape, ...]:
    chunks, least = list(chunks), list(depth)
    for axis in layout.whole_axes:
        least[axis] = layout.shape[axis]
    if layout.guided and any(len(chunks[axis]) > 1 for axis in layout.channel_axes):
        # Blocks that gain all the channels give up some of their area for it.
        for axis in layout.image_axes:
            side = guided_side(layout, max(chunks[axis]))
            chunks[axis] = tuple(
                min(side, length - at) for length in chunks[axis] for at in range(0, length, side)
            )
    return tuple(map(_joined, chunks, least))


def _joined(sides: Shape, least: int) -> Shape:
    """Join chunks until none is thinner than `least`: a halo comes from next neighbours only."""
    joined = [0]
    for side in sides:
        if joined[-1] >= max(least, 1):
            joined.append(0)
        joined[-1] += side
    if len(joined) > 1 and joined[-1] < max(least, 1):
        joined[-2:] = [joined[-2] + joined[-1]]
    return tuple(joined)


class _Edges:
    """Where each chunk lies. An object, so that dask does not copy it into every task."""

    def __init__(self, chunks: tuple[Shape, ...], depth: Shape) -> None:
        self._edges = [list(itertools.accumulate(sides, initial=0)) for sides in chunks]
        self._depth = depth

    def boxes(self, position: Shape) -> tuple[Box, Box]:
        """A chunk with its halo, and without."""
        core = tuple(slice(e[i], e[i + 1]) for e, i in zip(self._edges, position, strict=True))
        return widened(core, self._depth, tuple(edges[-1] for edges in self._edges)), core


def _filter_chunk(
    block: np.ndarray, settings: Settings, edges: _Edges, with_mask: bool, block_id: Shape
) -> Filtered:
    return _filter(block, settings, *edges.boxes(block_id), with_mask)
