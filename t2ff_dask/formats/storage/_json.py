"""JSON that any parser takes."""

import json
import math
from collections.abc import Mapping
from typing import Any


def strict_json(value: object, indent: int | None = None) -> str:
    """JSON has no NaN or infinity, so they become "NaN", "Infinity" and "-Infinity", as in Zarr."""
    separators = None if indent else (",", ":")
    return json.dumps(_spelled_out(value), allow_nan=False, indent=indent, separators=separators)


def _spelled_out(value: object) -> object:
    if isinstance(value, Mapping):
        return {key: _spelled_out(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_spelled_out(item) for item in value]
    return json.dumps(value) if isinstance(value, float) and not math.isfinite(value) else value


def parse_json(content: bytes | None) -> dict[str, Any] | None:
    """The JSON object in `content`; None if it is missing, cut short or something else."""
    try:
        value = json.loads(content or b"")
    except ValueError:
        return None
    return value if isinstance(value, dict) else None
