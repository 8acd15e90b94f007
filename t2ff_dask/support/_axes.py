"""What an axis's name or length says of it, to the formats and the filter alike."""

from collections.abc import Hashable, Sequence

# In order of preference: an image with both C and S keeps its channel names on C.
CHANNEL_NAMES = ("c", "channel", "channels", "band", "bands", "wavelength", "s", "sample", "rgb")
_FEW_CHANNELS = 8
_MANY_CHANNELS = 64


def channel_axis(dims: Sequence[Hashable]) -> int | None:
    """The position of the axis that channel names refer to."""
    names = [str(dim).lower() for dim in dims]
    return next((names.index(name) for name in CHANNEL_NAMES if name in names), None)


def ends_in_channels(shape: Sequence[int]) -> bool:
    """Whether the last axis of an array that does not name its axes is too short to be x."""
    if len(shape) < 3:
        return False
    side, last = min(shape[-3:-1]), shape[-1]
    if len(shape) == 3 and last in (3, 4):
        return True
    return last < side if last <= _FEW_CHANNELS else last <= min(_MANY_CHANNELS, side // 4)


def default_image_axes(shape: Sequence[int]) -> tuple[int, int]:
    """The image axes of an array that does not tell: the last two, or the two before channels."""
    x = len(shape) - 1 - ends_in_channels(shape)
    return x - 1, x
