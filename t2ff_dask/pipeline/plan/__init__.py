"""Sample an image, and cut it into blocks and regions that fit in memory."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.pipeline.plan._geometry import geometry_of, with_room_for_channels
    from t2ff_dask.pipeline.plan._grid import (
        Box,
        Grid,
        Shape,
        describe_box,
        relative,
        shape_of,
        shifted,
        size_of,
        start_of,
        widened,
    )
    from t2ff_dask.pipeline.plan._outline import Outline, in_source_order
    from t2ff_dask.pipeline.plan._plan import MIB, PROCESS_BYTES, Budget, Plan, grow, make_plan
    from t2ff_dask.pipeline.plan._sample import (
        HOT_PIXEL_DENSITY,
        findings_in,
        guides_help_in,
        layout_of,
        read_box,
        settle_image,
    )
else:
    __getattr__ = lazy_exports(__name__)
