"""Array in, array out. Nothing here knows of dask or files."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.filter._block import REPAIRED, Filtered, filter_block
    from t2ff_dask.filter._counts import missing_counts, repairs_by_channel
    from t2ff_dask.filter._warm_up import warm_up, warm_up_backwards
else:
    __getattr__ = lazy_exports(__name__)
