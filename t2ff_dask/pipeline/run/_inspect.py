"""Say what a source is, how noisy, how it would be run, and with which command."""

import contextlib
import dataclasses
import math
import os
import shlex
from collections.abc import Iterator

from t2ff_dask.filter.model import (
    SALT_AND_PEPPER,
    Findings,
    Settings,
    held_back_warnings,
    json_number,
    mean_kinds,
    phase_names,
)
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
from t2ff_dask.pipeline.run._preflight import sample_faults, survey
from t2ff_dask.pipeline.run._summary import settings_warnings
from t2ff_dask.support import channel_axis, describe_kinds, percent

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
    found = sample_faults(pairs, pool, progress)
    settled = [_with_warnings(*pair) for pair in zip(settled, found, strict=True)]
    images = tuple(
        _describe(*pair, findings, plan.to_dict(budget))
        for pair, findings, plan in zip(pairs, found, plans, strict=True)
    )
    advice, changes = _advise(images, request)
    has_faults = any(image["faults"] for image in images)
    if has_faults and changes is not None and any(guides_help_in(*pair) for pair in pairs[:4]):
        advice, changes = f"{_RELATED_CHANNELS} {advice}", changes | {"cross_channel": True}
    return Inspection(
        source=redact(source.location),
        format=source.format,
        images=images,
        notes=(*source.notes, *dict.fromkeys(note for each in settled for note in each.notes)),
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


def _with_warnings(settings: Settings, findings: list[Findings]) -> Settings:
    """Say where the recommended detection would hold back; one that was chosen has said so."""
    if not settings.options.by_level:
        return settings
    held = held_back_warnings(settings.layout, findings)
    return dataclasses.replace(settings, warnings=(*settings.warnings, *held))


def _describe(
    image: Image, settings: Settings, findings: list[Findings], plan: PlanRecord
) -> InspectedImage:
    names, kinds = _channel_names(image, settings), mean_kinds(findings)
    hot = sum(share for kind, share in kinds.items() if kind != SALT_AND_PEPPER)
    channels = [
        InspectedChannel(
            name=name,
            pepper=channel.pepper,
            salt=channel.salt,
            pepper_density=channel.pepper_density,
            salt_density=channel.salt_density,
            faults=dict(found.kinds),
        )
        for name, channel, found in zip(names, settings.channels, findings, strict=True)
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
        "has_hot_pixels": hot > HOT_PIXEL_DENSITY,
        "faults": kinds if sum(kinds.values()) > HOT_PIXEL_DENSITY else {},
        "held_back_density": sum(found.spared for found in findings) / len(findings),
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
    kinds = max((image["faults"] for image in images), key=lambda kinds: sum(kinds.values()))
    if "tracks" in kinds and SALT_AND_PEPPER not in kinds:
        advice = f"The sample shows {describe_kinds(kinds)}. Unless they are real detail, run:"
        return advice, {"detect": "cosmic-rays"}
    # `paper` is asked for to get the filter as published, with its own detection.
    changes: dict[str, object] = {} if request.options.method == "paper" else {"detect": "auto"}
    if kinds.keys() - {SALT_AND_PEPPER}:
        advice = f"The sample shows {describe_kinds(kinds)}. Unless they are real detail, run:"
        return advice, {"detect": "auto"}
    if kinds:
        return f"About {percent(kinds[SALT_AND_PEPPER])} of the pixels are salt or pepper.", changes
    if any(image["held_back_density"] > HOT_PIXEL_DENSITY for image in images):
        return "Its spikes look like the picture's own, so a run should change little.", changes
    return "The sample looks clean, so a run should change little or nothing.", changes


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
