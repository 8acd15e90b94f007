"""Results as text. Nothing here is markup, so names from files print as they are."""

from __future__ import annotations

import os
import shlex
import sys
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, TextIO, TypedDict

from t2ff_dask.formats import storage
from t2ff_dask.support import byte_size, counted, describe_kinds, percent, printable, sides

if TYPE_CHECKING:
    from t2ff_dask.pipeline.model import (
        InspectedChannel,
        InspectedImage,
        Inspection,
        Provenance,
        Report,
        Verification,
    )
    from t2ff_dask.pipeline.run import Outcome

_MOST_LISTED = 20


def say(text: str, stream: TextIO | None = None) -> None:
    stream = stream or sys.stdout
    encoding = stream.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding), file=stream)


def warn(text: str) -> None:
    say(f"Warning: {text}", sys.stderr)


def as_json(value: object) -> None:
    print(storage.strict_json(value, indent=2))


def _table(rows: Sequence[Sequence[object]], indent: str = "") -> None:
    widths = [max(len(str(row[column])) for row in rows) for column in range(len(rows[0]))]
    for row in rows:
        cells = (str(cell).ljust(width) for cell, width in zip(row, widths, strict=True))
        say((indent + "  ".join(cells)).rstrip())


def _short(location: str) -> str:
    return location.removeprefix(os.getcwd() + os.sep)


def _rest(count: int, noun: str) -> None:
    if count > _MOST_LISTED:
        say(f"... and {counted(count - _MOST_LISTED, f'more {noun}')}; --json lists them all.")


def report(result: Report) -> None:
    left = result.blocks - result.blocks_done_before
    dest = _short(result.dest)
    say(f"Wrote {dest}" if left else f"{dest} is complete; no block was left to filter.")
    rows = [
        (
            "repaired",
            f"{counted(result.repaired, 'pixel')} ({percent(result.repaired / result.pixels)})",
        ),
        ("unresolved", f"{result.unresolved:,}"),
        *_holes(result.provenance),
        *_levels(result.provenance),
    ]
    if left:
        speed = result.pixels * left / result.blocks / max(result.seconds, 1e-3) / 1e6
        rows.append(
            ("speed", f"{speed:,.1f} Mpx/s ({counted(left, 'block')} in {result.seconds:.1f} s)")
        )
    _table(rows, "  ")


def _holes(provenance: Provenance) -> Iterator[tuple[str, str]]:
    if "holes_filled" in provenance:
        filled, kept = counted(provenance["holes_filled"], "pixel"), provenance["holes_kept"]
        yield "holes", f"{filled} filled, {kept:,} without data kept"


def _levels(provenance: Provenance) -> Iterator[tuple[str, str]]:
    options = provenance["options"]
    if options["detect"] == "extremes" and options["bad_pixels"] is None:
        channels = [
            each for image in provenance["images"] for each in image["settings"]["channels"]
        ]
        peppers, salts = [c["pepper"] for c in channels], [c["salt"] for c in channels]
        for name, levels in (("pepper", peppers), ("salt", salts)):
            values = list(dict.fromkeys(map(_level, levels)))
            yield name, ", ".join(values[:6]) + (", ..." if len(values) > 6 else "")


def _level(value: float | None) -> str:
    return "off" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def batch(outcomes: list[Outcome]) -> None:
    rows = [("source", "status", "repaired", "output")]
    for outcome in outcomes:
        source, result = _short(outcome.source), outcome.report
        if result is None:
            rows.append((source, "failed", "", " ".join((outcome.error or "").split())))
        else:
            status = "done" if result.blocks_done_before < result.blocks else "done before"
            rows.append((source, status, f"{result.repaired:,}", _short(outcome.dest)))
    _table(rows)
    failed = sum(outcome.report is None for outcome in outcomes)
    say(f"{len(outcomes) - failed:,} done, {failed:,} failed.")


def inspection(result: Inspection) -> None:
    say(f"{_short(result.source)}: {result.format}")
    for note in result.notes:
        say(note)
    for image in result.images[:_MOST_LISTED]:
        say(f"\n{image['name']}")
        _table(list(_image_rows(image)), "  ")
        _table(list(_channel_rows(image["channels"][:_MOST_LISTED])), "    ")
        _rest(len(image["channels"]), "channel")
    _rest(len(result.images), "image")
    for warning in result.warnings:
        warn(warning)
    say(f"\n{result.advice}")
    if result.command:
        say(f"  {result.command}")


def _image_rows(image: InspectedImage) -> Iterator[tuple[str, str]]:
    plan = image["plan"]
    yield "pixels", f"{sides(image['shape'])} ({', '.join(image['dims'])}), {image['dtype']}"
    yield "stored in", sides(image["chunks"])
    if image["nodata"] is not None:
        yield "nodata", str(image["nodata"])
    blocks = f"{counted(plan['blocks'], 'block')} of {sides(plan['block_shape'])}"
    yield "plan", f"{blocks} in {counted(plan['regions'], 'task')}, halo {plan['halo']}"
    yield (
        "memory",
        f"up to {byte_size(plan['memory_bytes'])} with {counted(plan['workers'], 'worker')}",
    )
    yield "faults", describe_kinds(image["faults"]) or "none seen"


def _channel_rows(channels: list[InspectedChannel]) -> Iterator[Sequence[str]]:
    yield "channel", "pepper", "density", "salt", "density"
    for channel in channels:
        pepper = _level(channel["pepper"]), percent(channel["pepper_density"])
        salt = _level(channel["salt"]), percent(channel["salt_density"])
        yield channel["name"], *pepper, *salt


def verification(result: Verification) -> None:
    dest = _short(result.dest)
    if result.ok:
        say(f"{dest} is complete and intact ({counted(result.blocks, 'block')} checked).")
        return
    say(f"{dest} is {'damaged' if result.complete else 'incomplete'}.")
    for problem in result.problems[:_MOST_LISTED]:
        say(f"  {problem.message}")
    _rest(len(result.problems), "problem")
    if result.complete or any(problem.kind != "unfinished" for problem in result.problems):
        say("To redo what is damaged, run the same `t2ff denoise` command with --mend.")
    else:
        say("To finish it, run the same `t2ff denoise` command again.")


class DemoOutcome(TypedDict):
    shape: list[int]
    density: float
    psnr_before: float
    psnr_after: float
    repaired: int
    noisy: str
    clean: str
    picture: str


def demo(outcome: DemoOutcome) -> None:
    noisy, clean = _short(outcome["noisy"]), _short(outcome["clean"])
    say(f"Added {percent(outcome['density'])} noise to a {sides(outcome['shape'])} image, then ran")
    say(f"  {shlex.join(['t2ff', 'denoise', noisy, clean])}\n")
    _table(
        [
            ("PSNR before", f"{outcome['psnr_before']:.2f} dB"),
            ("PSNR after", f"{outcome['psnr_after']:.2f} dB"),
            ("repaired", f"{counted(outcome['repaired'], 'pixel')}"),
            ("picture", _short(outcome["picture"])),
        ]
    )
