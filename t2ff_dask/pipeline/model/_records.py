"""The shapes of the JSON that an output stores and that `inspect` gives."""

from typing import Literal, NotRequired, TypedDict


class SourceRecord(TypedDict):
    location: str
    format: str
    fingerprint: str
    selection: dict[str, object]


class Times(TypedDict):
    started: str
    finished: str | None


class ChannelRecord(TypedDict):
    """What was settled for one channel. It holds further keys, which vary with the detection."""

    pepper: float | None
    salt: float | None
    pepper_density: float
    salt_density: float


class SettingsRecord(TypedDict):
    image_axes: list[int]
    channel_axes: list[int]
    nodata: float | str | None
    """NaN and the infinities are text."""
    scale: float
    two_valued: bool
    channels: list[ChannelRecord]
    void_fills: NotRequired[bool]
    guides: NotRequired[list[list[int]]]


class LevelRecord(TypedDict):
    path: str
    factors: list[int]


class OutlineRecord(TypedDict):
    path: str
    mask_path: str | None
    axes: list[int | None]
    levels: list[LevelRecord]
    shape: list[int]
    image_axes: list[int]
    halo: int
    cell_shape: list[int]
    block_shape: list[int]


class ImageRecord(OutlineRecord):
    """One image of an output. The counts come when it is complete; those by block, in a TIFF."""

    name: str
    dims: list[str]
    dtype: str
    channel_names: list[str]
    settings: SettingsRecord
    repaired: NotRequired[int]
    unresolved: NotRequired[int]
    holes_filled: NotRequired[int]
    holes_kept: NotRequired[int]
    repaired_per_channel: NotRequired[list[int]]
    repaired_per_block: NotRequired[list[int]]
    checksums: NotRequired[list[str]]
    mask_checksums: NotRequired[list[str]]


class Provenance(TypedDict):
    """What was done to which source. `docs/output.md` describes each key."""

    job: str
    format_version: int
    status: Literal["running", "complete"]
    source: SourceRecord
    options: dict[str, object]
    output: dict[str, object]
    halo: int
    software: dict[str, str]
    times: Times
    repaired: int | None
    unresolved: int | None
    notes: list[str]
    warnings: list[str]
    images: list[ImageRecord]
    holes_filled: NotRequired[int]
    holes_kept: NotRequired[int]
    replaced_existing: NotRequired[bool]


class PlanRecord(TypedDict):
    block_shape: list[int]
    blocks: int
    region_shape: list[int]
    regions: int
    halo: int
    decodes_per_pixel: float
    workers: int
    task_memory_bytes: int
    memory_bytes: int


class InspectedChannel(ChannelRecord):
    name: str
    faults: dict[str, float]


class InspectedImage(TypedDict):
    """One image of an `Inspection`."""

    name: str
    dims: list[str]
    shape: list[int]
    dtype: str
    chunks: list[int]
    nodata: float | str | None
    channels: list[InspectedChannel]
    noise_density: float
    hot_pixel_density: float
    """All faults but salt and pepper."""
    has_hot_pixels: bool
    faults: dict[str, float]
    """The share of pixels with each kind of fault, over all channels."""
    held_back_density: float
    """The share of spikes that look like the picture's own, and are left."""
    two_valued: bool
    plan: PlanRecord
