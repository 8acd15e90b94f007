"""The flags that commands share. Each stands for the Python keyword of the same name."""

import inspect
import json
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer

from t2ff_dask.errors import OptionError

Command = Callable[..., None]


class Flag(NamedTuple):
    keyword: str
    kind: type
    metavar: str | None
    help: str
    spelling: str | None = None


class Panel(NamedTuple):
    title: str
    flags: tuple[Flag, ...]


# fmt: off
FILTER = Panel("Filter", (
    Flag("method", str, "NAME", "standard (default), best (slower) or paper (as published)."),
    Flag("detect", str, "NAME",
         "auto: picks from a sample. extremes (default): salt and pepper. outliers: hot, dead and "
         "random pixels, stuck lines. cosmic-rays: those, and tracks."),
    Flag("pepper", str, "VALUE", "The dark noise value, or off. Default: found from the data."),
    Flag("salt", str, "VALUE", "The bright noise value, or off. Default: found from the data."),
    Flag("threshold", float, "X", "Noise scales that make an outlier: higher repairs fewer."),
    Flag("polarity", str, "NAME", "Repair both (default), or only bright or dark pixels."),
    Flag("bad_pixels", str, "FILE", "A map, non-zero at each bad pixel. Replaces detection."),
    Flag("also_detect", bool, None, "With --bad-pixels: repair what --detect finds as well."),
    Flag("nodata", str, "VALUE", "Never changed, never a neighbour; or off. Default: the file's."),
    Flag("repair_holes", bool, None, "Fill small enclosed holes of nodata or NaN."),
    Flag("max_hole", int, "N", "Fill holes up to N pixels across. Default: 5; at most 100."),
    Flag("bayer", bool, None, "The image is a 2x2 colour mosaic: filter each phase alone."),
    Flag("cross_channel", bool, None, "Let related channels guide the repair."),
    Flag("axes", str, "Y,X", "The two image axes, by name or position. Default: the file's."),
    Flag("max_window", int, "N", "Side of the largest window. Default: 41."),
    Flag("scale", float, "S", "The paper's s."),
))
INPUT = Panel("Input", (
    Flag("series", str, "N", "Which series of the file, by number or name."),
    Flag("variables", list[str], "NAME", "Filter only this variable; repeatable.", "--variable"),
    Flag("channels", list[str], "N", "Filter only this channel; repeatable.", "--channel"),
    Flag("stack", bool, None, "Read a folder or pattern of planes as one stack."),
    Flag("partial", bool, None, "Take the frames that exist of an acquisition stopped early."),
))
OUTPUT = Panel("Output", (
    Flag("save_mask", bool, None, "Also store which pixels were repaired."),
    Flag("chunks", int, "N", "Side of a chunk in pixels. Default: 1024."),
    Flag("shards", int, "N", "Side of a shard: many chunks in one file."),
    Flag("codec", str, "NAME", "auto (default), zstd, blosc, lz4, gzip or none."),
    Flag("zarr_format", int, "N", "2 or 3."),
    Flag("ome_version", str, "V", "OME-Zarr 0.4 or 0.5."),
))
WORKERS = Panel("Running", (
    Flag("workers", int, "N", "Start N local worker processes."),
    Flag("threads", int, "N", "Threads, per worker if there are workers. Default: cores + 1."),
    Flag("scheduler", str, "ADDRESS", "Run on this dask scheduler: an address or scheduler file."),
    Flag("storage_options", str, "JSON", 'For URLs, such as {"anon": true}.'),
))
PLAN = Panel("Running", (
    Flag("dest_storage_options", str, "JSON", "For DEST, if they differ from the source's."),
    Flag("memory_limit", str, "SIZE", "Memory for all workers together, such as 2GiB."),
    Flag("block_size", int, "N", "Side of a compute block. Default: about 2048."),
))
# fmt: on

Json = Annotated[bool, typer.Option("--json", help="Print the result as JSON.")]


def with_flags(*panels: Panel) -> Callable[[Command], Command]:
    """Show Typer the panels' flags in place of a command's `**flags`."""

    def decorate(command: Command) -> Command:
        own = list(inspect.signature(command).parameters.values())[:-1]
        shared = [_parameter(flag, panel.title) for panel in panels for flag in panel.flags]
        vars(command)["__signature__"] = inspect.Signature(own + shared)
        command.__annotations__ = {each.name: each.annotation for each in own + shared}
        return command

    return decorate


def _parameter(flag: Flag, title: str) -> inspect.Parameter:
    spelling = flag.spelling or "--" + flag.keyword.replace("_", "-")
    option = typer.Option(
        spelling, help=flag.help, metavar=flag.metavar, rich_help_panel=title, show_default=False
    )
    is_switch = flag.kind is bool
    return inspect.Parameter(
        flag.keyword,
        inspect.Parameter.KEYWORD_ONLY,
        default=False if is_switch else None,
        annotation=Annotated[bool if is_switch else flag.kind | None, option],
    )


def keywords(flags: dict[str, object]) -> dict[str, Any]:
    """The flags that were given, as the Python functions take them."""
    given: dict[str, Any] = {
        name: value for name, value in flags.items() if value is not None and value is not False
    }
    if "series" in given:
        given["series"] = _number_or_name(given["series"])
    if "channels" in given:
        given["channels"] = [part for item in given["channels"] for part in _channels(item)]
    for name in given.keys() & {"storage_options", "dest_storage_options"}:
        given[name] = _json_object(name, given[name])
    return given


def _number_or_name(text: str) -> int | str:
    return int(text) if text.isdecimal() else text


def _channels(text: str) -> list[int | str]:
    """Only numbers are split at commas, as a channel's name may hold one."""
    parts = [_number_or_name(part.strip()) for part in text.split(",")]
    return parts if all(isinstance(part, int) for part in parts) else [text]


def _json_object(name: str, text: str) -> dict[str, object]:
    try:
        value = json.loads(text)
    except ValueError:
        value = None
    if not isinstance(value, dict):  # the text is not repeated: it may hold a secret
        flag = name.replace("_", "-")
        raise OptionError(f"""--{flag} is no JSON object. Give one such as '{{"anon": true}}'.""")
    return value
