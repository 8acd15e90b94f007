"""A file that is not read is named for what it is, and never called damaged."""

import zipfile

import pytest

from t2ff_dask.errors import InputError
from t2ff_dask.formats import open_source


@pytest.mark.parametrize(
    ("name", "start", "said"),
    [
        ("a.dm4", b"\0\0\0\4", "Gatan DM3 or DM4.*RosettaSciIO"),
        ("a.oir", b"OLYMPUSRAWFORMAT", "Olympus OIR.*bioformats2raw"),
        ("a.VSI", b"II*\0", "Olympus VSI"),
        ("a.nef", b"MM\0*", "camera raw.*--bayer"),
        ("IM0001", bytes(128) + b"DICM", "DICOM"),
        ("a.hdf", b"\x0e\3\x13\1", "HDF4"),
        ("a.mp4", b"\0\0\0 ftypisom", "a video.*ffmpeg"),
        ("a.fits.gz", b"\x1f\x8b\x08", "compressed archive.*Unpack"),
        ("a.xyz", b"\1\2 something else", "no format that is read"),
    ],
)
def test_it_is_named_with_a_remedy(tmp_path, name, start, said):
    (tmp_path / name).write_bytes(start + bytes(300))
    with pytest.raises(InputError, match=said) as caught:
        open_source(tmp_path / name)
    assert not any(word in str(caught.value) for word in ("damaged", "corrupt"))


def test_a_zip_without_zarr_is_to_be_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("scan.tif", b"II*")
    with pytest.raises(InputError, match=r"zip archive.*Unpack"):
        open_source(tmp_path / "a.zip")
