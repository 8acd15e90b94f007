"""The scores of an evaluation, as a table, a CSV file, a plot and ranks."""

import csv
import dataclasses
import html
import os
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING, TypedDict

import numpy as np

from t2ff_dask.evaluation._ranks import RankTest, rank_test
from t2ff_dask.support import literal, new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_HEADINGS = ("Noise", "Method", "PSNR (dB)", "SD", "SSIM", "Time (ms)", "Mpx/s")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_MARKERS = "osD^vP*X"


@dataclass(frozen=True)
class Score:
    """One method on one noisy image."""

    image: str
    method: str
    density: float
    seed: int
    psnr: float
    ssim: float
    seconds: float
    pixels: int


class Summary(TypedDict):
    density: float
    method: str
    psnr: float
    psnr_sd: float
    ssim: float
    seconds: float
    megapixels_per_second: float


@dataclass(frozen=True, repr=False)
class Evaluation:
    """What `evaluate` measured. Print it for a table; `pandas.DataFrame(e.scores)` also works."""

    scores: tuple[Score, ...]
    fault: str = "salt-and-pepper"

    def summary(self) -> list[Summary]:
        """One row per density and method.

        `psnr`, `ssim` and `seconds` are means over images and repeats. `psnr_sd` is the standard
        deviation of the mean PSNR between repeats: smaller differences are luck.
        """
        return [
            {
                "density": group[0].density,
                "method": group[0].method,
                "psnr": _mean(group, "psnr"),
                "psnr_sd": _spread_between_seeds(group),
                "ssim": _mean(group, "ssim"),
                "seconds": _mean(group, "seconds"),
                "megapixels_per_second": _mean(group, "pixels") / _mean(group, "seconds") / 1e6,
            }
            for group in _grouped(self.scores, "density", "method")
        ]

    def ranks(self, alpha: float = 0.1) -> RankTest:
        """Rank the methods by mean PSNR, taking each image at each density as one case."""
        columns = defaultdict(list)
        for group in _grouped(self.scores, "image", "density", "method"):
            columns[group[0].method].append(_mean(group, "psnr"))
        return rank_test(columns, alpha)

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write one row per score. A name a spreadsheet would run as a formula gets a `'`."""
        with open(path, "w", newline="", encoding="utf-8") as file:
            writer = csv.writer(file)
            writer.writerow(field.name for field in dataclasses.fields(Score))
            for score in self.scores:
                writer.writerow(_as_text(value) for value in dataclasses.astuple(score))

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """A Matplotlib figure of PSNR, SSIM and speed against density, saved if given a path."""
        figure = new_figure(12, 3.8, "The plot")
        labels = {"psnr": "PSNR (dB)", "ssim": "SSIM", "megapixels_per_second": "Speed (Mpx/s)"}
        summary = self.summary()
        methods = list(dict.fromkeys(row["method"] for row in summary))
        for axes, (key, label) in zip(figure.subplots(1, 3), labels.items(), strict=True):
            for number, method in enumerate(methods):
                points = [
                    (100 * r["density"], dict(r)[key]) for r in summary if r["method"] == method
                ]
                axes.plot(*zip(*points, strict=True), marker=_MARKERS[number % len(_MARKERS)])
            axes.set(xlabel=f"Density of {self.fault} faults (%)", ylabel=label)
            axes.grid(alpha=0.3)
        axes.set_yscale("log")
        names = [literal(method) for method in methods]
        figure.legend(axes.lines, names, loc="outside right center", frameon=False)
        if path is not None:
            figure.savefig(path, dpi=120)
        return figure

    def _table(self) -> list[tuple[str, ...]]:
        rows = [
            (
                f"{100 * row['density']:g} %",
                row["method"],
                f"{row['psnr']:.2f}",
                "-" if np.isnan(row["psnr_sd"]) else f"{row['psnr_sd']:.2f}",
                f"{row['ssim']:.4f}",
                f"{1000 * row['seconds']:.1f}",
                f"{row['megapixels_per_second']:.2f}",
            )
            for row in self.summary()
        ]
        return [_HEADINGS, *rows]

    def __repr__(self) -> str:
        table = self._table()
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        return "\n".join(
            "  ".join(
                cell.ljust(width) if heading == "Method" else cell.rjust(width)
                for cell, width, heading in zip(row, widths, _HEADINGS, strict=True)
            )
            for row in table
        )

    def _repr_html_(self) -> str:
        def line(tag: str, row: tuple[str, ...]) -> str:
            return f"<tr>{''.join(f'<{tag}>{html.escape(cell)}</{tag}>' for cell in row)}</tr>"

        headings, *rows = self._table()
        return f"<table>{line('th', headings)}{''.join(line('td', row) for row in rows)}</table>"


def _grouped(scores: Iterable[Score], *fields: str) -> list[list[Score]]:
    groups = defaultdict(list)
    for score in scores:
        groups[tuple(getattr(score, field) for field in fields)].append(score)
    return list(groups.values())


def _mean(scores: list[Score], field: str) -> float:
    return float(np.mean([getattr(score, field) for score in scores]))


def _spread_between_seeds(scores: list[Score]) -> float:
    means = [_mean(group, "psnr") for group in _grouped(scores, "seed")]
    return float(np.std(means, ddof=1)) if len(means) > 1 and np.isfinite(means).all() else np.nan


def _as_text(value: object) -> object:
    return f"'{value}" if isinstance(value, str) and value.startswith(_FORMULA_STARTS) else value
