"""The table and the chart of paper.py."""

import csv
import statistics

from matplotlib.figure import Figure

MISSING = "-"


def mean_psnr(by_image):
    return statistics.fmean(statistics.fmean(values) for values in by_image.values())


def published_means(path, images):
    """Mean PSNR by method and noise percentage, or nothing unless the table has every image."""
    if path is None or not path.is_file():
        return {}
    with path.open(encoding="utf-8-sig", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row["image"].lower() in images]
    if {row["image"].lower() for row in rows} != set(images):
        return {}
    columns = {}
    for row in rows:
        for method in list(row)[2:]:
            by_image = columns.setdefault(method, {}).setdefault(row["noise_percent"], {})
            by_image[row["image"]] = [float(row[method])]
    return columns


def markdown(results, methods, percents, published_path):
    def row(method, origin, scores, speed):
        cells = [
            f"{mean_psnr(scores[str(p)]):.2f}" if str(p) in scores else MISSING for p in percents
        ]
        rate = MISSING if speed is None else f"{float(f'{speed:.3g}'):g}"
        return f"| {' | '.join([method, origin, *cells, rate])} |"

    lines = [
        f"| Method | Figures | {' | '.join(f'{percent} %' for percent in percents)} | Mpx/s |",
        "|---|---|" + "--:|" * (len(percents) + 1),
    ]
    for method in methods:
        scores, speed = results["psnr"].get(method, {}), results["speed"].get(method)
        if scores or speed:
            lines.append(row(method, _origin(scores), scores, speed))
    published = published_means(published_path, results["images"])
    lines += [row(method, "published", scores, None) for method, scores in published.items()]
    lines += ["", f"Mean PSNR in dB over {', '.join(results['images'])}, by noise density."]
    if timing := results.get("timing"):
        lines.append(
            f"Speed: {timing['image']} at {timing['percent']} % noise, "
            f"on one core of {timing['processor']}."
        )
    if not published:
        lines.append("No published figures are shown: none were found for these images, uncropped.")
    return "\n".join(lines) + "\n"


def _origin(scores):
    seeds = max(
        (len(runs) for by_image in scores.values() for runs in by_image.values()), default=0
    )
    return f"measured, {seeds} seed{'s' * (seeds > 1)}" if seeds else "measured"


def chart(results, path):
    """PSNR against speed at the timed density, for the methods that have both."""
    methods = [method for method in results["speed"] if method in results["psnr"]]
    if not methods:
        return
    percent = str(results["timing"]["percent"])
    points = {m: (results["speed"][m], mean_psnr(results["psnr"][m][percent])) for m in methods}
    figure = Figure(figsize=(8, 4.6), layout="constrained")
    axes = figure.subplots()
    # Labels go above and below in turn, so that neighbours in speed do not collide.
    for number, method in enumerate(sorted(points, key=points.get)):
        colour = "#c2410c" if method.startswith("t2ff") else "#475569"
        axes.plot(*points[method], "o", color=colour)
        axes.annotate(
            method,
            points[method],
            xytext=(0, -14 if number % 2 else 7),
            textcoords="offset points",
            ha="center",
            color=colour,
            fontsize=9,
        )
    axes.set(
        xscale="log",
        xlabel="Speed on one core (Mpx/s)",
        ylabel="Mean PSNR (dB)",
        title=f"Quality against speed at {percent} % noise, all measured",
    )
    axes.margins(0.1)
    axes.grid(alpha=0.3)
    figure.savefig(path, dpi=110)
