"""Read TIFF without a place on Earth: plain, OME, ImageJ and instruments' own."""

from typing import TYPE_CHECKING

from t2ff_dask.support import lazy_exports

if TYPE_CHECKING:
    from t2ff_dask.formats.tiff import _reader as tiff_reader
    from t2ff_dask.formats.tiff._calibration import is_print_resolution, print_note
    from t2ff_dask.formats.tiff._file import check_page_chain, complaints, open_tiff
    from t2ff_dask.formats.tiff._ome_xml import METERS
    from t2ff_dask.formats.tiff._palette import OutsideOverlay, ramp_channel, with_palette
else:
    __getattr__ = lazy_exports(__name__)
