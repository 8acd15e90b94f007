"""What a header may claim, and the error for a file that does not keep its word."""

import math
import os
from collections.abc import Sequence

from t2ff_dask.errors import InputError
from t2ff_dask.formats.storage._locations import redact
from t2ff_dask.support import byte_size, cgroup_memory, sides

_ASSUMED_MEMORY = 16 * 2**30


def damaged(location: str, cause: object) -> InputError:
    text = " ".join(redact(str(cause)).split()).rstrip(".")
    return InputError(
        f"{redact(location)} is truncated or corrupt: {text}. Copy or export it again."
    )


def check_chunk_fits(location: str, chunks: Sequence[int], itemsize: int) -> None:
    """Refuse chunks, which are only decoded whole, of over half the machine's memory."""
    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        memory = _ASSUMED_MEMORY
    limit = min(memory, cgroup_memory() or memory) // 2
    if (size := math.prod(chunks) * itemsize) > limit:
        raise InputError(
            f"{redact(location)} claims chunks of {sides(chunks)}, {byte_size(size)} each; the "
            f"limit is {byte_size(limit)}, half of this machine's memory. If the header is right, "
            "save it in smaller chunks on a larger machine."
        )
