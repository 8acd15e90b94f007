"""Let GDAL read a GeoTIFF behind a URL through fsspec, with the credentials of everything else."""

import pathlib
import tempfile
import warnings
from collections.abc import Sequence
from dataclasses import replace

import rasterio
from rasterio.abc import FileContainer

from t2ff_dask.formats.cf import Raster
from t2ff_dask.formats.storage import Remote, RemoteFile

_FOLDER = "remote"
_STEM = "image"


class RemoteFolder(FileContainer):
    """A TIFF and its sidecars under made-up names: GDAL would print a URL with its keys."""

    def __init__(self, files: Sequence[Remote], faults: list[BaseException]) -> None:
        self._files = {f"{_FOLDER}/{name}": file for name, file in _renamed(files).items()}
        self._faults = faults
        self.main = next(iter(self._files))

    def open(self, path: str, mode: str = "rb", **_: object) -> RemoteFile:
        if path not in self._files:
            raise FileNotFoundError(path)
        return RemoteFile(self._files[path], self._faults)

    def size(self, path: str) -> int:
        return self._files[path].size if path in self._files else 0

    def isfile(self, path: str) -> bool:
        return path in self._files

    def isdir(self, path: str) -> bool:
        return path == _FOLDER

    def ls(self, path: str) -> list[str]:
        return [name.rpartition("/")[2] for name in self._files]

    def mtime(self, path: str) -> int:
        return 0

    def rm(self, path: str) -> None:
        raise PermissionError(path)


def _renamed(files: Sequence[Remote]) -> dict[str, Remote]:
    main, *sidecars = files
    names = {f"{_STEM}.tif": main}
    for file in sidecars:
        if file.location.startswith(f"{main.location}."):
            names[f"{_STEM}.tif{file.location.removeprefix(main.location)}"] = file
        else:
            names[_STEM + file.location.removeprefix(main.location.rpartition(".")[0])] = file
    return names


def with_text_sidecars(raster: Raster, files: Sequence[Remote]) -> Raster:
    """Add what world and RPC files say. Through a Python opener GDAL finds them empty."""
    texts = {
        n: file for n, file in _renamed(files).items() if not f"{n}.".startswith(f"{_STEM}.tif.")
    }
    if not texts:
        return raster
    with tempfile.TemporaryDirectory(prefix="t2ff-") as folder, warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        stand_in = pathlib.Path(folder, f"{_STEM}.tif")
        rasterio.open(stand_in, "w", "GTiff", width=1, height=1, count=1, dtype="uint8").close()
        for name, file in texts.items():
            stand_in.with_name(name).write_bytes(file.read())
        with rasterio.open(stand_in) as opened:
            transform, model = opened.transform, opened.tags(ns="RPC")
    if raster.transform in (None, (0, 1, 0, 0, 0, 1)) and not transform.is_identity:
        raster = replace(raster, transform=transform.to_gdal())
    return replace(raster, tags={**raster.tags, "RPC": model}) if model else raster
