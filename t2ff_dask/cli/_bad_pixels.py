"""`t2ff bad-pixels`. Heavy imports wait until it runs, to keep the help quick."""

import contextlib
import shlex
from typing import Annotated

import typer

from t2ff_dask import api
from t2ff_dask.cli import _show
from t2ff_dask.cli._flags import FILTER, INPUT, WORKERS, Json, Panel, keywords, with_flags
from t2ff_dask.errors import OptionError
from t2ff_dask.formats import storage
from t2ff_dask.pipeline import stack
from t2ff_dask.pipeline.progress import make_progress
from t2ff_dask.support import counted, percent

_HELP = {
    "bayer": "The frames are 2x2 colour mosaics.",
    "nodata": "A value that is no measurement; or off. Default: the file's.",
    "axes": None,
    "series": None,
    "variables": "Use only this variable; repeatable.",
    "channels": "Use only this channel; repeatable.",
    "partial": None,
    "threads": "How many tiles are worked on at once. Default: cores + 1, at most 8.",
    "storage_options": None,
}
_FRAMES = Panel(
    "Frames",
    tuple(
        flag._replace(help=_HELP[flag.keyword] or flag.help)
        for flag in (*FILTER.flags, *INPUT.flags, *WORKERS.flags)
        if flag.keyword in _HELP
    ),
)


@with_flags(_FRAMES)
def bad_pixels_command(
    paths: Annotated[list[str], typer.Argument(metavar="SOURCE... MAP")],
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace a map at MAP.")] = False,
    as_json: Json = False,
    **flags: object,
) -> None:
    """Learn a sensor's warm, cold, stuck and flickering pixels from many of its frames.

    SOURCE is a stack, a folder of frames or a pattern. Darks, flats and different fields serve
    best: 5 frames at least, and about 40 for faint pixels. MAP is a .tif, .png or .npy file, for
    the --bad-pixels of `t2ff denoise`.

    Examples:
      Learn from a folder of darks:
        t2ff bad-pixels darks/ camera.tif
      Or from the frames of a movie:
        t2ff bad-pixels movie.tif camera.tif
      Then repair those pixels, and passing hits too:
        t2ff denoise scan.tif clean.zarr --bad-pixels camera.tif \\
          --also-detect --detect outliers
    """
    if len(paths) < 2:
        raise OptionError("MAP is missing. Give both, as in: t2ff bad-pixels darks/ camera.tif")
    options = keywords(flags)
    file = storage.Store.at(paths[-1], options.get("storage_options"))
    stack.check_map_file(file, map(storage.absolute, paths[:-1]), overwrite)
    frames = api.open_stack(paths[:-1], **options)
    stack.check_map_file(file, frames.locations, overwrite)
    with contextlib.closing(make_progress(True)) as progress:
        learned = stack.learn_map(frames, progress)
    stack.check_map_file(file, (), overwrite)  # it may have appeared meanwhile
    stack.write_map_file(file, learned.map)
    for warning in learned.warnings:
        _show.warn(warning)
    count = int(learned.map.sum())
    if as_json:
        figures = {"frames": learned.frames, "channels": learned.channels, "bad_pixels": count}
        about = {"map": str(file), "shape": learned.map.shape, "warnings": learned.warnings}
        _show.as_json(about | figures)
    else:
        _show.say(
            f"Found {counted(count, 'bad pixel')} ({percent(count / learned.map.size)}) in "
            f"{counted(learned.frames, 'frame')}. To repair them:\n"
            f"  t2ff denoise SOURCE DEST --bad-pixels {shlex.quote(storage.redact(paths[-1]))}"
            + " --bayer"
            * options.get("bayer", False)
        )
