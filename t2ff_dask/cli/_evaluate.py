"""`t2ff evaluate`. Heavy imports wait until it runs, to keep the help quick."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, cast

import typer

from t2ff_dask import evaluation
from t2ff_dask.errors import DestinationError, DestinationExistsError, OptionError
from t2ff_dask.support import counted

if TYPE_CHECKING:
    from t2ff_dask.evaluation import Evaluation

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")


def _flag(metavar: str, text: str) -> object:
    return typer.Option(metavar=metavar, help=text)


_FAULTS = (
    "What to add: salt-and-pepper, hot, dead, random, bit-errors, stuck-columns, lost-lines or "
    "tracks (cosmic rays)."
)
_DENSITIES = (
    "Shares of pixels to spoil, such as 0.05,0.2 or 5%,20%. Default: 20, 50 and 80 % for salt and "
    "pepper; 0.1, 1 and 5 % for the rest."
)
_METHODS = (
    "With commas between, any of: paper, standard, best, auto, median3, median5, adaptive-median, "
    "biharmonic, imagej, steinbock. Default: those that suit the fault."
)


def evaluate_command(
    clean: Annotated[list[str], typer.Argument(metavar="CLEAN...")],
    density: Annotated[list[str] | None, _flag("SHARES", _DENSITIES)] = None,
    method: Annotated[list[str] | None, _flag("NAMES", _METHODS)] = None,
    fault: Annotated[str, _flag("KIND", _FAULTS)] = "salt-and-pepper",
    repeats: Annotated[int, _flag("N", "How many times noise is drawn.")] = 3,
    seed: Annotated[int, _flag("N", "Seed of the first draw.")] = 0,
    pepper: Annotated[float | None, _flag("VALUE", "Black, and the dark noise value.")] = None,
    salt: Annotated[float | None, _flag("VALUE", "White, and the bright noise value.")] = None,
    crop: Annotated[int, _flag("N", "Side of the central crop; 0 for whole planes.")] = 512,
    planes: Annotated[int, _flag("N", "Most planes to take from each image.")] = 4,
    csv: Annotated[Path | None, _flag("FILE", "Write every score to this CSV file.")] = None,
    plot: Annotated[Path | None, _flag("FILE", "Save a plot (.png, .svg or .pdf).")] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Replace an existing CSV file or plot.")
    ] = False,
    as_json: Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")] = False,
) -> None:
    """Add faults to clean images, repair them, and print PSNR, SSIM and time beside other filters.

    CLEAN is an image of yours without faults, or a folder of them.

    Examples:
      t2ff evaluate cells.tif --fault hot
      t2ff evaluate clean/ --density 5%,20%,50% --csv scores.csv --plot scores.png
    """
    from rich.console import Console
    from rich.progress import Progress

    densities = [_parse_density(word) for word in _words(density)] if density else None
    _check_outputs(csv, plot, clean, overwrite)
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("Evaluating (a first run compiles the filter)", total=None)
        result = evaluation.evaluate(
            clean,
            densities,
            fault=cast("evaluation.Fault", fault.lower()),
            methods=_words(method) if method else None,
            repeats=repeats,
            seed=seed,
            pepper=pepper,
            salt=salt,
            crop=crop or None,
            planes=planes,
            progress=lambda done, total: bar.update(task, completed=done, total=total),
        )
    typer.echo(_as_json(result) if as_json else _as_text(result))
    if csv:
        result.to_csv(csv)
    if plot:
        result.plot(plot)


def _words(values: list[str]) -> list[str]:
    return [word.strip().lower() for value in values for word in value.split(",") if word.strip()]


def _parse_density(word: str) -> float:
    try:
        return float(word[:-1]) / 100 if word.endswith("%") else float(word)
    except ValueError:
        raise OptionError(f"density={word!r} is not a number. Write 0.2 or 20%.") from None


def _check_outputs(csv: Path | None, plot: Path | None, clean: list[str], overwrite: bool) -> None:
    """Refuse before the work, not after it."""
    if plot and plot.suffix.lower() not in _PLOT_SUFFIXES:
        raise OptionError(f"--plot {plot} has no known format. End it in .png, .svg or .pdf.")
    if csv and csv.suffix.lower() != ".csv":
        raise OptionError(f"--csv {csv} is not a CSV file's name. End it in .csv.")
    inputs = {os.path.realpath(location) for location in clean}
    for path in filter(None, (csv, plot)):
        if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
            raise DestinationError(f"{path} cannot be written. Name a file in a writable folder.")
        if not path.exists():
            continue
        if path is plot and inputs & {os.path.realpath(path), os.path.realpath(path.parent)}:
            raise DestinationError(f"{path} is one of the clean images. Choose another name.")
        if not overwrite:
            raise DestinationExistsError(f"{path} exists. Choose another name, or add --overwrite.")


def _can_be_ranked(result: "Evaluation") -> bool:
    methods = {score.method for score in result.scores}
    cases = {(score.image, score.density) for score in result.scores}
    return len(methods) > 1 and len(cases) > 1


def _as_text(result: "Evaluation") -> str:
    images = counted(len({score.image for score in result.scores}), "image")
    repeats = counted(len({score.seed for score in result.scores}), "repeat")
    parts = [f"Fault: {result.fault}. Means over {images} and {repeats}.", str(result)]
    if tuned := sorted({score.method for score in result.scores} & {"imagej", "steinbock"}):
        parts.append(
            f"{' and '.join(tuned)}: at the setting that the clean image shows to be best."
        )
    return "\n\n".join([*parts, str(result.ranks())] if _can_be_ranked(result) else parts)


def _as_json(result: "Evaluation") -> str:
    ranks = None
    if _can_be_ranked(result):
        test = result.ranks()
        names = ("chi_square", "f_statistic", "f_critical", "p_value", "critical_difference")
        statistics = _finite({name: getattr(test, name) for name in names})
        ranks = {**vars(test), **statistics, "behind": test.behind()}
    summary = list(map(_finite, result.summary()))
    return json.dumps({"fault": result.fault, "summary": summary, "ranks": ranks}, indent=2)


def _finite(row: Mapping[str, object]) -> dict[str, object]:
    """JSON has no infinity, which is the PSNR of a perfect result."""
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in row.items()
    }
