"""What kernels are made of: compilation, vectors, tiles and their scratch arrays."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.filter.kernel._jit import (
        GOOD,
        NOISY,
        PEPPER,
        SALT,
        UNRESOLVED,
        VOID,
        all_cached,
        greater,
        helper,
        inline,
        insert_sorted,
        kernel,
        lesser,
    )
    from t2ff_dask.filter.kernel._lanes import count_lanes, next_lane
    from t2ff_dask.filter.kernel._pixels import (
        level_codes,
        mark_void,
        representable,
        store_points,
        store_repairs,
        to_working,
        void_pixels,
        working_dtype,
        working_value,
    )
    from t2ff_dask.filter.kernel._simd import (
        bits,
        fma,
        half_to_the,
        is_number,
        least,
        load,
        most,
        size,
        slide,
        spread,
        store,
        to_float32,
        where,
    )
    from t2ff_dask.filter.kernel._tile import Tile, cut_tile, paint_outside
    from t2ff_dask.filter.kernel._vector import Vector
    from t2ff_dask.filter.kernel._workspace import Box, scratch
else:
    __getattr__ = lazy_exports(__name__)
