"""`t2ff report`. Heavy imports wait until it runs, to keep the help quick."""

from pathlib import Path
from typing import Annotated

import typer

from t2ff_dask import report
from t2ff_dask.support import printable


def report_command(
    dest: Annotated[str, typer.Argument(metavar="DEST")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", metavar="FILE", help="The page to write. Default: DEST.html."
        ),
    ] = None,
    source: Annotated[
        str | None, typer.Option(metavar="PATH", help="Where the source is now, if it has moved.")
    ] = None,
) -> None:
    """Write one self-contained HTML page: before, after and where it changed.

    DEST is the output of a finished `t2ff denoise`.

    Examples:
      t2ff report clean.zarr
      t2ff report clean.zarr --source archive/scan.tif -o scan.html
    """
    typer.echo(printable(str(report.write_report(dest, output, source=source))))
