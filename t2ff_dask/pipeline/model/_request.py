"""Sort a caller's keywords into the validated objects that describe a run."""

import dataclasses
import difflib
import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Integral
from typing import TYPE_CHECKING, Any, Self

from t2ff_dask import formats
from t2ff_dask.errors import OptionError
from t2ff_dask.filter.model import Options
from t2ff_dask.formats.model import OutputOptions, Selection

if TYPE_CHECKING:
    import numpy as np
    from distributed import Client


@dataclass(frozen=True)
class Resources:
    """Where the work is done. None of this changes the result."""

    client: "Client | None" = None
    scheduler: str | None = None
    workers: int | None = None
    threads: int | None = None
    memory_limit: int | None = None
    block_size: int | None = None

    def __post_init__(self) -> None:
        for name in ("workers", "threads", "block_size"):
            object.__setattr__(self, name, _count(name, getattr(self, name)))
        object.__setattr__(self, "memory_limit", _bytes(self.memory_limit))
        if self.scheduler is not None:
            object.__setattr__(self, "scheduler", os.fspath(self.scheduler))
        places = ("client", "scheduler", "workers", "threads")
        given = [name for name in places if getattr(self, name) is not None]
        if len(given) > 1 and given != ["workers", "threads"]:
            raise OptionError(
                f"{given[0]} and {given[1]} both say where to run. Give only one of them."
            )


@dataclass(frozen=True)
class Request:
    """Everything about a run but its source and destination."""

    options: Options = field(default_factory=Options)
    selection: Selection = field(default_factory=Selection)
    output: OutputOptions = field(default_factory=OutputOptions)
    resources: Resources = field(default_factory=Resources)
    overwrite: bool = False
    mend: bool = False
    storage_options: Mapping[str, object] | None = field(default=None, repr=False)
    dest_storage_options: Mapping[str, object] | None = field(default=None, repr=False)

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Self:
        groups = (Options, Selection, OutputOptions, Resources)
        own = ("overwrite", "mend", "storage_options", "dest_storage_options")
        _check_names(keywords, [*own, *(name for group in groups for name in _names(group))])
        options, selection, output, resources = (
            {name: keywords[name] for name in _names(group) if name in keywords} for group in groups
        )
        for name in selection.keys() & {"variables", "channels"}:
            selection[name] = _several(selection[name])
        rest = {name: keywords[name] for name in own if name in keywords}
        if rest.get("overwrite") and rest.get("mend"):
            raise OptionError("overwrite starts again and mend keeps what is sound. Give only one.")
        if rest.get("dest_storage_options") is None:
            rest["dest_storage_options"] = rest.get("storage_options")
        checked = filter_options(**options)
        return cls(
            checked,
            dataclasses.replace(Selection(**selection), axes=checked.axes),
            OutputOptions(**output),
            Resources(**resources),
            **rest,
        )


def filter_options(**keywords: object) -> Options:
    """The filter's options, with a bad-pixel map read from its file if a path was given."""
    if isinstance(location := keywords.get("bad_pixels"), str | os.PathLike):
        keywords["bad_pixels"] = _read_map(os.fspath(location))
    return Options.from_keywords(**keywords)


def _read_map(location: str) -> "np.ndarray":
    import numpy as np

    if location.endswith(".npy"):
        try:
            return np.load(location, allow_pickle=False)
        except (OSError, ValueError, EOFError) as error:
            raise OptionError(f"bad_pixels={location!r} cannot be read: {error}") from error
    pixels = formats.open_source(location).images[0].pixels
    plane = tuple(side for side in pixels.shape if side > 1)
    if len(plane) > 2:
        raise OptionError(
            f"bad_pixels={location!r} has shape {pixels.shape}. Give one grey plane as the map."
        )
    values = pixels[tuple(slice(0, side) for side in pixels.shape)]
    return values.reshape(plane) if len(plane) == 2 else values


def _names(group: type) -> list[str]:
    return [item.name for item in dataclasses.fields(group)]


def _check_names(keywords: Mapping[str, object], known: list[str]) -> None:
    for name in sorted(keywords.keys() - set(known)):
        close = difflib.get_close_matches(name, known, n=1)
        remedy = f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."
        raise OptionError(f"There is no option {name!r}. {remedy}")


def _several(value: object) -> tuple[object, ...]:
    if value is None:
        return ()
    values = value if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    return tuple(int(item) if isinstance(item, Integral) else item for item in values)


def _count(name: str, value: object) -> int | None:
    if value is None:
        return None
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < 1:
        raise OptionError(f"{name}={value!r} is out of range. Give a whole number from 1 up.")
    return int(value)


def _bytes(value: object) -> int | None:
    if value is None:
        return None
    from dask.utils import parse_bytes

    try:
        size = parse_bytes(str(value)) if any(map(str.isdigit, str(value))) else 0
    except (ValueError, TypeError, AttributeError, OverflowError):
        size = 0
    if size <= 0:
        raise OptionError(f"memory_limit={value!r} is not a size. Give one such as 2GiB or 800MB.")
    return size
