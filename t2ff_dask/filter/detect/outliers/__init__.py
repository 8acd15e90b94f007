"""Find faults of any value: lines, sharp groups, tracks, and whatever else the sample showed."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.filter.detect.outliers._marks import (
        CROWDED,
        GROUP,
        LINE,
        TRACK,
        WEIGHED,
    )
    from t2ff_dask.filter.detect.outliers._stages import Search
    from t2ff_dask.filter.detect.outliers._weigh import NEAREST, PAIRS, t_density
else:
    __getattr__ = lazy_exports(__name__)
