"""The one door to the formats: open a source, create an output, open a result."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.formats._labels import source_array
    from t2ff_dask.formats._registry import (
        check_output,
        create_output,
        export_tiff,
        is_tiff_name,
        open_source,
        read_tiff_provenance,
    )
    from t2ff_dask.formats._result import open_result
else:
    __getattr__ = lazy_exports(__name__)
