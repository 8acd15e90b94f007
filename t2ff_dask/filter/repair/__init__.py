"""From pixels and a mask to pixels: fill, then refine as far as the method goes."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.filter.repair._group import Member, repair_group
    from t2ff_dask.filter.repair._repair import repair_tile
    from t2ff_dask.filter.repair._scattered import are_scattered, mend_scattered
else:
    __getattr__ = lazy_exports(__name__)
