"""Record what a release promises: its names, flags and JSON keys, and outputs that it wrote.

    mkdir build/release && git archive COMMIT t2ff_dask | tar -x -C build/release
    python tests/release/record.py build/release

writes VERSION.json and VERSION.tar.xz beside this file. The release runs in child
processes. A source's fingerprint is its size and time, which the archive keeps, and a source
may move; so the outputs name a made-up folder, and are still recognised wherever they are unpacked.
"""

import dataclasses
import hashlib
import importlib
import inspect
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np

MODULES = ("", ".errors", ".evaluation", ".report", ".filter.reference")
BLOCKS = "--chunks 128 --block-size 128 --threads 1"
FINISHED = {
    "ome3.zarr": "cells.ome.tif --save-mask --chunks 32 --shards 64",
    "ome2.zarr": "cells.ome.tif --ome-version 0.4 --detect outliers --channel 1",
    "cells.ome.tif": "cells.ome.tif --method best --save-mask",
    "geo.zarr": "scene.tif --repair-holes",
    "scene.tif": "scene.tif --pepper off --salt 255",
    "plain.zarr": "plain.zarr --method paper --zarr-format 2",
}
UNFINISHED = {
    "standard.zarr": f"plain.zarr {BLOCKS}",
    "paper.zarr": f"plain.zarr --method paper {BLOCKS}",
}
# What the release stores as the source's place is changed, and a run may be cut at its last block.
COMMAND = """
import os, sys
from t2ff_dask import cli
from t2ff_dask.pipeline import _ledger, _provenance

_provenance.redact = lambda location: location.replace(os.getcwd(), "/recorded")
write = _ledger.Ledger.write

def write_but_the_last(ledger, number, record):
    if number == 3:
        raise KeyboardInterrupt
    write(ledger, number, record)

if "unfinished/" in " ".join(sys.argv):
    _ledger.Ledger.write = write_but_the_last
cli.main()
"""


def denoise_command(folder, name, job):
    source, *flags = job.split()
    return ["denoise", f"sources/{source}", f"{folder}/{name}", *flags, "--json"]


def names():
    """Public names, fields, methods and arguments, with their places, and flags."""
    import typer.main

    from t2ff_dask.cli._app import app

    for module in (importlib.import_module(f"t2ff_dask{suffix}") for suffix in MODULES):
        own = [
            n for n, v in vars(module).items() if getattr(v, "__module__", "") == module.__name__
        ]
        for name in getattr(module, "__all__", [n for n in own if not n.startswith("_")]):
            yield from _described(f"{module.__name__}.{name}", getattr(module, name))
    for name, command in typer.main.get_command(app).commands.items():
        for parameter in command.params:
            yield from (f"t2ff {name} {flag}" for flag in parameter.opts if flag.startswith("-"))


def _described(label, thing):
    yield label
    if dataclasses.is_dataclass(thing):
        yield from (f"{label}.{field.name}" for field in dataclasses.fields(thing))
    if inspect.isclass(thing):
        yield from (f"{label} is a {base.__name__}" for base in thing.__mro__[1:-1])
        for name, member in vars(thing).items():
            if not name.startswith("_"):
                yield from _described(f"{label}.{name}", member)
    elif inspect.isfunction(thing):
        for place, parameter in enumerate(inspect.signature(thing).parameters.values()):
            if parameter.kind is parameter.POSITIONAL_OR_KEYWORD:
                yield f"{label}({parameter.name} at {place})"
            elif parameter.kind is parameter.KEYWORD_ONLY:
                yield f"{label}({parameter.name})"


def json_keys(value, prefix=""):
    if isinstance(value, dict):
        for key, item in value.items():
            yield prefix + key
            yield from json_keys(item, f"{prefix}{key}.")
    elif isinstance(value, list):
        for item in value:
            yield from json_keys(item, prefix)


def digest(dest):
    """Of the pixels, axes and coordinates that `open` gives."""
    import t2ff_dask as t2ff

    opened = t2ff.open(dest)
    coordinates = {name: opened[name].values.tolist() for name in opened.dims}
    labels = json.dumps([opened.dtype.name, opened.shape, coordinates])
    return hashlib.sha256(labels.encode() + opened.values.tobytes()).hexdigest()[:16]


def _write_sources(folder):
    import rasterio
    import tifffile
    import zarr

    y, x = np.indices((64, 64))
    picture = np.stack([120 + 60 * np.sin(y / 7) + 40 * np.cos(x / side) for side in (5, 9)])
    draws = np.random.default_rng(0).random(picture.shape)
    noisy = np.select([draws < 0.03, draws > 0.97], [0, 255], picture).astype(np.uint8)
    folder.mkdir()
    metadata = {"axes": "CYX", "PhysicalSizeX": 0.25, "Channel": {"Name": ["DAPI", "GFP"]}}
    tifffile.imwrite(folder / "cells.ome.tif", noisy.astype(np.uint16) * 257, metadata=metadata)
    place = {"crs": "EPSG:32633", "transform": rasterio.Affine(30, 0, 5e5, 0, -30, 4e6)}
    with rasterio.open(
        folder / "scene.tif", "w", "GTiff", 64, 64, 2, dtype="uint8", nodata=0, **place
    ) as file:
        file.write(noisy)
    zarr.create_array(folder / "plain.zarr", data=np.tile(noisy[0], (1, 8)), chunks=(64, 128))
    for path in folder.rglob("*"):
        os.utime(path, (1_700_000_000,) * 2)


def _anonymous(member):
    return member.replace(uid=0, gid=0, uname="", gname="", mtime=int(member.mtime), deep=False)


def main(release):
    with tempfile.TemporaryDirectory() as work:

        def run(*arguments, status=0):
            environment = os.environ | {"PYTHONPATH": os.path.abspath(release)}
            command = [sys.executable, "-P", *arguments]
            done = subprocess.run(command, cwd=work, env=environment, stdout=subprocess.PIPE)
            assert done.returncode == status, done.stdout
            return json.loads(done.stdout or "null")

        _write_sources(Path(work, "sources"))
        for name, job in UNFINISHED.items():
            run("-c", COMMAND, *denoise_command("unfinished", name, job), status=130)
        commands = [denoise_command("finished", *job) for job in FINISHED.items()]
        keys = {
            key for line in commands for key in json_keys(run("-c", COMMAND, *line), "denoise: ")
        }
        for command, path in (
            ("inspect", "sources/cells.ome.tif"),
            ("verify", "finished/geo.zarr"),
        ):
            keys |= set(json_keys(run("-c", COMMAND, command, path, "--json"), f"{command}: "))
        promise = run(os.path.abspath(__file__), "--describe") | {"json_keys": sorted(keys)}
        stem = Path(__file__).with_name(promise["version"])
        Path(f"{stem}.json").write_text(json.dumps(promise, indent=1) + "\n")
        with tarfile.open(f"{stem}.tar.xz", "w:xz") as tar:
            for name in sorted(os.listdir(work)):
                tar.add(Path(work, name), name, filter=_anonymous)


def _describe():
    from t2ff_dask import __version__

    digests = {name: digest(f"finished/{name}") for name in FINISHED}
    return {"version": __version__, "digests": digests, "names": sorted(set(names()))}


if __name__ == "__main__":
    print(json.dumps(_describe())) if sys.argv[1] == "--describe" else main(sys.argv[1])
