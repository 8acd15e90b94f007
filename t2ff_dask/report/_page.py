"""The whole page: summary, warnings, a section per image and the provenance."""

import base64
import hashlib
import json
import math
from collections.abc import Mapping, Sequence
from importlib.resources import files

from t2ff_dask.api import FinishedImage, Provenance
from t2ff_dask.report._section import image_section
from t2ff_dask.support import Markup, bullets, counted, facts, percent, sides, table, tag

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_MOST_SECTIONS = 4
_MOST_LISTED_IMAGES = 200


def build_page(
    name: str, provenance: Provenance, results: Sequence[FinishedImage], warnings: Sequence[str]
) -> str:
    busiest = sorted(results, key=lambda result: -result.entry["repaired"])
    several = len(results) > 1
    body = tag(
        "main",
        tag("h1", name),
        _summary(provenance),
        bullets([*warnings, *provenance["warnings"]], "warnings"),
        bullets(provenance["notes"], "notes"),
        _image_list(busiest) if several else None,
        *(image_section(r, r.entry["name"] if several else None) for r in busiest[:_MOST_SECTIONS]),
        tag("h2", "Provenance"),
        _provenance(provenance, busiest[:_MOST_LISTED_IMAGES]),
    )
    return _document(f"{name}: t2ff report", body)


def _document(title: str, body: Markup) -> str:
    style, script = (
        Markup(files(__package__).joinpath(name).read_text(encoding="utf-8"))
        for name in ("page.css", "page.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"{_POLICY}; script-src 'sha256-{digest}'"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", title),
        tag("style", style),
    )
    return (
        f"<!doctype html>{tag('html', head, tag('body', body, tag('script', script)), lang='en')}"
    )


def _summary(provenance: Provenance) -> Markup:
    images, source, options = provenance["images"], provenance["source"], provenance["options"]
    pixels = sum(math.prod(image["shape"]) for image in images)
    repaired, first = provenance["repaired"] or 0, images[0]
    only = f"{sides(first['shape'])} ({', '.join(first['dims'])}), {first['dtype']}"
    found_by = f"detect={options['detect']}"
    if options["bad_pixels"]:
        found_by = (
            f"a bad-pixel map and {found_by}" if options.get("also_detect") else "a bad-pixel map"
        )
    return facts(
        {
            "Source": f"{source['location']} ({source['format']})",
            "Pixels": only if len(images) == 1 else f"{pixels:,} in {len(images):,} images",
            "Filter": f"method={options['method']}, {found_by}",
            "Repaired": f"{counted(repaired, 'pixel')} ({percent(repaired / pixels)})",
            "Unresolved": counted(provenance["unresolved"] or 0, "pixel"),
            "Finished": provenance["times"]["finished"],
        }
    )


def _image_list(busiest: Sequence[FinishedImage]) -> Markup:
    entries = [result.entry for result in busiest[:_MOST_LISTED_IMAGES]]
    rows = [
        (e["name"], sides(e["shape"]), f"{e['repaired']:,}", f"{e['unresolved']:,}")
        for e in entries
    ]
    shown = min(len(busiest), _MOST_SECTIONS)
    return tag(
        "div",
        tag("h2", "Images"),
        table(("Image", "Shape", "Repaired", "Unresolved"), rows),
        tag("p", f"{len(rows):,} of {len(busiest):,} are listed; the first {shown} are pictured."),
        class_="counts",
    )


def _provenance(provenance: Provenance, listed: Sequence[FinishedImage]) -> Markup:
    entries = [
        {key: value for key, value in result.entry.items() if key != "repaired_per_block"}
        for result in sorted(listed, key=lambda result: result.number)
    ]
    choices: dict[str, Mapping[str, object]] = {
        "Options": provenance["options"],
        "Output": provenance["output"],
        "Software": provenance["software"],
    }
    record = json.dumps({**provenance, "images": entries}, indent=2, ensure_ascii=False)
    return tag(
        "div",
        facts(
            {
                name: ", ".join(f"{key}={value}" for key, value in values.items())
                for name, values in choices.items()
            }
            | {"Source fingerprint": provenance["source"]["fingerprint"]}
        ),
        tag("details", tag("summary", "The record as JSON"), tag("pre", record)),
    )
