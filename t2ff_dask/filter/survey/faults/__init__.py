"""From a sample to the settings of the search for outliers, and to the names of what it holds."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.filter.survey.faults._settle import find_faults, with_faults
else:
    __getattr__ = lazy_exports(__name__)
