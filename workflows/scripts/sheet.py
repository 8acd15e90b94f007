"""Read a sample sheet as spreadsheets and people save it."""

import codecs
import csv
import difflib
import io
import os
import re
import sys

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # before UTF-16, whose mark it begins with
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_DELIMITERS = ",;\t|"
_END = "end of the sheet"  # an unclosed quote swallows every later row, and this one too
_SYNONYMS = {"file": "path", "filename": "path", "source": "path", "name": "sample"}
_SWITCHES = dict.fromkeys(("true", "yes", "y", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "n", "off", "0"), False
)
_NUMBER = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


class SetupError(ValueError):
    """A mistake in the configuration or the sample sheet."""


def restart_in_utf8():
    """Under LC_ALL=C, Python may be unable to spell a file's name. Only a restart changes that."""
    if codecs.lookup(sys.getfilesystemencoding()).name == "ascii" and "utf8" not in sys._xoptions:
        command = [sys.executable, "-X", "utf8", *sys.orig_argv[1:]]
        os.execve(sys.executable, command, os.environ | {"PYTHONUTF8": "1"})


def read_sheet(path, option_schemas, encoding=None):
    """Yield each row's place, for messages, and its filled cells as typed values."""
    delimiter, names, rows = _find_table(_decode(path, encoding), path)
    _check_columns(names, ["path", "sample", *option_schemas], path)
    for line, cells in rows:
        place = f"{path}, line {line}"
        if not any(cells) or [_column_name(cell) for cell in cells] == names:
            continue
        if cells[0].startswith("#"):
            print(f"{place} starts with #, and is taken for a comment.", file=sys.stderr)
            continue
        named = list(zip([*names, *[""] * len(cells)], cells, strict=False))
        if stray := [cell for name, cell in named if cell and not name]:
            raise SetupError(
                f"{place}: {stray[0]!r} is under no heading. Name its column, "
                f"or put quotes around a cell that contains {delimiter!r}."
            )
        row = {name: cell for name, cell in named if cell and name in ("path", "sample")}
        if "path" not in row:
            raise SetupError(f"{place} has no path. Fill it in, or delete the row.")
        for name, cell in named:
            if cell and name in option_schemas:
                row[name] = typed(cell, option_schemas[name], delimiter, f"{place}: {name}")
        yield place, row


def _decode(path, encoding):
    try:
        content = path.read_bytes()
    except OSError as error:
        raise SetupError(f"The sheet {path} cannot be read: {error.strerror}.") from None
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise SetupError(f"{path} is a workbook. Save it as CSV UTF-8.")
    marked = next((name for mark, name in _BOMS if content.startswith(mark)), None)
    if not marked and b"\0" in content[:2]:
        marked = "utf-16-be" if content[0] == 0 else "utf-16-le"
    try:
        return content.decode(marked or encoding or "utf-8").rstrip("\x1a\0")
    except LookupError:
        raise SetupError(f"sheet_encoding={encoding!r} is not known. Try cp1252.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise SetupError(
            f"{path}, line {line}: byte {content[error.start]:#x} is not {error.encoding}. "
            "Save the sheet as CSV UTF-8, or set sheet_encoding (such as cp1252)."
        ) from None


def _find_table(text, path):
    """The delimiter, column names and later rows. The header is the first row that names `path`."""
    tables = []
    for delimiter in _DELIMITERS:
        reader = csv.reader(
            io.StringIO(f"{text}\n{_END}", newline=None), delimiter=delimiter, skipinitialspace=True
        )
        try:
            rows = [(reader.line_num, [_trim(cell) for cell in cells]) for cells in reader]
        except csv.Error as error:
            raise SetupError(f"{path} is not a CSV file ({error}). Save it as one.") from None
        for number, (_, cells) in enumerate(rows):
            if "path" in (names := [_column_name(cell) for cell in cells]):
                tables.append((delimiter, names, rows[number + 1 :]))
                break
    if not tables:
        raise SetupError(f'{path} has no "path" column. Add a header row that names it.')
    # With one column every delimiter fits; the first, a comma, is then as good as any.
    delimiter, names, rows = max(tables, key=lambda table: len(table[1]))
    if not rows or rows.pop()[1] != [_END]:
        raise SetupError(f"{path} has a quote that is never closed. Close or remove it.")
    return delimiter, names, rows


def _trim(cell):
    return cell.replace("\ufeff", "").replace("\u200b", "").strip()


def _column_name(heading):
    name = re.sub(r"[\s_-]+", "_", heading.lower()).strip("_")
    return _SYNONYMS.get(name.replace("_", ""), name)


def _check_columns(names, known, path):
    for name in filter(None, names):
        if names.count(name) > 1:
            raise SetupError(f"{path} has two {name!r} columns. Remove one.")
        if name in known:
            continue
        if close := difflib.get_close_matches(name, known, n=1, cutoff=0.8):
            raise SetupError(f"{path} has a column {name!r}. Did you mean {close[0]!r}?")
        print(f"{path}: the column {name!r} is no option, and is ignored.", file=sys.stderr)


def typed(cell, schema, delimiter, place):
    """A cell as the type its option takes. What does not fit stays text, for the schema to name."""
    kind, word = schema.get("type"), cell.lower()
    if kind == "boolean":
        return _SWITCHES.get(word, cell)
    if kind == "array":
        return [part.strip() for part in re.split("[,;]", cell) if part.strip()]
    if kind is not None and "string" in kind:
        return cell
    word = word.replace("\N{MINUS SIGN}", "-")
    if not _NUMBER.fullmatch(word):
        return word
    if _MAYBE_THOUSANDS.fullmatch(word) and ("," in word or delimiter != ","):
        raise SetupError(
            f"{place}={cell} could be thousands or decimals. "
            f"Write {re.sub('[.,]', '', cell)}, or {cell}0 for the fraction."
        )
    if word.lstrip("+-").isdigit():
        return int(word)
    number = float(word.replace(",", "."))
    return int(number) if number.is_integer() and abs(number) < 2**53 else number
