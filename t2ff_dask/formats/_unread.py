"""Formats that are known but not read: each is named, with a way to convert it."""

import zipfile
from typing import NamedTuple

from t2ff_dask.errors import InputError
from t2ff_dask.formats.model import Selection, Source
from t2ff_dask.formats.storage import ZARR_MARKERS, StorageOptions, leading_bytes, open_file, redact

_HEAD_BYTES = 256
_BIO_FORMATS = "Convert it to OME-Zarr with bioformats2raw, or to OME-TIFF with bfconvert"
_ROSETTA = "Load it with RosettaSciIO or HyperSpy, and save it as TIFF or call t2ff.denoise on it"
_RAW = "Save the sensor's mosaic as TIFF with rawpy or LibRaw's unprocessed_raw, then use --bayer"
_VIDEO = "Extract the frames with ffmpeg -i VIDEO frame%06d.png, then use --stack on their folder"
_UNPACK = "Unpack it first"
_TIFF = (b"II*\0", b"MM\0*")
_COMPOUND = (b"\xd0\xcf\x11\xe0",)


class _Known(NamedTuple):
    name: str
    remedy: str
    signatures: tuple[bytes, ...]
    suffixes: tuple[str, ...] = ()
    """Needed as well, where other formats have the same signature."""
    offset: int = 0


_ZIP = _Known("a zip archive of something other than Zarr", _UNPACK, (b"PK\3\4",))
_KNOWN = (
    _Known("Gatan DM3 or DM4", _ROSETTA, (b"\0\0\0\3", b"\0\0\0\4"), (".dm3", ".dm4")),
    _Known("FEI TIA SER", _ROSETTA, (b"II\x97\1",)),
    _Known("Falcon EER", "Sum its events into MRC frames with RELION", (b"II",), (".eer",)),
    _Known("SER video", "Export its frames as TIFF or FITS with Siril", (b"LUCAM-RECORDER",)),
    _Known("XISF", "Save it as FITS with PixInsight or Siril", (b"XISF0100",)),
    _Known("Olympus OIR", _BIO_FORMATS, (b"OLYMPUSRAWFORMAT",)),
    _Known("Olympus OIB", _BIO_FORMATS, _COMPOUND, (".oib",)),
    _Known("Olympus OIF", _BIO_FORMATS, (b"\xff\xfe",), (".oif",)),
    _Known("Olympus VSI", _BIO_FORMATS, (*_TIFF, b"SIS\0"), (".vsi", ".ets")),
    _Known("Zeiss ZVI", _BIO_FORMATS, _COMPOUND, (".zvi",)),
    _Known("DeltaVision", _BIO_FORMATS, (b"\xa0\xc0", b"\xc0\xa0"), (".dv", ".r3d"), 96),
    _Known("MIRAX", _BIO_FORMATS, (b"",), (".mrxs",)),
    _Known("Leica XLEF", "Save it as LIF in LAS X", (b"",), (".xlef", ".xlif")),
    _Known("Hamamatsu DCIMG", _BIO_FORMATS, (b"DCIMG",)),
    _Known("imaging mass cytometry MCD", "Export TIFF files with steinbock", (b"",), (".mcd",)),
    _Known("DICOM", f"{_BIO_FORMATS}, or load it with pydicom", (b"DICM",), offset=128),
    _Known("NIfTI", "Load it with nibabel, and call t2ff.denoise on it", (b"",), (".nii",)),
    _Known("HDF4", "Convert it with h4toh5, or with gdal_translate", (b"\x0e\3\x13\1",)),
    _Known("camera raw", _RAW, _TIFF, (".nef", ".nrw", ".cr2", ".arw", ".pef", ".srw", ".3fr")),
    _Known("camera raw", _RAW, (b"FUJIFILMCCD", b"IIRO", b"IIRS", b"MMOR", b"IIU\0")),
    _Known("camera raw", _RAW, (b"ftypcrx",), offset=4),
    _Known("HEIF or AVIF", "Save it as PNG", (b"ftyphei", b"ftypmif", b"ftypavi"), offset=4),
    _Known("a video", _VIDEO, (b"ftyp", b"moov", b"mdat"), offset=4),
    _Known("a video", _VIDEO, (b"AVI ",), offset=8),
    _Known("a video", _VIDEO, (b"\x1a\x45\xdf\xa3",)),
    _Known("a NumPy archive", "Save the array with numpy.save", (b"PK\3\4",), (".npz",)),
    _ZIP,
    _Known("a compressed archive", _UNPACK, (b"\x1f\x8b\x08", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf")),
)


def _identified(location: str, storage_options: StorageOptions) -> _Known | None:
    head = leading_bytes(location, _HEAD_BYTES, storage_options)
    name = redact(location).lower()
    for known in _KNOWN if head else ():
        is_named = not known.suffixes or name.endswith(known.suffixes)
        if is_named and head.startswith(known.signatures, known.offset):
            return None if known is _ZIP and _may_hold_zarr(location, storage_options) else known
    return None


def _may_hold_zarr(location: str, storage_options: StorageOptions) -> bool:
    with open_file(location, storage_options) as file:
        try:
            names = zipfile.ZipFile(file).namelist()
        except zipfile.BadZipFile:
            return True  # the Zarr reader says that it is damaged
    return any(name.rpartition("/")[2] in ZARR_MARKERS for name in names)


def claims(location: str, storage_options: StorageOptions) -> bool:
    return _identified(location, storage_options) is not None


def read(location: str, selection: Selection, storage_options: StorageOptions) -> Source:
    known = _identified(location, storage_options)
    assert known is not None
    raise InputError(f"{redact(location)} is {known.name}, which is not read. {known.remedy}.")


def unknown(location: str, storage_options: StorageOptions) -> InputError:
    """The error for a file that no reader claims."""
    if not leading_bytes(location, 1, storage_options):
        return InputError(f"{redact(location)} is empty. Copy or export it again.")
    return InputError(
        f"{redact(location)} is in no format that is read. Convert it to OME-TIFF, GeoTIFF or "
        "Zarr, or load it in Python and call t2ff.denoise on the array."
    )
