"""Say what a source is, how noisy, how it would be run, and with which command."""

import contextlib
import dataclasses
import math
import os
import shlex
from collections.abc import Iterator

from t2ff_dask.filter.model import Settings, json_number, phase_names
from t2ff_dask.formats import open_source
from t2ff_dask.formats.model import Image
from t2ff_dask.formats.storage import redact, storage_errors
from t2ff_dask.pipeline.cluster import Pool, ThreadPool, local_budget
from t2ff_dask.pipeline.model import (
    InspectedChannel,
    InspectedImage,
    Inspection,
    PlanRecord,
    Request,
)
from t2ff_dask.pipeline.plan import (
    HOT_PIXEL_DENSITY,
    geometry_of,
    guides_help_in,
    make_plan,
    with_room_for_channels,
)
from t2ff_dask.pipeline.progress import Progress
from t2ff_dask.pipeline.run._names import stem
from t2ff_dask.pipeline.run._preflight import hot_pixel_densities, survey
from t2ff_dask.pipeline.run._summary import settings_warnings
from t2ff_dask.support import channel_axis, percent

_NOT_FLAGS = ("client", "storage_options", "dest_storage_options")
_RELATED_CHANNELS = (
    "The channels share fine detail, so --cross-channel repairs them better; leave it out if you "
    "measure colocalisation."
)


def inspect_source(location: str, keywords: dict[str, object], progress: Progress) -> Inspection:
    """The sample is read here: keywords for workers only shape the plan and the command."""
    request = Request.from_keywords(**keywords)
    with storage_errors(), contextlib.closing(ThreadPool(request.resources, 2)) as pool:
        return _inspect(location, keywords, request, pool, progress)


def _inspect(
    location: str, keywords: dict[str, object], request: Request, pool: Pool, progress: Progress
) -> Inspection:
    source = open_source(location, request.selection, request.storage_options)
    request = with_room_for_channels(request, source.images)
    budget = local_budget(request.resources)
    plans = [make_plan(geometry_of(image, request), budget) for image in source.images]
    settled = survey(source, request.options, pool, progress)
    if 2 * sum(settings.undeclared_mosaic for settings in settled) > len(settled):
        return _inspect_as_mosaic(location, keywords, pool, progress)
    pairs = list(zip(source.images, settled, strict=True))
    hot = hot_pixel_densities(pairs, pool, progress)
    images = tuple(
        _describe(*pair, density, plan.to_dict(budget))
        for pair, density, plan in zip(pairs, hot, plans, strict=True)
    )
    advice, changes = _advise(images, request)
    has_faults = any(
        max(image["noise_density"], image["hot_pixel_density"]) > HOT_PIXEL_DENSITY
        for image in images
    )
    if has_faults and changes is not None and any(guides_help_in(*pair) for pair in pairs[:4]):
        advice, changes = f"{_RELATED_CHANNELS} {advice}", changes | {"cross_channel": True}
    return Inspection(
        source=redact(source.location),
        format=source.format,
        images=images,
        notes=source.notes,
        warnings=(*source.warnings, *settings_warnings(source.images, settled)),
        advice=advice,
        command=None if changes is None else _command(location, keywords | changes),
    )


def _inspect_as_mosaic(
    location: str, keywords: dict[str, object], pool: Pool, progress: Progress
) -> Inspection:
    """Figures of a mosaic mean little until its phases are taken apart."""
    keywords = keywords | {"bayer": True}
    found = _inspect(location, keywords, Request.from_keywords(**keywords), pool, progress)
    warning = (
        "The image looks like a 2x2 colour mosaic, so the figures and the command are for "
        "bayer=True (--bayer). Leave that out if it is none."
    )
    return dataclasses.replace(found, warnings=(warning, *found.warnings))


def _describe(image: Image, settings: Settings, hot: float, plan: PlanRecord) -> InspectedImage:
    channels = [
        InspectedChannel(
            name=name,
            pepper=channel.pepper,
            salt=channel.salt,
            pepper_density=channel.pepper_density,
            salt_density=channel.salt_density,
        )
        for name, channel in zip(_channel_names(image, settings), settings.channels, strict=True)
    ]
    densities = [channel.pepper_density + channel.salt_density for channel in settings.channels]
    return {
        "name": image.name,
        "dims": list(image.dims),
        "shape": list(settings.layout.shape),
        "dtype": settings.layout.dtype.name,
        "chunks": [int(side) for side in image.pixels.chunks],
        "nodata": json_number(settings.nodata),
        "channels": channels,
        "noise_density": sum(densities) / len(densities),
        "hot_pixel_density": hot,
        "has_hot_pixels": hot > max(HOT_PIXEL_DENSITY, 2 * sum(densities) / len(densities)),
        "two_valued": settings.two_valued,
        "plan": plan,
    }


def _channel_names(image: Image, settings: Settings) -> list[str]:
    count = math.prod(settings.layout.channel_shape)
    is_named = settings.layout.channel_axes == (channel_axis(image.dims),)
    names = [str(number) for number in range(count)]
    if is_named and len(image.channel_names) == count:
        names = list(image.channel_names)
    return phase_names(names) if settings.layout.mosaic else names


def _advise(
    images: tuple[InspectedImage, ...], request: Request
) -> tuple[str, dict[str, object] | None]:
    """A sentence, and the options to add to the command (None: there is no command)."""
    if all(image["two_valued"] for image in images):
        return "This is a two-valued mask, and masks are never interpolated.", None
    if not request.options.by_level:
        return "The command uses the detection you chose.", {}
    noise = max(image["noise_density"] for image in images)
    hot = max(image["hot_pixel_density"] * image["has_hot_pixels"] for image in images)
    if hot > noise:
        advice = f"About {percent(hot)} of the sample look like hot or dead pixels."
        return f"{advice} Unless they are real detail, run:", {"detect": "outliers"}
    if noise > HOT_PIXEL_DENSITY:
        return f"About {percent(noise)} of the pixels are salt or pepper.", {}
    return "The sample looks clean, so a run should change little or nothing.", {}


def _command(location: str, keywords: dict[str, object]) -> str:
    source, dest = redact(location), f"{stem(location)}.clean.zarr"
    if os.path.isdir(location) and os.path.samefile(location, os.curdir):
        dest = os.path.join(os.pardir, dest)
    paths = [os.path.join(os.curdir, path) if path[0] == "-" else path for path in (source, dest)]
    return shlex.join(["t2ff", "denoise", *paths, *_flags(keywords)])


def _flags(keywords: dict[str, object]) -> Iterator[str]:
    for name, value in keywords.items():
        is_repeated = name in ("variables", "channels")
        flag = "--" + (name[:-1] if is_repeated else name).replace("_", "-")
        if name in ("pepper", "salt", "nodata") and (value is None or value is False):
            value = "off"
        if name in _NOT_FLAGS or value is None or value is False:
            continue
        if name == "bad_pixels" and not isinstance(value, str | os.PathLike):
            value = "MAP.tif"
        if name == "axes" and isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        for item in value if isinstance(value, list | tuple) else [value]:
            yield from [flag] if item is True else [flag, str(item)]
