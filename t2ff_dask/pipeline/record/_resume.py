"""Whether blocks filtered now would match those that an earlier run of the same job left."""

import json
from collections.abc import Iterator, Mapping, Sequence

from t2ff_dask.filter.model import Channel, Options, Settings
from t2ff_dask.formats.model import Image
from t2ff_dask.formats.storage import strict_json
from t2ff_dask.pipeline.model import Provenance
from t2ff_dask.support import __version__, counted

_SAME_PAPER_FILTER = ("0.1.0",)
"""Releases whose `method="paper"` gives today's pixels. All their other filters differ."""


def _made_by(provenance: Provenance) -> str:
    return provenance["software"]["t2ff-dask"]


def is_from_another_version(provenance: Provenance) -> bool:
    return _made_by(provenance) != __version__


def version_obstacle(old: Provenance, options: Options) -> str | None:
    is_paper = (options.method, options.detect) == ("paper", "extremes")
    is_kept = is_paper and not options.repair_holes and _made_by(old) in _SAME_PAPER_FILTER
    if is_kept or not is_from_another_version(old):
        return None
    return f"it was begun by t2ff-dask {_made_by(old)}, and {__version__} filters differently"


def settings_obstacle(
    old: Provenance, images: Sequence[Image], settled: Sequence[Settings]
) -> str | None:
    """The first thing that is read or settled otherwise than when the run began."""
    begun = f"when t2ff-dask {_made_by(old)} began it"
    if len(old["images"]) != len(images):
        return f"{begun}, the source had {counted(len(old['images']), 'image')}, not {len(images)}"
    for entry, image, settings in zip(old["images"], images, settled, strict=True):
        # A setting that is newer than the output was, in effect, at its default.
        blank = Settings(settings.options, settings.layout, (Channel(),) * len(settings.channels))
        now = _facts(
            {
                "dims": image.dims,
                "dtype": settings.layout.dtype.name,
                "shape": settings.layout.shape,
                "halo": settings.halo,
                **settings.to_dict(),
            }
        )
        stored = {name: value for name, value in entry.items() if name in now}
        then = _facts(blank.to_dict()) | _facts(stored | dict(entry["settings"]))
        for name in now | then:
            if then.get(name) != now.get(name):
                return f"{begun}, {image.name} had {name}={then.get(name)}, not {now.get(name)}"
    return None


def _facts(values: Mapping[str, object]) -> dict[str, object]:
    """As they read back from JSON, under names such as `channels[0].salt`."""
    return dict(_flattened("", json.loads(strict_json(values))))


def _flattened(name: str, value: object) -> Iterator[tuple[str, object]]:
    if isinstance(value, dict):
        for key, item in value.items():
            yield from _flattened(f"{name}.{key}".lstrip("."), item)
    elif isinstance(value, list) and any(isinstance(item, dict) for item in value):
        for index, item in enumerate(value):
            yield from _flattened(f"{name}[{index}]", item)
    else:
        yield name, value


def taken_up(old: Provenance, new: Provenance) -> Provenance:
    """The provenance to go on with: it names the version that finishes the output."""
    if not is_from_another_version(old):
        return old
    note = f"Begun by t2ff-dask {_made_by(old)}, which gives the same pixels."
    return {**old, "software": new["software"], "notes": [*old["notes"], note]}
