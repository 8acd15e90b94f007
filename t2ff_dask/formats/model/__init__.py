"""What a format gives the pipeline, and what readers and writers must provide."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.formats.model._claims import MAX_CHANNELS, MAX_PLANES, check_count, check_shape
    from t2ff_dask.formats.model._description import (
        RGB,
        UNIT_NAMES,
        Axis,
        Channel,
        Description,
        finite,
        listing,
        named_axis,
        pick,
        refuse_variables,
        unit_name,
        unselected_channels,
    )
    from t2ff_dask.formats.model._inventory import Inventory, LeftOut
    from t2ff_dask.formats.model._output_options import DEFAULT_CHUNK_SIDE, OutputOptions
    from t2ff_dask.formats.model._protocols import Reader, TiffWriter, ZarrWriter
    from t2ff_dask.formats.model._source import (
        Extras,
        Image,
        Level,
        Pixels,
        Selection,
        Source,
        Target,
    )
    from t2ff_dask.formats.model._unnamed import (
        alpha_by_values,
        alpha_note,
        name_axes,
        patches,
        plane_of,
    )
else:
    __getattr__ = lazy_exports(__name__)
