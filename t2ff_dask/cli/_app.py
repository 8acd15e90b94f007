"""The commands. Nothing heavy is imported until one of them runs."""

import contextlib
import os
import signal
import sys
import warnings
from typing import Annotated, Any

import typer

from t2ff_dask import api
from t2ff_dask.cli import _show
from t2ff_dask.cli._evaluate import evaluate_command
from t2ff_dask.cli._flags import FILTER, INPUT, OUTPUT, PLAN, WORKERS, Json, keywords, with_flags
from t2ff_dask.cli._report import report_command
from t2ff_dask.cli._tuning import tune_process
from t2ff_dask.errors import OptionError, T2ffError
from t2ff_dask.support import __version__

INTERRUPTED = 130

app = typer.Typer(
    name="t2ff",
    help="Remove salt-and-pepper noise and hot pixels from gigapixel images.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)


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
    pass


@app.command()
@with_flags(FILTER, INPUT, OUTPUT, WORKERS, PLAN)
def denoise(
    paths: Annotated[
        list[str],
        typer.Argument(
            metavar="SOURCE... DEST",
            help="DEST is a Zarr store or a .tif file; for several sources or a pattern, a folder.",
        ),
    ],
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
    **flags: Any,
) -> None:
    """Denoise images of any size. After an interruption, the same command resumes."""
    from t2ff_dask.cli._denoise import run_denoise

    if len(paths) < 2:
        raise OptionError("DEST is missing. Give both, as in: t2ff denoise in.tif out.zarr")
    options = keywords(flags) | {"overwrite": overwrite, "mend": mend}
    raise typer.Exit(run_denoise(paths[:-1], paths[-1], suffix, options, as_json))


@app.command()
@with_flags(FILTER, INPUT, OUTPUT, WORKERS, PLAN)
def inspect(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A path or URL.")],
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Say what an image is, how noisy, how it would be run, and which command to use."""
    inspection = api.inspect(source, progress=True, **keywords(flags))
    _show.as_json(inspection.to_dict()) if as_json else _show.inspection(inspection)


@app.command()
@with_flags(WORKERS)
def verify(
    dest: Annotated[str, typer.Argument(metavar="DEST", help="The output of `t2ff denoise`.")],
    as_json: Json = False,
    **flags: Any,
) -> None:
    """Check that an output is complete and intact. Exits with 1 if it is not."""
    verification = api.verify(dest, progress=True, **keywords(flags))
    _show.as_json(verification.to_dict()) if as_json else _show.verification(verification)
    raise typer.Exit(0 if verification.ok else 1)


app.command("report")(report_command)
app.command("evaluate")(evaluate_command)


@app.command()
def demo(
    folder: Annotated[
        str, typer.Argument(metavar="FOLDER", help="Where the images go.")
    ] = "t2ff-demo",
    density: Annotated[float, typer.Option(help="The share of pixels to spoil.")] = 0.5,
    as_json: Json = False,
) -> None:
    """Add noise to a built-in image, clean it, and save a before/after picture."""
    from t2ff_dask.cli._demo import run_demo

    outcome = run_demo(folder, density)
    _show.as_json(outcome) if as_json else _show.demo(outcome)


def _interrupt(number: int, frame: Any) -> None:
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
