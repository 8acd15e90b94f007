"""From pixels to a mask: which are faulty, which good and which void."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.filter.detect._context import GRADES, REMOTE_GRADE, tally_contexts
    from t2ff_dask.filter.detect._detect import detect, epsilon, read_values
else:
    __getattr__ = lazy_exports(__name__)
