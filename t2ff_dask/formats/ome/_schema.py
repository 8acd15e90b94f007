"""The parts of OME-Zarr's metadata that are read or written here. Other keys pass through."""

from typing import Required, TypedDict


class Transformation(TypedDict, total=False):
    type: str
    scale: list[float]
    translation: list[float]


class Placed(TypedDict, total=False):
    coordinateTransformations: list[Transformation]


class Dataset(Placed):
    path: str


class Multiscale(Placed, total=False):
    axes: Required[list[dict[str, str]]]
    datasets: Required[list[Dataset]]
    name: str
    type: str
    metadata: dict[str, str]


class Rendering(TypedDict, total=False):
    label: str
    color: str
    window: dict[str, float | None]
    active: bool
    inverted: bool


class Omero(TypedDict, total=False):
    channels: list[Rendering]
    rdefs: dict[str, str]


class Member(TypedDict, total=False):
    """A well of a plate, or a field of a well."""

    path: Required[str]
    rowIndex: int
    columnIndex: int


class Plate(TypedDict):
    rows: list[dict[str, str]]
    columns: list[dict[str, str]]
    wells: list[Member]


class Well(TypedDict):
    images: list[Member]


class Ome(TypedDict, total=False):
    multiscales: list[Multiscale]
    omero: Omero
    plate: Plate
    well: Well
    labels: list[str]
    series: list[str]
