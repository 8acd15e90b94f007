"""The part of the page about one image: overview, repair map, crops and histograms."""

import math
from collections.abc import Iterator

import numpy as np

from t2ff_dask.api import Box, FinishedImage, differing, real_pixels, shape_of
from t2ff_dask.report import _pictures as pictures
from t2ff_dask.report._changes import Changes, centre_crop, find_changes
from t2ff_dask.report._overview import read_overview
from t2ff_dask.support import Markup, counted, level, percent, table, tag

_MOST_CHANNEL_ROWS = 256
_WIDEST_ASPECT = 8
_LABEL_ROOM = 0.03


def image_section(result: FinishedImage, title: str | None) -> Markup:
    changes = find_changes(result)
    crops = changes.crops or [centre_crop(result)]
    if not result.entry["repaired"]:
        heading = "Nothing was repaired: the centre"
    else:
        heading = "Where most changed" if result.knows_changes else "The blocks with most repairs"
    return tag(
        "section",
        tag("h2", title) if title else None,
        tag("div", _overview(result, crops), _density(result, changes), class_="pair"),
        tag("h3", f"{heading}, at full resolution"),
        tag("div", *(_crop(result, box, n) for n, box in enumerate(crops, 1)), class_="pair"),
        tag("h3", "Counts per channel"),
        _channel_table(result),
    )


def _frame(height: int, width: int, *layers: Markup | None, kind: str = "") -> Markup:
    aspect = min(max(width / height, 1 / _WIDEST_ASPECT), _WIDEST_ASPECT)
    size = f"aspect-ratio:{aspect:.5f};max-width:{min(512 * aspect, 512):.0f}px"
    return tag("div", *layers, class_=f"frame {kind}", style=size)


def _sides(result: FinishedImage) -> tuple[int, int]:
    y, x = result.outline.image_axes
    return result.outline.shape[y], result.outline.shape[x]


def _overview(result: FinishedImage, crops: list[Box]) -> Markup:
    overview, (height, width) = read_overview(result, crops[0]), _sides(result)
    limits = pictures.display_limits(overview.pixels, result.nodata)
    screen = pictures.to_screen(overview.pixels, limits, result.nodata)
    plane = _describe(result, crops[0], whole_plane=True)
    caption = f"The result{f' at {plane}' if plane else ''}. Boxes mark the crops below."
    if overview.is_mosaic:
        caption += " This is a mosaic of evenly spread chunks; its joins are not in the image."
    return tag(
        "figure",
        tag("h3", "Overview"),
        _frame(height, width, pictures.image(screen, "The whole result"), *_spots(result, crops)),
        tag("figcaption", caption),
    )


def _spots(result: FinishedImage, crops: list[Box]) -> Iterator[Markup]:
    """Boxes on the overview. Crops too close for their numbers to be read share one label."""
    (y, x), (height, width) = result.outline.image_axes, _sides(result)
    near = _LABEL_ROOM * max(height, width)
    labelled: set[int] = set()
    for box in crops:
        neighbours = {
            number
            for number, other in enumerate(crops, 1)
            if all(abs(box[axis].start - other[axis].start) < near for axis in (y, x))
        }
        place = (
            f"top:{100 * box[y].start / height:.2f}%;left:{100 * box[x].start / width:.2f}%;"
            f"height:{100 * shape_of(box)[y] / height:.2f}%;"
            f"width:{100 * shape_of(box)[x] / width:.2f}%"
        )
        label = ",".join(map(str, sorted(neighbours - labelled)))
        labelled |= neighbours
        yield tag("span", label, class_="spot", style=place)


def _density(result: FinishedImage, changes: Changes) -> Markup:
    peak = float(changes.density.max())
    colours = pictures.heat(changes.density / (peak or 1))
    key = pictures.image(pictures.heat(np.linspace(0, 1, 64)[None]), "Colour scale")
    detail = "block by block" if changes.is_per_block else "pixel by pixel"
    return tag(
        "figure",
        tag("h3", "Repair density"),
        _frame(*_sides(result), pictures.image(colours, "Map of repairs", "density")),
        tag("div", "0", key, percent(peak), class_="key") if peak else None,
        tag("figcaption", f"The share of pixels repaired over all planes, counted {detail}."),
    )


