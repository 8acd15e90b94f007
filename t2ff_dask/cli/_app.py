"""The commands. Nothing heavy is imported until one of them runs."""

import contextlib
import functools
import os
import signal
import sys
import warnings
from typing import Annotated

import typer

from t2ff_dask import api
from t2ff_dask.cli import _show
from t2ff_dask.cli._bad_pixels import bad_pixels_command
from t2ff_dask.cli._evaluate import evaluate_command
from t2ff_dask.cli._flags import FILTER, INPUT, OUTPUT, PLAN, WORKERS, Json, keywords, with_flags
from t2ff_dask.cli._help import Command, Group
from t2ff_dask.cli._report import report_command
from t2ff_dask.cli._tuning import tune_process
from t2ff_dask.errors import OptionError, T2ffError
from t2ff_dask.support import __version__

INTERRUPTED = 130

app = typer.Typer(
    name="t2ff",
    cls=Group,
    no_args_is_help=True,
    rich_markup_mode=None,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
command = functools.partial(app.command, cls=Command)


def _print_version(wanted: bool) -> None:
    if wanted:
        _show.say(f"t2ff-dask {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Remove hot pixels, cosmic rays and salt-and-pepper noise from images of any size.

    Examples:
      t2ff denoise scan.tif clean.zarr --detect auto
      t2ff inspect scan.tif
      t2ff denoise --help
    """


@command()
@with_flags(FILTER, INPUT, OUTPUT, WORKERS, PLAN)
def denoise(
    paths: Annotated[list[str], typer.Argument(metavar="SOURCE... DEST")],
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace a Zarr store or TIFF file at DEST.")
    ] = False,
    mend: Annotated[
        bool, typer.Option("--mend", help="Verify DEST, and redo only what is damaged.")
    ] = False,
    suffix: Annotated[
        str | None,
        typer.Option(metavar=".EXT", help="For outputs in a folder: .zarr (default) or .ome.tif."),
    ] = None,
    as_json: Json = False,
    **flags: object,
) -> None:
    """Repair the faulty pixels of images of any size, and leave all others as they are.

    SOURCE is a file, a Zarr store or a URL, and is never written to. DEST is a Zarr store or a .tif
    file; for several sources or a pattern, a folder. After an interruption, the same command
    resumes.

    Examples:
      Find out what is wrong with an image, and repair it:
        t2ff denoise scan.tif clean.zarr --detect auto
      Remove hot pixels from many files, and write an OME-TIFF for each:
        t2ff denoise raw/*.tif clean/ --detect outliers --suffix .ome.tif
      Remove salt and pepper on four workers, and record what was repaired:
        t2ff denoise scene.tif clean.zarr --workers 4 --save-mask
    """
    from t2ff_dask.cli._denoise import run_denoise

    if len(paths) < 2:
        raise OptionError("DEST is missing. Give both, as in: t2ff denoise in.tif out.zarr")
    options = keywords(flags) | {"overwrite": overwrite, "mend": mend}
    raise typer.Exit(run_denoise(paths[:-1], paths[-1], suffix, options, as_json))


@command()
@with_flags(FILTER, INPUT, OUTPUT, WORKERS, PLAN)
def inspect(
    source: Annotated[str, typer.Argument(metavar="SOURCE")],
    as_json: Json = False,
    **flags: object,
) -> None:
    """Say what an image is, how noisy, how it would be run, and which command to use.

    SOURCE is a file, a Zarr store or a URL. Only a sample of it is read, and nothing is written.
    The options are those of `t2ff denoise`.

    Examples:
      t2ff inspect scan.tif
      t2ff inspect scene.tif --workers 8 --memory-limit 4GiB --json
    """
    inspection = api.inspect(source, progress=True, **keywords(flags))
    _show.as_json(inspection.to_dict()) if as_json else _show.inspection(inspection)


@command()
@with_flags(WORKERS)
def verify(
    dest: Annotated[str, typer.Argument(metavar="DEST")],
    as_json: Json = False,
    **flags: object,
) -> None:
    """Check that an output is complete and intact. Exits with 1 if it is not.

    DEST is the output of `t2ff denoise`. Every chunk of it is read and held to its checksum.

    Examples:
      t2ff verify clean.zarr
      t2ff verify clean.zarr --workers 4 --json
    """
    verification = api.verify(dest, progress=True, **keywords(flags))
    _show.as_json(verification.to_dict()) if as_json else _show.verification(verification)
    raise typer.Exit(0 if verification.ok else 1)


command("bad-pixels")(bad_pixels_command)
command("report")(report_command)
command("evaluate")(evaluate_command)


@command()
def demo(
    folder: Annotated[str, typer.Argument(metavar="[FOLDER]")] = "t2ff-demo",
    density: Annotated[
        float, typer.Option(metavar="SHARE", help="The share of pixels to spoil.")
    ] = 0.5,
    as_json: Json = False,
) -> None:
    """Add noise to a built-in image, clean it, and save a before/after picture.

    The images go in FOLDER, by default t2ff-demo.

    Examples:
      t2ff demo
      t2ff demo heavy --density 0.9
    """
    from t2ff_dask.cli._demo import run_demo

    outcome = run_demo(folder, density)
    _show.as_json(outcome) if as_json else _show.demo(outcome)


def _interrupt(number: int, frame: object) -> None:
    """Stop in good order; a second signal stops at once, which is just as safe to resume."""
    for each in (signal.SIGINT, signal.SIGTERM):
        signal.signal(each, lambda *_: os._exit(INTERRUPTED))
    with contextlib.suppress(OSError):  # print() may be what was interrupted
        os.write(2, b"\nInterrupted. The same command resumes an unfinished job.\n")
    raise KeyboardInterrupt


def main() -> None:
    """Run the command line, and turn expected errors into a message and an exit status."""
    tune_process()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, _interrupt)
    warnings.showwarning = lambda message, *_, **__: _show.warn(str(message))
    try:
        app(prog_name="t2ff")
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
    except T2ffError as error:
        _show.say(f"Error: {error}", sys.stderr)
        sys.exit(error.exit_status)
