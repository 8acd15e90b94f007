"""Turn the workflow's configuration into samples: a safe name, a source and its flags.

To see how a sheet is understood, without running anything: python samples.py SHEET [CONFIG]
"""

import glob
import hashlib
import os
import re
import sys
import unicodedata
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import cameras
import jsonschema
import yaml
from sheet import SetupError, read_sheet, restart_in_utf8, typed

WORKFLOW = Path(__file__).resolve().parents[1]
SCHEMA = yaml.safe_load((WORKFLOW / "config.schema.yaml").read_text(encoding="utf-8"))
OPTIONS = SCHEMA["properties"]["options"]
_REPEATED_FLAGS = {"variables": "--variable", "channels": "--channel"}
_SUFFIXES = re.compile(r"(\.ome)?\.\w{1,5}(\.zip)?$", re.IGNORECASE)


@dataclass(frozen=True)
class Sample:
    source: str
    """An absolute path, or a URL."""
    options: dict
    label: str | None = None
    camera: str | None = None

    @property
    def files(self):
        """What Snakemake watches for changes. It would take braces in a name for a wildcard."""
        return [path for path in self._local_paths() if "{" not in path]

    @property
    def stamps(self):
        """Stands in for the files that Snakemake cannot watch."""
        return [os.stat(path).st_mtime_ns for path in self._local_paths() if "{" in path]

    def _local_paths(self):
        locations = (self.source, self.options.get("bad_pixels"))
        return [location for location in locations if location and not _is_url(location)]

    @property
    def arguments(self):
        return [*self.flags, self.source]

    @property
    def flags(self):
        """Each is one word with its value after `=`, so no value can pass for a flag."""
        words = []
        for name, value in sorted(self.options.items()):
            flag = f"--{name.replace('_', '-')}"
            if name in _REPEATED_FLAGS:
                words += [f"{_REPEATED_FLAGS[name]}={item}" for item in value]
            elif OPTIONS["properties"][name].get("type") == "boolean":
                words += [flag] if value else []
            else:
                words.append(f"{flag}={'off' if value is False else value}")
        return words


def settings(given):
    """The defaults, overridden by `given`, and checked."""
    config = yaml.safe_load((WORKFLOW / "config.yaml").read_text(encoding="utf-8")) | given
    # Snakemake's --config leaves `true`, and every value inside a mapping, as text.
    if isinstance(config["options"], dict):
        config["options"] = _parsed(config["options"], OPTIONS["properties"])
    config = _parsed(config, {"overwrite": SCHEMA["properties"]["overwrite"]})
    _check(config, SCHEMA, "The configuration")
    return config


def _parsed(values, schemas):
    return {
        name: typed(value, schemas[name], ",", f"The configuration: {name}")
        if isinstance(value, str) and name in schemas
        else value
        for name, value in values.items()
    }


def _check(values, schema, place):
    errors = jsonschema.Draft202012Validator(schema).iter_errors(values)
    if error := next(errors, None):
        name = ".".join(map(str, error.absolute_path))
        raise SetupError(
            f"{place}: {f'{name}: ' if name else ''}{error.message}. "
            f"See {WORKFLOW / 'config.schema.yaml'} for what is allowed."
        )


def uses_example(config):
    return not config["inputs"] and not config["sheet"]


def load_samples(config):
    """The samples by name. A file in both the sheet and `inputs` takes the sheet's row."""
    shared = _with_map_located(config["options"], Path.cwd(), "The configuration")
    results = Path(config["results"]).absolute()
    if uses_example(config):
        sheet = WORKFLOW / "example" / "samples.csv"
        return _named(_from_sheet(sheet, shared, config, results / "example"))
    samples = []
    if config["sheet"]:
        sheet = Path(config["sheet"]).expanduser().absolute()
        samples = _from_sheet(sheet, shared, config)
    listed = {sample.source for sample in samples}
    found = _all_matches(config["inputs"], results, "inputs")
    samples += [Sample(path, shared) for path in found if path not in listed]
    if not samples:
        raise SetupError(f"{config['sheet']} lists no file. Add a row below its header.")
    return _named([cameras.with_map(sample, config["cameras"], results) for sample in samples])


