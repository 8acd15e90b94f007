"""`t2ff report`. Heavy imports wait until it runs, to keep the help quick."""

from pathlib import Path
from typing import Annotated

import typer

from t2ff_dask import report
from t2ff_dask.support import printable


def report_command(
    dest: Annotated[str, typer.Argument(help="The output of a finished `t2ff denoise`.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The page to write.", show_default="DEST.html"),
    ] = None,
    source: Annotated[
        str | None, typer.Option(help="Where the source is now, if it has moved.")
    ] = None,
) -> None:
    """Write one self-contained HTML page: before, after and where it changed."""
    typer.echo(printable(str(report.write_report(dest, output, source=source))))
