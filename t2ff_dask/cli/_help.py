"""The layout of `--help`. Typer's own shows Python's types, and changes with its version."""

import inspect
import shutil
import textwrap
from collections.abc import Iterable, Iterator
from typing import Protocol

from typer.core import TyperCommand, TyperGroup, TyperOption

_WIDEST = 100
_TERM_WIDTH = 24

Rows = list[tuple[str, str]]


class _Context(Protocol):
    @property
    def command_path(self) -> str: ...


class Command(TyperCommand):
    """In the command's docstring, lines that are indented are examples, and are not wrapped."""

    def collect_usage_pieces(self, ctx: object) -> list[str]:
        arguments = (each for each in self.params if not isinstance(each, TyperOption))
        return [*(each.metavar or "" for each in arguments), "[OPTIONS]"]

    def get_help(self, ctx: _Context) -> str:
        usage = " ".join([ctx.command_path, *self.collect_usage_pieces(ctx)])
        return _page(usage, self.help or "", _options(self.params))


class Group(TyperGroup):
    def get_help(self, ctx: _Context) -> str:
        commands = [(name, _paragraphs(each.help or "")[0]) for name, each in self.commands.items()]
        sections = {"Commands": commands, **_options(self.params)}
        return _page(f"{ctx.command_path} COMMAND ...", self.help or "", sections)


def _options(parameters: Iterable[object]) -> dict[str, Rows]:
    sections: dict[str, Rows] = {"Options": []}
    for option in parameters:
        if isinstance(option, TyperOption):
            term = f"{', '.join(sorted(option.opts, key=len))} {option.metavar or ''}".rstrip()
            text = option.help or ""
            if option.default is not None and not option.is_flag:
                text += f" Default: {option.default}."
            sections.setdefault(option.rich_help_panel or "Options", []).append((term, text))
    sections["Options"].append(("-h, --help", "Show this help."))
    return sections


def _paragraphs(text: str) -> list[str]:
    return inspect.cleandoc(text).split("\n\n")


def _page(usage: str, text: str, sections: dict[str, Rows]) -> str:
    width = max(min(shutil.get_terminal_size().columns, _WIDEST), 2 * _TERM_WIDTH + 12)
    parts = [f"Usage: {usage}"]
    for paragraph in _paragraphs(text):
        is_example = "\n " in paragraph
        parts.append(paragraph if is_example else "\n".join(_wrapped(paragraph, width)))
    parts += ["\n".join([f"{title}:", *_lines(rows, width)]) for title, rows in sections.items()]
    return "\n\n".join(parts)


def _lines(rows: Rows, width: int) -> Iterator[str]:
    column = min(max(len(term) for term, _ in rows) + 4, _TERM_WIDTH)
    for term, text in rows:
        lines = [" " * column + line for line in _wrapped(text, width - column)]
        if len(term) + 4 <= column:
            lines[0] = f"  {term}".ljust(column) + lines[0].lstrip()
        else:
            yield f"  {term}"
        yield from lines


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, width, break_on_hyphens=False) or [""]
