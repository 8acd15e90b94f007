"""From a sample of an image to its settings, the same however it is chunked."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.filter.survey._survey import (
        faults_in,
        guides_would_help,
        sample_windows,
        settle,
    )
else:
    __getattr__ = lazy_exports(__name__)
