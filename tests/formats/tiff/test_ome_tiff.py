import json
import struct

import fsspec
import numpy as np
import pytest
import tifffile

from t2ff_dask.errors import InputError
from t2ff_dask.formats import open_source

OPENING = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">'
SIZES = 'DimensionOrder="XYZCT" Type="uint8" SizeX="12" SizeY="10" SizeZ="3" SizeC="2" SizeT="1"'


def document(own, content, sizes=SIZES):
    image = f'<Image ID="Image:0"><Pixels ID="Pixels:0" {sizes}>{content}</Pixels></Image>'
    return f"{OPENING.format(own)}{image}</OME>"


def write(path, planes, xml):
    tifffile.imwrite(path, planes, photometric="minisblack", description=xml, metadata=None)


PARTS = "".join(
    f'<TiffData FirstC="{c}" PlaneCount="3"><UUID FileName="c{c}.ome.tif">urn:uuid:{c}</UUID>'
    "</TiffData>"
    for c in range(2)
)


@pytest.fixture
def two_files(tmp_path, noise):
    image = noise((2, 3, 10, 12))
    for c in range(2):
        write(tmp_path / f"c{c}.ome.tif", image[c], document(c, PARTS))
    return image


def test_a_set_of_files_is_one_image_from_any_of_them(tmp_path, two_files, whole):
    for name in ("c0.ome.tif", "c1.ome.tif"):
        np.testing.assert_array_equal(whole(tmp_path / name), two_files)


def test_a_set_of_files_behind_a_url(tmp_path, two_files, whole):
    for path in tmp_path.iterdir():
        with fsspec.open(f"memory://{tmp_path.name}/{path.name}", "wb") as file:
            file.write(path.read_bytes())
    np.testing.assert_array_equal(whole(f"memory://{tmp_path.name}/c1.ome.tif"), two_files)


def test_a_missing_or_cut_part_is_named(tmp_path, two_files):
    part = tmp_path / "c1.ome.tif"
    part.write_bytes(part.read_bytes()[:-300])
    with pytest.raises(InputError, match=r"c1\.ome\.tif is truncated"):
        open_source(tmp_path / "c0.ome.tif")
    part.unlink()
    with pytest.raises(InputError, match=r"c1\.ome\.tif is missing"):
        open_source(tmp_path / "c0.ome.tif")


def test_the_fingerprint_covers_every_part(tmp_path, two_files):
    assert open_source(tmp_path / "c0.ome.tif").parts == (str(tmp_path / "c1.ome.tif"),)
    before = open_source(tmp_path / "c0.ome.tif").fingerprint
    write(tmp_path / "c1.ome.tif", two_files[0], document(1, PARTS))
    assert open_source(tmp_path / "c0.ome.tif").fingerprint != before


def test_a_renamed_file_is_found_by_its_uuid(tmp_path, two_files, whole):
    renamed = (tmp_path / "c0.ome.tif").rename(tmp_path / "other.tif")
    np.testing.assert_array_equal(whole(renamed), two_files)


def test_metadata_in_a_companion_file(tmp_path, two_files, whole):
    (tmp_path / "set.companion.ome").write_text(document(9, PARTS))
    for c in range(2):
        pointer = '<BinaryOnly MetadataFile="set.companion.ome" UUID="urn:uuid:9"/></OME>'
        write(tmp_path / f"c{c}.ome.tif", two_files[c], OPENING.format(c) + pointer)
    np.testing.assert_array_equal(whole(tmp_path / "c1.ome.tif"), two_files)


def test_planes_that_were_never_written_are_not_filled_in(tmp_path, noise):
    write(tmp_path / "a.tif", noise((4, 10, 12)), document(0, "<TiffData/>"))
    with pytest.raises(InputError, match=r"4 of its 6 planes.*C=1 Z=1"):
        open_source(tmp_path / "a.tif")


