"""One table for the whole dataset, from each sample's JSON records."""

import csv
import json
from html import escape
from pathlib import Path
from urllib.parse import quote

_STYLE = (
    "body{font:15px system-ui;margin:24px}table{border-collapse:collapse}"
    "th,td{padding:4px 10px;border-bottom:1px solid #d9dee6;text-align:left;vertical-align:top}"
)


def rows(samples, inspect, denoise, verify, maps):
    """The last four list record files: one for each sample, or for each camera."""
    of_maps = {Path(path).stem: _read(path)["warnings"] for path in maps}
    return [
        _row(name, of_maps.get(samples[name].camera, []), *map(_read, paths))
        for name, *paths in zip(samples, inspect, denoise, verify, strict=True)
    ]


def _read(path):
    return json.loads(Path(path).read_bytes())


def _row(name, map_warnings, inspection, report, verification):
    options = report["provenance"]["options"]
    return {
        "sample": name,
        "format": inspection["format"],
        "method": options["method"],
        "detect": options["detect"],
        "pixels": report["pixels"],
        "repaired": report["repaired"],
        "repaired_percent": float(f"{100 * report['repaired'] / report['pixels']:.4g}"),
        "unresolved": report["unresolved"],
        "verified": verification["ok"],
        "warnings": " ".join([*map_warnings, *report["warnings"]]),
        "source": report["source"],
        "dest": report["dest"],
    }


def write_csv(table, path):
    """With the byte-order mark that Excel needs to read UTF-8."""
    with open(path, "w", newline="", encoding="utf-8-sig", errors="backslashreplace") as file:
        writer = csv.writer(file)
        writer.writerow(table[0])
        writer.writerows([_no_formula(value) for value in row.values()] for row in table)


def _no_formula(value):
    return f"'{value}" if str(value).startswith(("=", "+", "-", "@", "\t", "\r")) else value


def write_html(table, path):
    def line(row):
        name, *rest = row.values()
        cells = [f'<a href="reports/{quote(name)}.html">{escape(name)}</a>']
        cells += [escape(str(value)) for value in rest]
        return f"<tr>{''.join(f'<td>{cell}</td>' for cell in cells)}</tr>"

    pixels, repaired = (sum(row[key] for row in table) for key in ("pixels", "repaired"))
    headings = "".join(f"<th>{heading.replace('_', ' ')}</th>" for heading in table[0])
    page = (
        f'<!doctype html><html lang="en"><meta charset="utf-8"><title>t2ff summary</title>'
        f"<style>{_STYLE}</style><h1>t2ff summary</h1>"
        f"<p>Samples: {len(table):,}. Repaired: {repaired:,} of {pixels:,} pixels.</p>"
        f"<table><tr>{headings}</tr>{''.join(map(line, table))}</table></html>"
    )
    Path(path).write_text(page, encoding="utf-8", errors="backslashreplace")
