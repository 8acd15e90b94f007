"""Build HTML in which text is escaped unless it is already markup."""

import html
from collections.abc import Iterable, Mapping, Sequence

from t2ff_dask.support._text import printable

_VOID = ("img", "input", "meta")


class Markup(str):
    """HTML that is safe to insert as it is."""


def escape(value: object) -> Markup:
    return value if isinstance(value, Markup) else Markup(html.escape(printable(str(value))))


def tag(name: str, /, *children: object, **attributes: object) -> Markup:
    """An element. `class_` gives class, and `aria_label` aria-label; None is left out."""
    pairs = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"'
        for key, value in attributes.items()
        if value is not None
    )
    if name in _VOID:
        return Markup(f"<{name}{pairs}>")
    inside = "".join(escape(child) for child in children if child is not None)
    return Markup(f"<{name}{pairs}>{inside}</{name}>")


def table(headings: Sequence[object], rows: Iterable[Sequence[object]]) -> Markup:
    head = tag("tr", *(tag("th", heading) for heading in headings))
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("thead", head), tag("tbody", *body))


def facts(values: Mapping[str, object]) -> Markup:
    """A table of names and values, without those that are None."""
    left = "text-align:left"  # notebooks align cells to the right
    rows = (
        tag("tr", tag("th", name, scope="row", style=left), tag("td", value, style=left))
        for name, value in values.items()
        if value is not None
    )
    return tag("table", *rows, class_="facts")


def bullets(lines: Sequence[str], kind: str) -> Markup | None:
    return tag("ul", *(tag("li", line) for line in lines), class_=kind) if lines else None


def level(value: float | None) -> str:
    """A noise level, which None switches off."""
    return "off" if value is None else f"{value:.10g}"
