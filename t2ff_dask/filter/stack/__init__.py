"""Frames of one sensor -> its bad pixels, in plain NumPy."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.filter.stack._judge import HALO, MIN_FRAMES, SHARP, Scene, grade_pixels
    from t2ff_dask.filter.stack._local import CELL
    from t2ff_dask.filter.stack._summary import GROUP, Summary, summarise
else:
    __getattr__ = lazy_exports(__name__)
