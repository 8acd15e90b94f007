"""Learn a sensor's bad pixels from its frames: open them, read them in tiles, save the map."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.pipeline.stack._frames import Stack
    from t2ff_dask.pipeline.stack._learn import learn_map
    from t2ff_dask.pipeline.stack._map_file import check_map_file, write_map_file
else:
    __getattr__ = lazy_exports(__name__)
