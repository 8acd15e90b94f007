"""Save a bad-pixel map, and never in the place of data."""

import contextlib
import io
from collections.abc import Iterable

import numpy as np

from t2ff_dask.errors import DestinationError, DestinationExistsError, InputError
from t2ff_dask.formats import open_source
from t2ff_dask.formats.storage import Store, is_web, storage_errors
from t2ff_dask.pipeline.record import check_apart

_SUFFIXES = (".tif", ".tiff", ".png", ".npy")
_PEEK = 256


def check_map_file(file: Store, sources: Iterable[str], overwrite: bool) -> None:
    try:
        for source in sources:
            check_apart(source, file.location, file.options)
    except DestinationError as error:
        raise DestinationError(str(error).replace("DEST ", "MAP ")) from None
    if is_web(file.location) or not file.name.lower().endswith(_SUFFIXES):
        raise DestinationError(
            f"MAP {file} cannot be written. End the command with a .tif, .png or .npy file to make."
        )
    with storage_errors():
        if not file.exists():
            return
        if file.is_folder() or _is_picture(file):  # the last frame, when MAP was forgotten
            raise DestinationExistsError(
                f"{file} exists and is no map, so even --overwrite never replaces it. "
                "End the command with a new name for MAP."
            )
    if not overwrite:
        raise DestinationExistsError(
            f"{file} exists. Choose another MAP, or add --overwrite to replace it."
        )


def _is_picture(file: Store) -> bool:
    with contextlib.suppress(InputError):
        pixels = open_source(file.location, storage_options=file.options).images[0].pixels
        middle = (slice(n // 2, min(n // 2 + _PEEK, n)) for n in pixels.shape[-2:])
        is_plane = sum(side > 1 for side in pixels.shape) <= 2
        key = (*(slice(0, 1) for _ in pixels.shape[:-2]), *middle)
        return not is_plane or len(np.unique(pixels[key])) > 2
    return False


def write_map_file(file: Store, found: np.ndarray) -> None:
    """Whole or not at all. In a picture, bad pixels are white."""
    name, content = file.name.lower(), io.BytesIO()
    if name.endswith(".npy"):
        np.save(content, found)
    elif name.endswith(".png"):
        import imagecodecs

        content.write(imagecodecs.png_encode(found * np.uint8(255)))
    else:
        import tifffile

        tifffile.imwrite(content, found * np.uint8(255), compression="zlib")
    with storage_errors():
        file.write("", content.getvalue())
