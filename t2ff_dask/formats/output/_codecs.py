"""The output's compressors, as each Zarr format names them and as numcodecs runs them."""

from typing import Any

import numcodecs
from numcodecs.abc import Codec

Document = dict[str, Any]


def compressor_v2(codec: str) -> Document | None:
    """Lossless codecs at their fastest level: higher ones gain little on noisy pixels."""
    if codec == "none":
        return None
    if codec in ("zstd", "gzip"):
        return {"id": codec, "level": 1}
    inner = "lz4" if codec == "lz4" else "zstd"
    return {"id": "blosc", "cname": inner, "clevel": 1, "shuffle": 1, "blocksize": 0}


def codecs_v3(codec: str, itemsize: int) -> list[Document]:
    if (options := compressor_v2(codec)) is None:
        return [_bytes(itemsize)]
    if (name := options.pop("id")) == "blosc":
        options = {"typesize": itemsize, **options, "shuffle": "shuffle"}
    elif name == "zstd":
        options["checksum"] = False
    return [_bytes(itemsize), {"name": name, "configuration": options}]


def sharded(codecs: list[Document], chunks: list[int]) -> list[Document]:
    index = {"index_codecs": [_bytes(8), {"name": "crc32c"}], "index_location": "end"}
    options = {"chunk_shape": chunks, "codecs": codecs, **index}
    return [{"name": "sharding_indexed", "configuration": options}]


def _bytes(itemsize: int) -> Document:
    return {"name": "bytes"} | ({"configuration": {"endian": "little"}} if itemsize > 1 else {})


def chain_of(document: Document, itemsize: int) -> list[Codec] | None:
    """What an array's chunks go through; None unless that is just as `create_array` has it."""
    for codec in ("blosc", "lz4", "zstd", "gzip", "none"):
        options = compressor_v2(codec)
        if document["zarr_format"] == 3:
            matches = document["codecs"] == codecs_v3(codec, itemsize)
        else:
            matches = document["compressor"] == options and not document.get("filters")
        if matches:
            return [numcodecs.get_codec(options)] if options else []
    return None