def test_an_absurd_number_of_planes_is_refused_with_the_limit(tmp_path, noise):
    sizes = SIZES.replace('SizeT="1"', 'SizeT="2000000000"')
    xml = document(0, '<TiffData PlaneCount="12000000000"/>', sizes)
    write(tmp_path / "a.tif", noise((6, 10, 12)), xml)
    with pytest.raises(InputError, match="the limit is 4,194,304"):
        open_source(tmp_path / "a.tif")


def test_positions_pyramids_and_rgb(tmp_path, noise, whole):
    first, second = noise((2, 64, 48), "uint16"), noise((2, 20, 30, 3), seed=1)
    with tifffile.TiffWriter(tmp_path / "a.ome.tif") as tiff:
        tiff.write(first, subifds=1, metadata={"axes": "CYX", "Name": "left"})
        tiff.write(first[:, ::2, ::2], subfiletype=1)
        tiff.write(second, metadata={"axes": "TYXS", "Name": "right"})
    source = open_source(tmp_path / "a.ome.tif")
    np.testing.assert_array_equal(whole(source), first)
    assert "1 (right 2x20x30x3)" in source.notes[0]
    np.testing.assert_array_equal(whole(tmp_path / "a.ome.tif", series="right"), second)


def write_micro_manager(path, planes, indices, summary):
    """A stack as Micro-Manager lays it out: an index, and pixels 162 bytes after each IFD."""
    text = json.dumps(summary).encode()
    text += b" " * (len(text) % 2)
    data, index = bytearray(40) + text, b""
    first = len(data)
    for number, (plane, place) in enumerate(zip(planes, indices, strict=True)):
        start, (height, width) = len(data), plane.shape
        after = start + 162 + plane.nbytes
        tags = [(256, 4, 1, width), (257, 4, 1, height), (258, 3, 1, 16), (259, 3, 1, 1)]
        tags += [(262, 3, 1, 1), (273, 4, 1, start + 162), (277, 3, 1, 1), (278, 3, 1, height)]
        tags += [(279, 4, 1, plane.nbytes), (282, 5, 1, after), (283, 5, 1, after)]
        tags += [(296, 3, 1, 3), (51123, 2, 8, after + 8)]
        data += struct.pack("<H", 13) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        data += struct.pack("<I", after + 16 if number < len(planes) - 1 else 0)
        data += plane.tobytes() + struct.pack("<II", 1, 1) + b'{"a":1} '
        index += struct.pack("<5I", *place, start)
    header = (first, 54773648, len(data), 483765892, 0, 99384722, 0, 2355492, len(text))
    data[:40] = b"II*\0" + struct.pack("<9I", *header)
    path.write_bytes(data + struct.pack("<II", 3453623, len(planes)) + index)


def test_micro_manager_positions_are_series(tmp_path, noise, whole):
    image = noise((2, 3, 2, 10, 12), "uint16")
    summary = {"MicroManagerVersion": "2.0", "Positions": 2, "Frames": 3, "Channels": 2}
    summary |= {"ChNames": ["DAPI", "Cy5"], "ChColors": [-16776961, -65536], "PixelSize_um": 0.65}
    for position in range(2):
        indices = [(c, 0, t, position) for t in range(3) for c in range(2)]
        path = tmp_path / f"run_MMStack_Pos{position}.ome.tif"
        write_micro_manager(path, image[position].reshape(-1, 10, 12), indices, summary)
    source = open_source(path)
    assert (source.format, source.images[0].dims) == ("Micro-Manager TIFF", tuple("tcyx"))
    np.testing.assert_array_equal(whole(source), image[1])
    np.testing.assert_array_equal(whole(path, series=0), image[0])
    assert [(c.name, c.color) for c in source.metadata[0].channels] == [
        ("DAPI", "0000FF"),
        ("Cy5", "FF0000"),
    ]
    assert source.metadata[0].axes[-1].scale == 0.65


def test_planes_without_a_file_name_lie_in_the_opened_file(tmp_path, two_files, whole):
    other = PARTS[PARTS.index('<TiffData FirstC="1"') :]
    write(tmp_path / "c0.ome.tif", two_files[0], document(0, f'<TiffData PlaneCount="3"/>{other}'))
    np.testing.assert_array_equal(whole(tmp_path / "c0.ome.tif"), two_files)
