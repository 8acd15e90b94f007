"""Trial runs that compile the kernels before a job needs them."""

import dataclasses

import numpy as np

from t2ff_dask.filter._block import Filtered, filter_plane
from t2ff_dask.filter._related import warm_up_groups
from t2ff_dask.filter.detect import outliers
from t2ff_dask.filter.model import Channel, Faults, Settings, Side


def warm_up(settings: Settings) -> None:
    """Compile every kernel these settings can need, or load them from the disk cache."""
    plane = np.full((40, 40), 50, settings.layout.dtype.newbyteorder("="))
    plane[4, 4], plane[8, 8] = 100, 0
    plane[16:, 16:][::2], plane[16:, 16:][1::2] = 100, 0  # too wide for the small windows
    options = dataclasses.replace(settings.options, bayer=False)
    if options.bad_pixels is not None:
        options = dataclasses.replace(options, bad_pixels=plane != 50)
    plane[8, 12] = hole = 70
    nodata = hole if options.repair_holes else None
    trial = dataclasses.replace(settings, options=options, nodata=nodata)
    faults = None
    if options.detector not in (None, "extremes"):
        faults = Faults(tracks=float(options.detect == "cosmic-rays"), rounds=1)
    for dark in (Side(0), Side(0, density=0.5, noisy=True)):
        channel = Channel(dark, dataclasses.replace(dark, level=100), faults=faults)
        out = Filtered(plane.copy(), np.zeros(plane.shape, np.uint8))
        filter_plane(plane, None, trial, channel, (0, 0), (0, 0), out)
    if options.cross_channel:
        warm_up_groups(plane, trial, channel)


def warm_up_backwards(settings: Settings) -> None:
    """Begin with what `warm_up` comes to last, so that two processes meet halfway."""
    mapped = dataclasses.replace(
        settings.options, bad_pixels=np.ones((1, 1), bool), also_detect=False, repair_holes=False
    )
    warm_up(dataclasses.replace(settings, options=mapped))
    if settings.options.detector not in (None, "extremes"):
        outliers.Search.warm_up_backwards()
