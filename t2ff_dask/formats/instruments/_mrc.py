"""MRC and CCP4 maps, as electron microscopes write them, through mrcfile."""

import base64
import io
import warnings
from dataclasses import replace

import numpy as np

from t2ff_dask.formats.arrays import RawPixels, StoredFile
from t2ff_dask.formats.instruments._format import (
    HEAD_BYTES,
    Acquisition,
    Format,
    choose,
    unsupported,
)
from t2ff_dask.formats.model import Axis, Inventory, Selection, finite, named_axis
from t2ff_dask.formats.storage import StorageOptions, damaged, leading_bytes
from t2ff_dask.support import byte_size

_SUFFIXES = (".mrc", ".mrcs", ".st", ".ali", ".rec")
_UNREAD_MODES = {3: "complex", 16: "RGB", 101: "4-bit"}
_IMOD_STAMP = 1146047817
_MOST_KEPT_BYTES = 4 * 2**20


def _claims(location: str, storage_options: StorageOptions) -> bool:
    """Files from before the year 2000, and some cameras', lack the signature."""
    head = leading_bytes(location, HEAD_BYTES, storage_options)
    return head[208:212] in (b"MAP ", b"MAP\0") or (b"\0" in head[:4] and _is_named(location))


def _is_named(location: str) -> bool:
    return location.lower().endswith(_SUFFIXES)


def _open(location: str, selection: Selection, storage_options: StorageOptions) -> Acquisition:
    from mrcfile import utils
    from mrcfile.mrcinterpreter import MrcInterpreter

    _, inventory = choose([""], selection, "series")
    file = StoredFile(location, storage_options)
    with file.opened() as handle, warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # what matters is checked below
        # The header alone, so that a false length of the extended header costs no memory.
        first = MrcInterpreter(io.BytesIO(handle.read(1024)), permissive=True, header_only=True)
        header = first.header
        if kind := _UNREAD_MODES.get(int(header.mode)):
            raise unsupported(location, f"holds {kind} pixels", "Convert it with IMOD's newstack")
        shape, dtype = utils.data_shape_from_header(header), utils.data_dtype_from_header(header)
        if (extra := int(header.nsymbt)) < 0:
            raise damaged(location, f"it claims an extended header of {extra:,} bytes")
        notes = []
        if dtype == np.int8 and _has_unsigned_bytes(header):
            dtype, notes = np.dtype("u1"), ["The header shows that the bytes are unsigned."]
        pixels = RawPixels(file, shape, dtype, header.nbytes + extra)
        extended = handle.read(extra if extra <= _MOST_KEPT_BYTES else 0)
    original = {"mrc_header": base64.b64encode(header.tobytes() + extended).decode()}
    lost = []
    if len(extended) < extra:
        lost.append(f"The extended header, of {byte_size(extra)}, is left out.")
    sections = int(np.prod(shape[:-2]))
    held = (file.size - header.nbytes - extra) // max(shape[-2] * shape[-1] * dtype.itemsize, 1)
    return Acquisition(
        "image",
        pixels,
        _axes(header, len(shape)),
        original=original,
        inventory=[inventory, Inventory("sections", held, filtered=sections)],
        notes=notes,
        warnings=lost,
    )


def _has_unsigned_bytes(header: np.recarray) -> bool:
    """The standard's bytes are signed. IMOD flags those that are, and older programs wrote none."""
    stamp, flags = np.frombuffer(header.tobytes(), header.mode.dtype, 2, 152)
    return not flags & 1 if stamp == _IMOD_STAMP else bool(header.dmin >= 0 and header.dmax > 127)


def _axes(header: np.recarray, ndim: int) -> list[Axis]:
    """Rows and columns are y and x, each with the spacing of the cell edge that it runs along."""
    edges = [int(header[key]) for key in ("maps", "mapr", "mapc")]
    edges = edges if sorted(edges) == [1, 2, 3] else [3, 2, 1]
    axes = [Axis("volume")]
    for name, edge in zip("zyx", edges, strict=True):
        along = "xyz"[edge - 1]
        step = _decimal(header.cella[along] / np.float32(max(int(header[f"m{along}"]), 1)))
        axis = named_axis(name, step, "Å")
        origin = _decimal(header.origin[along]) or int(header[f"n{name}start"]) * axis.scale
        axes.append(replace(axis, origin=origin) if axis.unit else axis)
    return axes[-ndim:]


def _decimal(value: np.ndarray) -> float:
    """A 32-bit float as it was meant: 1.06, not 1.0599999."""
    return finite(str(np.float32(value))) or 0.0


FORMAT = Format("MRC", "mrcfile", "mrc", _claims, _open)
