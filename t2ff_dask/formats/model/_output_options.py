"""How a result is to be stored."""

from __future__ import annotations

from dataclasses import asdict, dataclass
from numbers import Integral
from typing import Literal, get_args

from t2ff_dask.errors import OptionError
from t2ff_dask.keywords import Codec

CODECS = get_args(Codec)
DEFAULT_CHUNK_SIDE = 1024
MAX_SIDE = 32768
_ZARR_FORMAT_OF_OME: dict[str, Literal[2, 3]] = {"0.4": 2, "0.5": 3}


@dataclass(frozen=True)
class OutputOptions:
    """How the result is stored. None leaves the choice to the format."""

    chunks: int | None = None
    """Side of a chunk on the image axes."""
    shards: int | None = None
    """Side of a shard on the image axes: a multiple of the chunk's."""
    codec: str = "auto"
    zarr_format: Literal[2, 3] | None = None
    ome_version: str | None = None
    save_mask: bool = False

    def __post_init__(self) -> None:
        for name in ("chunks", "shards"):
            object.__setattr__(self, name, _checked_side(name, getattr(self, name)))
        if self.ome_version is not None:
            object.__setattr__(self, "ome_version", str(self.ome_version))
        _check_choice("codec", self.codec, CODECS)
        _check_choice("zarr_format", self.zarr_format, (None, 2, 3))
        _check_choice("ome_version", self.ome_version, (None, *_ZARR_FORMAT_OF_OME))
        self._check_combination()

    def _check_combination(self) -> None:
        implied = _ZARR_FORMAT_OF_OME.get(self.ome_version or "")
        if implied and self.zarr_format not in (None, implied):
            raise OptionError(
                f"ome_version={self.ome_version} is stored as Zarr format {implied}, not "
                f"{self.zarr_format}. Give only one of the two options."
            )
        if self.shards and (implied or self.zarr_format) == 2:
            raise OptionError(
                f"shards={self.shards} needs Zarr format 3 (OME-Zarr 0.5). "
                "Leave out the shards or the older format."
            )
        if self.shards and self.shards % self.chunk_side:
            raise OptionError(
                f"shards={self.shards} is not a multiple of chunks={self.chunk_side}. "
                "Choose sides such as chunks=512 and shards=4096."
            )

    @property
    def chunk_side(self) -> int:
        """The side of a chunk, given or by default."""
        return self.chunks or min(DEFAULT_CHUNK_SIDE, self.shards or DEFAULT_CHUNK_SIDE)

    def format_or(self, default: Literal[2, 3]) -> Literal[2, 3]:
        """The Zarr format these options ask for, else `default`."""
        implied = 3 if self.shards else _ZARR_FORMAT_OF_OME.get(self.ome_version or "")
        return self.zarr_format or implied or default

    def to_dict(self) -> dict[str, object]:
        return asdict(self)


def _checked_side(name: str, side: object) -> int | None:
    if side is None:
        return None
    if isinstance(side, bool) or not isinstance(side, Integral) or not 1 <= int(side) <= MAX_SIDE:
        raise OptionError(
            f"{name}={side!r} is not a side in pixels. Give one whole number from 1 to {MAX_SIDE}."
        )
    return int(side)


def _check_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    if value not in choices:
        known = ", ".join(str(choice) for choice in choices if choice is not None)
        raise OptionError(f"{name}={value!r} is not known. Choose from {known}.")