def load_cameras(config, samples):
    """The frames of each camera that has samples, by its name."""
    results, frames = Path(config["results"]).absolute(), {}
    for name in sorted({sample.camera for sample in samples.values()} - {None}):
        given = _all_matches(config["cameras"][name] or [], results, f"cameras: {name}")
        frames[name] = cameras.frames_of(name, given, samples.values())
    return frames


def _from_sheet(sheet, shared, config, generated_in=None):
    columns, samples = dict(OPTIONS["properties"]), []
    if not config["cameras"]:  # many sheets name the camera just for the record
        del columns["camera"]
    for place, row in read_sheet(sheet, columns, config["sheet_encoding"]):
        path, label = row.pop("path"), row.pop("sample", None)
        _check(row, OPTIONS, place)
        source = str(generated_in / path) if generated_in else _locate(path, sheet.parent, place)
        samples.append(Sample(source, shared | _with_map_located(row, sheet.parent, place), label))
    return samples


def _with_map_located(options, folder, place):
    if "bad_pixels" not in options:
        return options
    return options | {"bad_pixels": _locate(options["bad_pixels"], folder, place)}


def _is_url(location):
    return "://" in location


def _locate(path, folder, place):
    """Also finds a path typed on Windows, or with its accents composed another way."""
    if _is_url(path):
        return path
    slashed = path.replace("\\", "/")
    for spelling in (path, *(unicodedata.normalize(form, slashed) for form in ("NFC", "NFD"))):
        if os.path.exists(found := folder / os.path.expanduser(spelling)):
            return os.path.abspath(found)
    raise SetupError(f"{place}: {path!r} does not exist. Relative paths start from {folder}.")


def _all_matches(patterns, results, place):
    patterns = [patterns] if isinstance(patterns, str) else patterns
    return list(dict.fromkeys(path for each in patterns for path in _matches(each, results, place)))


def _matches(pattern, results, place):
    if _is_url(pattern):
        return [pattern]
    pattern = os.path.expanduser(pattern)
    found = [pattern] if os.path.exists(pattern) else sorted(glob.glob(pattern, recursive=True))
    # Otherwise "**/*.tif" would feed the workflow its own outputs on the next run.
    paths = [path for path in map(os.path.abspath, found) if not Path(path).is_relative_to(results)]
    if not paths:
        raise SetupError(
            f"{place}: {pattern!r} matches nothing in {Path.cwd()}, outside {results}."
        )
    return paths


def _named(samples):
    """Names are safe in paths and wildcards. Files that share a stem each get a digest."""
    stems = [_safe(sample.label or _SUFFIXES.sub("", _file_name(sample))) for sample in samples]
    uses = Counter(stem.casefold() for stem in stems)
    named = {}
    for stem, sample in zip(stems, samples, strict=True):
        digest = hashlib.sha256(os.fsencode(sample.source)).hexdigest()[:8]
        name = stem if sample.label or uses[stem.casefold()] == 1 else f"{stem}-{digest}"
        if name.casefold() in named:
            raise SetupError(
                f"{named[name.casefold()][1].source} and {sample.source} would both be called "
                f'{name!r}. Give each row its own name in the "sample" column.'
            )
        named[name.casefold()] = name, sample
    return dict(named.values())


def _file_name(sample):
    source = sample.source.partition("?")[0] if _is_url(sample.source) else sample.source
    return Path(source).name


def _safe(name):
    plain = re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFC", name))
    return plain.strip("._-")[:80] or "image"


if __name__ == "__main__":
    restart_in_utf8()
    if len(sys.argv) not in (2, 3):
        sys.exit(__doc__)
    try:
        given = yaml.safe_load(Path(sys.argv[2]).read_bytes()) if sys.argv[2:] else {}
        for name, sample in load_samples(settings(given | {"sheet": sys.argv[1]})).items():
            print(name, sample.source, *sample.flags, sep="\t")
    except SetupError as error:
        sys.exit(str(error))
