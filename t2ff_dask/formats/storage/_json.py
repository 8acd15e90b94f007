"""JSON that any parser takes."""

import base64
import contextlib
import json
import math
import re
import struct
from collections.abc import Mapping
from typing import Any

from t2ff_dask.formats.storage._locations import ZARR_DOCUMENTS

_BARE_CONSTANT = re.compile(rb"[:,\[]\s*(NaN|-?Infinity)")


def strict_json(value: object, indent: int | None = None) -> str:
    """JSON has no NaN or infinity, so they become "NaN", "Infinity" and "-Infinity", as in Zarr."""
    separators = None if indent else (",", ":")
    with contextlib.suppress(ValueError, TypeError):  # most values need no second look
        return json.dumps(value, allow_nan=False, indent=indent, separators=separators)
    return json.dumps(_spelled_out(value), allow_nan=False, indent=indent, separators=separators)


def _spelled_out(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _spelled_out(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_spelled_out(item) for item in value]
    return json.dumps(value) if isinstance(value, float) and not math.isfinite(value) else value


def portable(key: str, content: bytes) -> bytes:
    """Python writes NaN and infinite attributes as bare words, which other Zarr readers refuse."""
    if key.rpartition("/")[2] not in ZARR_DOCUMENTS or not _has_bare_constant(content):
        return content
    return strict_json(json.loads(content, object_hook=_with_decodable_fills), indent=2).encode()


def _has_bare_constant(content: bytes) -> bool:
    """The pattern is slow, and most documents hold neither word."""
    return (b"NaN" in content or b"Infinity" in content) and bool(_BARE_CONSTANT.search(content))


def _with_decodable_fills(node: dict[str, object]) -> dict[str, object]:
    """Spelled as text, these two attributes would stop xarray from masking."""
    if isinstance(values := node.get("missing_value"), list):
        finite = [v for v in values if not isinstance(v, float) or math.isfinite(v)]
        node["missing_value"] = finite or values
    attributes = node.get("attributes")
    if node.get("node_type") == "array" and isinstance(attributes, dict):
        fill = attributes.get("_FillValue")
        if isinstance(fill, float) and not math.isfinite(fill):
            attributes["_FillValue"] = base64.b64encode(struct.pack("<d", fill)).decode()
    return node


def parse_json(content: bytes | None) -> dict[str, Any] | None:
    """The JSON object in `content`; None if it is missing, cut short or something else."""
    try:
        value = json.loads(content or b"")
    except ValueError:
        return None
    return value if isinstance(value, dict) else None