def _crop(result: FinishedImage, box: Box, number: int) -> Markup:
    axes = result.outline.image_axes
    after = pictures.as_picture(result.after[box], axes)
    before = None if result.before is None else pictures.as_picture(result.before[box], axes)
    changed = pictures.as_picture(result.changed(box), axes) if result.knows_changes else None
    limits = pictures.display_limits(after, result.nodata)

    def layer(pixels: np.ndarray, name: str) -> Markup:
        return pictures.image(pictures.to_screen(pixels, limits, result.nodata), name, name.lower())

    layers, controls = [layer(after, "After")], []
    caption = f"{_describe(result, box)}, shown from {limits[0]:.6g} to {limits[1]:.6g}."
    if before is not None:
        layers += [layer(before, "Before"), tag("span", class_="divider")]
        slider = tag("input", type="range", value=50, aria_label="Share showing the source")
        controls.append(tag("div", "Before", slider, "After", class_="slider"))
    if changed is not None:
        overlay = pictures.marks(changed)
        layers.append(pictures.image(overlay, "Repaired pixels", "marks"))
        text = f" Mark the {counted(int(changed.sum()), 'repaired pixel')}"
        controls.append(tag("label", tag("input", type="checkbox"), text))
    return tag(
        "figure",
        _frame(*after.shape[:2], *layers, kind="sharp"),
        *controls,
        tag("figcaption", tag("b", f"{number}. "), caption),
        _histograms(before, after, result.nodata),
        class_="crop",
    )


def _histograms(before: np.ndarray | None, after: np.ndarray, nodata: float | None) -> Markup:
    def values(pixels: np.ndarray) -> np.ndarray:
        return pixels[real_pixels(pixels, nodata)]

    series = {"before": before, "after": after}
    shown = {name: values(pixels) for name, pixels in series.items() if pixels is not None}
    names = (tag("span", name, class_=f"swatch {name}") for name in shown)
    charts = [tag("div", "Values", *names, pictures.histogram(shown, "Histogram of values"))]
    if before is not None and (changed := differing(before, after)).any():
        steps = after[changed].astype(np.float64) - before[changed]
        steps = (
            steps.astype(np.int64) if before.dtype.kind in "iu" and before.itemsize < 8 else steps
        )
        chart = pictures.histogram({"change": steps[np.isfinite(steps)]}, "Histogram of repairs")
        charts.append(tag("div", "Size of the repairs", chart))
    return tag("div", *charts, class_="histograms")


def _describe(result: FinishedImage, box: Box, whole_plane: bool = False) -> str:
    parts = []
    for axis, (name, span) in enumerate(zip(result.entry["dims"], box, strict=True)):
        is_image_axis = axis in result.outline.image_axes
        if is_image_axis and not whole_plane:
            parts.append(f"{name} {span.start}:{span.stop}")
        elif not is_image_axis and result.outline.shape[axis] > 1:
            is_colour = span.stop - span.start > 1
            parts.append(f"{name} 0:3 as RGB" if is_colour else f"{name} {span.start}")
    return ", ".join(parts)


def _channel_table(result: FinishedImage) -> Markup:
    entry = result.entry
    counts, channels = entry["repaired_per_channel"], entry["settings"]["channels"]
    names = result.channel_names
    pixels = math.prod(entry["shape"]) / len(counts)
    most = sorted(range(len(counts)), key=lambda number: -counts[number])[:_MOST_CHANNEL_ROWS]
    rows = [
        (
            f"{number}: {names[number]}" if names else number,
            f"{counts[number]:,}",
            percent(counts[number] / pixels),
            level(channels[number]["pepper"]),
            level(channels[number]["salt"]),
        )
        for number in sorted(most)
    ]
    rest = len(counts) - len(rows)
    return tag(
        "div",
        table(("Channel", "Repaired", "Share", "Pepper", "Salt"), rows),
        tag("p", f"{counted(rest, 'more channel')} had no more repairs than these.")
        if rest
        else None,
        class_="counts",
    )
