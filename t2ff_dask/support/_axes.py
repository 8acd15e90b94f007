"""What an axis's name says of it, to the formats and the filter alike."""

from collections.abc import Hashable, Sequence

# In order of preference: an image with both C and S keeps its channel names on C.
CHANNEL_NAMES = ("c", "channel", "channels", "band", "bands", "wavelength", "s", "sample", "rgb")


def channel_axis(dims: Sequence[Hashable]) -> int | None:
    """The position of the axis that channel names refer to."""
    names = [str(dim).lower() for dim in dims]
    return next((names.index(name) for name in CHANNEL_NAMES if name in names), None)
