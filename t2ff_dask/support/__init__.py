"""Small things that every layer uses: wording, HTML, axis names, optional and lazy imports."""

from t2ff_dask._version import __version__
from t2ff_dask.support._alpha import looks_like_alpha
from t2ff_dask.support._axes import (
    CHANNEL_NAMES,
    channel_axis,
    default_image_axes,
    ends_in_channels,
)
from t2ff_dask.support._extras import refuse_query_planning, require
from t2ff_dask.support._figure import literal, new_figure
from t2ff_dask.support._lazy import LazyModule, imports_frozen, lazy_exports
from t2ff_dask.support._machine import cgroup_memory, usable_cores
from t2ff_dask.support._markup import Markup, bullets, facts, level, table, tag
from t2ff_dask.support._text import byte_size, counted, describe_kinds, percent, printable, sides
