"""Parts of the tables that results show in a notebook."""

from collections.abc import Iterator, Sequence

from t2ff_dask.pipeline.model._records import InspectedImage
from t2ff_dask.support import (
    Markup,
    bullets,
    byte_size,
    counted,
    describe_kinds,
    facts,
    level,
    percent,
    sides,
    table,
    tag,
)

_MOST_IMAGES = 8
_MOST_CHANNELS = 64


def remarks(warnings: Sequence[str], notes: Sequence[str]) -> Markup | None:
    return bullets([*(f"Warning: {text}" for text in warnings), *notes], "remarks")


def image_views(images: Sequence[InspectedImage]) -> Iterator[Markup]:
    yield from map(_image_view, images[:_MOST_IMAGES])
    if rest := images[_MOST_IMAGES:]:
        yield tag("p", f"And {counted(len(rest), 'more image')}; see .images.")


def _image_view(image: InspectedImage) -> Markup:
    plan, channels = image["plan"], image["channels"]
    summary = {
        "Image": image["name"],
        "Shape": f"{sides(image['shape'])} ({', '.join(image['dims'])}), {image['dtype']}",
        "Nodata": image["nodata"],
        "Faults": describe_kinds(image["faults"]) or "none seen",
        "Plan": f"{counted(plan['blocks'], 'block')} of {sides(plan['block_shape'])}, "
        f"halo {plan['halo']}, about {byte_size(plan['memory_bytes'])} of memory",
    }
    rows = [
        (
            channel["name"],
            level(channel["pepper"]),
            percent(channel["pepper_density"]),
            level(channel["salt"]),
            percent(channel["salt_density"]),
        )
        for channel in channels[:_MOST_CHANNELS]
    ]
    rest = len(channels) - len(rows)
    return tag(
        "div",
        facts(summary),
        table(("Channel", "Pepper", "Density", "Salt", "Density"), rows),
        tag("p", f"And {counted(rest, 'more channel')}; see .images.") if rest else None,
    )
