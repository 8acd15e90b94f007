"""How results show in a notebook."""

from typing import TYPE_CHECKING, Any

from t2ff_dask.report._markup import Markup, bullets, facts, level, table, tag
from t2ff_dask.support import byte_size, counted, percent, sides

if TYPE_CHECKING:
    from t2ff_dask.pipeline.model import Inspection, Report

_MOST_IMAGES = 8
_MOST_CHANNELS = 64


def report_view(report: "Report") -> str:
    blocks = f"{report.blocks:,}"
    if report.blocks_done_before:
        blocks += f", of which {report.blocks_done_before:,} were finished earlier"
    summary = {
        "Source": report.source,
        "Result": report.dest,
        "Repaired": f"{report.repaired:,} of {counted(report.pixels, 'pixel')} "
        f"({percent(report.repaired / report.pixels)})",
        "Unresolved": f"{report.unresolved:,}",
        "Blocks": blocks,
        "Time": f"{report.seconds:.1f} s",
    }
    return str(tag("div", tag("b", f"t2ff: {report.status}"), facts(summary), _remarks(report)))


def inspection_view(inspection: "Inspection") -> str:
    rest = len(inspection.images) - _MOST_IMAGES
    view = tag(
        "div",
        tag("b", f"{inspection.source} ({inspection.format})"),
        *map(_image_view, inspection.images[:_MOST_IMAGES]),
        tag("p", f"And {counted(rest, 'more image')}; see .images.") if rest > 0 else None,
        _remarks(inspection),
        tag("p", inspection.advice),
        tag("pre", inspection.command) if inspection.command else None,
    )
    return str(view)


def _remarks(result: "Report | Inspection") -> Markup | None:
    return bullets([*(f"Warning: {text}" for text in result.warnings), *result.notes], "remarks")


def _image_view(image: dict[str, Any]) -> Markup:
    plan, channels = image["plan"], image["channels"]
    summary = {
        "Image": image["name"],
        "Shape": f"{sides(image['shape'])} ({', '.join(image['dims'])}), {image['dtype']}",
        "Nodata": image["nodata"],
        "Salt and pepper": percent(image["noise_density"]),
        "Hot or dead pixels": _hot_pixels(image),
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


def _hot_pixels(image: dict[str, Any]) -> str | None:
    if image["hot_pixel_density"] is None:
        return None
    return percent(image["hot_pixel_density"]) if image["has_hot_pixels"] else "none seen"
