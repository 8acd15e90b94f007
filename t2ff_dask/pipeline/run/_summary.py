"""Put a job's images, counts and warnings into its provenance, and make the report from that."""

import math
from collections.abc import Iterator
from typing import cast

from t2ff_dask.filter.model import (
    FILL_WARNING,
    SALT_AND_PEPPER,
    Settings,
    describe_holes,
    mean_kinds,
)
from t2ff_dask.formats.model import Image
from t2ff_dask.formats.storage import Store
from t2ff_dask.pipeline.cluster import Pool
from t2ff_dask.pipeline.model import ImageRecord, Provenance, Report
from t2ff_dask.pipeline.plan import HOT_PIXEL_DENSITY, Outline
from t2ff_dask.pipeline.progress import Progress
from t2ff_dask.pipeline.record import now
from t2ff_dask.pipeline.run._preflight import sample_faults
from t2ff_dask.pipeline.run._stages import ImageWork
from t2ff_dask.support import counted, describe_kinds

_IMAGES_PROBED = 8
_PLAINLY_SALTED = 0.005
_COUNTS = ("repaired", "unresolved", "holes_filled", "holes_kept")


def image_entry(image: Image, settings: Settings, outline: Outline) -> ImageRecord:
    entry = {
        "name": image.name,
        "dims": list(image.dims),
        "dtype": settings.layout.dtype.name,
        "channel_names": list(image.channel_names),
        **outline.to_dict(),
        "settings": settings.to_dict(),
    }
    return cast(ImageRecord, entry)


def settings_warnings(images: tuple[Image, ...], settled: list[Settings]) -> list[str]:
    return _once(images, [settings.warnings for settings in settled])


def _once(images: tuple[Image, ...], texts: list[tuple[str, ...]]) -> list[str]:
    """Each text once, naming the images unless it is about all of them."""
    names: dict[str, list[str]] = {}
    for image, own in zip(images, texts, strict=True):
        for text in own:
            names.setdefault(text, []).append(image.name)
    return [
        text if len(which) == len(images) else f"{', '.join(which)}: {text}"
        for text, which in names.items()
    ]


def completed(
    provenance: Provenance, works: list[ImageWork], pool: Pool, progress: Progress
) -> Provenance:
    images = [
        entry
        | {
            "repaired": work.tally.repaired,
            "unresolved": work.tally.unresolved,
            "repaired_per_channel": [
                work.tally.channels.get(channel, 0)
                for channel in range(len(work.settings.channels))
            ],
        }
        for entry, work in zip(provenance["images"], works, strict=True)
    ]
    if works[0].settings.options.repair_holes:
        for entry, work in zip(images, works, strict=True):
            entry["holes_filled"] = work.tally.missing["holes_filled"]
            entry["holes_kept"] = work.tally.missing["holes_kept"]
    counts = cast(list[dict[str, int]], images)
    totals = {name: sum(entry[name] for entry in counts) for name in _COUNTS if name in images[0]}
    warnings = settings_warnings(
        tuple(work.image for work in works), [work.settings for work in works]
    )
    if totals["unresolved"]:
        warnings.append(
            f"{counted(totals['unresolved'], 'noisy pixel')} had no good pixel within reach and "
            "stayed. A larger max_window (--max-window) reaches further."
        )
    unsampled = (work for work in works if FILL_WARNING not in work.settings.warnings)
    if any(work.tally.missing["fill_values"] for work in unsampled):
        warnings.append(FILL_WARNING)
    notes = list(dict.fromkeys([*provenance["notes"], *_notes(works, totals)]))
    warnings += _hot_pixel_hint(works, totals["repaired"], pool, progress)
    times = provenance["times"] | {"finished": now()}
    done = {"status": "complete", "images": images, "times": times, "warnings": warnings}
    return cast(Provenance, {**provenance, **totals, **done, "notes": notes})


def _notes(works: list[ImageWork], totals: dict[str, int]) -> Iterator[str]:
    options = works[0].settings.options
    yield from _once(tuple(work.image for work in works), [work.settings.notes for work in works])
    if options.repair_holes:
        yield describe_holes(totals["holes_filled"], totals["holes_kept"], options.hole_side)
    if options.bayer and any(work.outline.target.levels for work in works):
        yield "Only the full resolution is a mosaic: the pyramid averages its colours to grey."


def _hot_pixel_hint(
    works: list[ImageWork], repaired: int, pool: Pool, progress: Progress
) -> list[str]:
    options = works[0].settings.options
    pixels = sum(work.tally.pixels for work in works)
    if repaired > _PLAINLY_SALTED * pixels or not options.by_level:
        return []
    probed = works[:: math.ceil(len(works) / _IMAGES_PROBED)]
    pairs = [(work.image, work.settings) for work in probed]
    others = [mean_kinds(findings) for findings in sample_faults(pairs, pool, progress)]
    kinds = max(others, key=lambda kinds: sum(kinds.values()))
    kinds.pop(SALT_AND_PEPPER, None)
    if sum(kinds.values()) <= max(HOT_PIXEL_DENSITY, 2 * repaired / pixels):
        return []
    detect = "cosmic-rays" if "tracks" in kinds else "outliers"
    return [
        f"{'Hardly any' if repaired else 'No'} salt or pepper was found, but a sample shows "
        f"{describe_kinds(kinds)}. Unless they are real detail, repair them with "
        f'--detect {detect} (detect="{detect}")'
        + (", or let --detect auto choose." if detect == "outliers" else ".")
    ]


def make_report(
    provenance: Provenance, dest: Store, seconds: float, done_before: int | None = None
) -> Report:
    outlines = [Outline.from_dict(entry) for entry in provenance["images"]]
    blocks = sum(len(outline.blocks) for outline in outlines)
    return Report(
        source=provenance["source"]["location"],
        dest=str(dest),
        status=provenance["status"],
        pixels=sum(math.prod(outline.shape) for outline in outlines),
        repaired=provenance["repaired"] or 0,
        unresolved=provenance["unresolved"] or 0,
        blocks=blocks,
        blocks_done_before=blocks if done_before is None else done_before,
        seconds=round(seconds, 3),
        notes=tuple(provenance["notes"]),
        warnings=tuple(provenance["warnings"]),
        provenance=provenance,
    )
