"""Small files of each instrument format. ND2 and LIF have no writer, so they are built by hand."""

import itertools
import struct
import zlib
from types import SimpleNamespace

import numpy as np
import pytest


def _nd2_item(name, value):
    title = (name + "\0").encode("utf-16-le")
    if isinstance(value, dict):
        body = b"".join(itertools.starmap(_nd2_item, value.items()))
        kind, length = 11, 2 + len(title) + 12 + len(body)
        content = struct.pack("<IQ", len(value), length) + body + bytes(8 * len(value))
    elif isinstance(value, str):
        kind, content = 8, (value + "\0").encode("utf-16-le")
    else:
        kind, code = {bool: (1, "?"), int: (3, "<I"), float: (6, "<d")}[type(value)]
        content = struct.pack(code, value)
    return bytes([kind, len(title) // 2]) + title + content


def _nd2_chunk(name, content, room=4072):
    return struct.pack("<IIQ", 0x0ABECEDA, room, len(content)) + name.ljust(room, b"\0") + content


def write_nd2(path, data, frames=None, compressed=False, declared_times=None):
    """`data` is (t, position, channel, y, x). Rows are padded, as odd widths are."""
    times, positions, channels, height, width = data.shape
    rows = np.zeros((times * positions, height, width * channels + 2), "<u2")
    rows[..., :-2] = data.transpose(0, 1, 3, 4, 2).reshape(len(rows), height, -1)
    points = {
        f"i{n}": {"dPosX": 1000.0 * (n + 1), "dPosY": -500.0, "dPosName": f"well {n}"}
        for n in range(positions)
    }
    timing = {"uiCount": declared_times or times, "dStart": 0.0, "dPeriod": 250.0}
    timing |= {"dDuration": 0.0, "dAvgPeriodDiff": 250.0}
    inner = {"i0": {"eType": 2, "uLoopPars": {"Points": points}}}
    spectrum = {"pPoint": {"Point0": {"dWavelength": 488.0, "dTValue": 1.0}}}
    dye = {"uiColor": 255, "pFluorescentProbe": {"m_ExcitationSpectrum": spectrum}}
    planes = {f"a{n}": {"sDescription": f"dye {n}", **dye} for n in range(channels)}
    picture = {"bCalibrated": True, "dCalibration": 0.5}
    picture |= {f"dStgLgCT{key}": float(key in (11, 22)) for key in (11, 12, 21, 22)}
    picture |= {"sPicturePlanes": {"uiCount": channels, "sPlaneNew": planes}}
    attributes = {"uiWidth": width, "uiHeight": height, "uiWidthBytes": rows[0, 0].nbytes}
    attributes |= {"uiComp": channels, "uiBpcInMemory": 16, "uiBpcSignificant": 16}
    attributes |= {"uiSequenceCount": len(rows[:frames]), "eCompression": 0 if compressed else 2}
    experiment = {"eType": 1, "uLoopPars": timing, "ppNextLevelEx": inner}
    chunks = {
        b"ImageAttributesLV!": _nd2_item("SLxImageAttributes", attributes),
        b"ImageMetadataLV!": _nd2_item("SLxExperiment", experiment),
        b"ImageMetadataSeqLV|0!": _nd2_item("SLxPictureMetadata", picture),
    }
    for number, frame in enumerate(rows[:frames]):
        content = zlib.compress(frame.tobytes()) if compressed else frame.tobytes()
        chunks[b"ImageDataSeq|%d!" % number] = bytes(8) + content
    file = _nd2_chunk(b"ND2 FILE SIGNATURE CHUNK NAME01!", b"Ver3.0".ljust(64, b"\0"), 32)
    listed = b""
    for name, content in chunks.items():
        listed += name + struct.pack("<QQ", len(file), len(content))
        file += _nd2_chunk(name, content)
    listed += b"ND2 CHUNK MAP SIGNATURE 0000001!" + struct.pack("<Q", len(file))
    path.write_bytes(file + _nd2_chunk(b"ND2 FILEMAP SIGNATURE NAME 0001!", listed, 32))
    return path


def write_lif(path, **images):
    """Each image is an array with its axes' letters. Pixels are 0.25 µm; S is blue, green, red."""
    elements, blocks = "", b""
    for name, (data, letters) in images.items():
        channels, dimensions = [(0, 0)], ""
        for letter, length, stride in zip(letters, data.shape, data.strides, strict=True):
            if letter in "CS":
                channels = [(n * stride, (3 - n) * (letter == "S")) for n in range(length)]
            else:
                dimensions += (
                    f'<DimensionDescription DimID="{"_XYZT_____M".index(letter)}" Origin="1e-5" '
                    f'NumberOfElements="{length}" Length="{(length - 1) * 2.5e-7}" BitInc="0" '
                    f'Unit="{"s" if letter == "T" else "m"}" BytesInc="{stride}"/>'
                )
        described = "".join(
            f'<ChannelDescription DataType="0" ChannelTag="{tag}" Min="0" Max="1" Unit="" '
            f'Resolution="{8 * data.itemsize}" NameOfMeasuredQuantity="" IsLUTInverted="0" '
            f'LUTName="{colour}" BytesInc="{offset}" BitInc="0"/>'
            for (offset, tag), colour in zip(channels, ("Green", "Red", "Blue"), strict=False)
        )
        elements += (
            f'<Element Name="{name}"><Data><Image><ImageDescription><Channels>{described}'
            f"</Channels><Dimensions>{dimensions}</Dimensions></ImageDescription></Image></Data>"
            f'<Memory Size="{data.nbytes}" MemoryBlockID="{name}"/></Element>'
        )
        blocks += struct.pack("<IIBQBI", 112, 0, 42, data.nbytes, 42, len(name))
        blocks += name.encode("utf-16-le") + data.tobytes()
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="project"><Data/><Children>'
        f"{elements}</Children></Element></LMSDataContainerHeader>"
    )
    start = struct.pack("<IIBI", 112, 2 * len(xml) + 5, 42, len(xml))
    path.write_bytes(start + xml.encode("utf-16-le") + blocks)
    return path


def write_czi(path, tiles, compression=None):
    """Each tile is its pixels, its (x, y), its plane and its scene."""
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(path), compression_options=compression) as file:
        for data, place, plane, scene in tiles:
            file.write(np.ascontiguousarray(np.atleast_3d(data)), place, plane, scene=scene)
        file.write_metadata(channel_names={0: "DAPI", 1: "GFP"}, scale_x=5e-7, scale_y=5e-7)
    return path


def write_ndtiff(path, planes):
    """Each plane is its axes and its pixels."""
    ndstorage = pytest.importorskip("ndstorage")
    path.mkdir()
    summary = {"PixelSize_um": 0.5, "z-step_um": 2}
    dataset = ndstorage.NDTiffDataset(str(path), summary_metadata=summary, writable=True)
    for axes, data in planes:
        dataset.put_image(axes, data, {"Exposure": 10})
    dataset.finish()
    dataset.close()
    return path


def write_mrc(path, data, voxel_size=1.06):
    pytest.importorskip("mrcfile").write(path, data, voxel_size=voxel_size)
    return path


def write_fits(path, *extensions):
    fits = pytest.importorskip("astropy.io.fits")
    fits.HDUList([fits.PrimaryHDU(), *extensions]).writeto(path)
    return path


@pytest.fixture(scope="session")
def write():
    return SimpleNamespace(
        nd2=write_nd2,
        lif=write_lif,
        czi=write_czi,
        ndtiff=write_ndtiff,
        mrc=write_mrc,
        fits=write_fits,
    )
