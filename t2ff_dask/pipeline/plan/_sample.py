"""Tasks that look at a sample of an image before it is filtered."""

from collections.abc import Iterator

import numpy as np

from t2ff_dask.filter.model import Findings, Layout, Options, Settings, resolve_layout
from t2ff_dask.formats.model import Image
from t2ff_dask.formats.storage import retried
from t2ff_dask.pipeline.plan._grid import Box

Sample = tuple[np.ndarray, np.ndarray | None]

HOT_PIXEL_DENSITY = 5e-5
"""From one spike in 20,000 pixels, the user is told. Sharp real detail can reach that too."""


def layout_of(image: Image, options: Options) -> Layout:
    return resolve_layout(
        image.pixels.shape,
        image.pixels.dtype,
        options,
        dims=image.dims,
        image_axes=image.image_axes,
        alpha=image.alpha,
        copied_channels=image.copied_channels,
    )


def read_box(image: Image, box: Box) -> Sample:
    """The pixels in `box`, and a mask that broadcasts to them if the image has one."""
    pixels = retried(image.pixels.__getitem__, box)
    valid = None
    if image.valid is not None:
        lengths = image.valid.shape
        key = tuple(span if n > 1 else slice(0, 1) for span, n in zip(box, lengths, strict=True))
        valid = retried(image.valid.__getitem__, key)
    if image.alpha is not None and not (opaque := _alpha(image, box, pixels) != 0).all():
        valid = opaque if valid is None else opaque & (valid != 0)
    return pixels, valid


def _alpha(image: Image, box: Box, pixels: np.ndarray) -> np.ndarray:
    axis, index = image.alpha or (0, 0)
    if box[axis].start <= index < box[axis].stop:
        return pixels.take([index - box[axis].start], axis)
    return retried(
        image.pixels.__getitem__, (*box[:axis], slice(index, index + 1), *box[axis + 1 :])
    )


def _samples(image: Image, layout: Layout) -> Iterator[Sample]:
    from t2ff_dask.filter.survey import sample_windows

    for window in sample_windows(layout):
        # Copies, as a view would keep a whole decoded strip or chunk alive.
        pixels, valid = read_box(image, window)
        yield pixels.copy(), None if valid is None else valid.copy()


def settle_image(image: Image, options: Options) -> Settings:
    from t2ff_dask.filter.survey import settle

    layout = layout_of(image, options)
    return settle(layout, options, _samples(image, layout), nodata=image.nodata)


def findings_in(image: Image, settings: Settings) -> list[Findings]:
    """By channel, the faults that a sample shows, whatever detection was asked for."""
    from t2ff_dask.filter.survey import faults_in

    return faults_in(settings, _samples(image, settings.layout))


def guides_help_in(image: Image, settings: Settings) -> bool:
    """Would `cross_channel`, which was not asked for, improve the repair?"""
    from t2ff_dask.filter.survey import guides_would_help

    options = settings.options
    if options.cross_channel or options.bayer or options.method == "paper":
        return False
    if len(settings.channels) < 2 or options.detector is None:  # a map holds for them all
        return False
    return guides_would_help(settings, _samples(image, settings.layout))
