"""A digest of all the source that a module's kernels can have been built from.

Numba builds helpers and constants into a kernel, but watches only the kernel's own file.
"""

import functools
import hashlib
import re
from pathlib import Path

# Parsing the modules would add a tenth of a second to every start.
_IMPORT = re.compile(r"^[ \t]*(?:from +([\w.]+) +)?import +(\([^)]*\)|.+)", re.MULTILINE)
_COMMENT = re.compile("#.*")

Import = tuple[str, str]
"""A module and the name taken from it; no name for the whole of it."""


@functools.cache
def source_stamp(root: Path, module: str) -> str:
    """Covers `module` and what it imports, at any remove, from its own package in `root`."""
    package = module.partition(".")[0]
    pending: list[Import] = [(module, "")]
    seen: set[Import] = set()
    while pending:
        wanted = pending.pop()
        if wanted not in seen and wanted[0].partition(".")[0] == package:
            seen.add(wanted)
            pending += _needs(root, *wanted)
    digest = hashlib.sha256(repr(sorted(seen)).encode())
    for name in sorted(name for name, part in seen if not part):
        digest.update(_text(root, name).encode())
    return digest.hexdigest()[:16]


def _needs(root: Path, module: str, name: str) -> list[Import]:
    """A name that a folder only passes on does not bring in the rest of that folder."""
    imports = _imports(root, module)
    if not name:
        return [origin for _, origin in imports]
    if _file(root, module).name == "__init__.py":
        if passed_on := [origin for bound, origin in imports if bound == name]:
            return passed_on
        if _file(root, f"{module}.{name}").exists():
            return [(f"{module}.{name}", "")]
    return [(module, "")]


@functools.cache
def _file(root: Path, module: str) -> Path:
    path = root.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")


@functools.cache
def _text(root: Path, module: str) -> str:
    return _file(root, module).read_text("utf-8")


@functools.cache
def _imports(root: Path, module: str) -> list[tuple[str, Import]]:
    """Each name that `module` binds by an import, and where it comes from."""
    found = []
    for home, names in _IMPORT.findall(_COMMENT.sub("", _text(root, module))):
        if dots := len(home) - len(home.lstrip(".")):
            above = _file(root, module).relative_to(root).parts[:-dots]
            home = ".".join([*above, home[dots:]]).rstrip(".")
        for words in filter(None, map(str.split, names.strip("()").split(","))):
            if home == module:
                found.append((words[-1], (f"{home}.{words[0]}", "")))
            else:
                found.append((words[-1], (home, words[0]) if home else (words[0], "")))
    return found
