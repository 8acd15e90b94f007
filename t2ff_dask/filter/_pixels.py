"""Between an image's own dtype and the floats and pixel codes that kernels work on."""

from typing import Any

import numpy as np

from t2ff_dask.filter._jit import NOISY, PEPPER, SALT, UNRESOLVED, VOID
from t2ff_dask.filter._settings import Channel, Number

Array = np.ndarray


def working_dtype(dtype: np.dtype[Any]) -> type[np.floating[Any]]:
    """The smallest float that holds every value of `dtype`."""
    return np.float32 if dtype.itemsize <= (4 if dtype.kind == "f" else 2) else np.float64


def representable(value: Number | None, dtype: np.dtype[Any]) -> Number | None:
    """`value` as a pixel of `dtype` would hold it, or None if no finite pixel can."""
    if value is None or (isinstance(value, float) and not np.isfinite(value)):
        return None
    if dtype.kind == "f":
        with np.errstate(over="ignore"):
            rounded = float(dtype.type(value))
        return rounded if np.isfinite(rounded) else None
    limits = np.iinfo(dtype)
    return int(value) if value == int(value) and limits.min <= value <= limits.max else None


def void_pixels(raw: Array, nodata: Number | None, valid: Array | None) -> Array | None:
    """Where there is no measurement, or None if there is one everywhere."""
    void = None if valid is None else valid == 0
    for part in (
        ~np.isfinite(raw) if raw.dtype.kind == "f" else None,
        None if nodata is None else raw == nodata,
    ):
        if part is not None:
            void = part if void is None else void | part
    return void if void is not None and void.any() else None


def level_codes(raw: Array, channel: Channel) -> Array:
    """PEPPER or SALT where a pixel sits at a noise level, else GOOD."""
    kind = np.zeros(raw.shape, np.uint8)
    for code, side in ((PEPPER, channel.dark), (SALT, channel.bright)):
        if side.level is None:
            continue
        found = raw == side.level
        if side.spare_levels:
            low, high = raw.min(), raw.max()
            for spare in side.spare_levels:
                if not (spare < low or spare > high):  # so worded because NaN compares false
                    found |= raw == spare
        kind += found.view(np.uint8) * np.uint8(code)
    return kind


def mark_void(kind: Array, void: Array | None) -> Array:
    if void is not None:
        kind |= void.view(np.uint8) * np.uint8(VOID)
    return kind


def to_working(raw: Array, channel: Channel, void: Array | None) -> Array:
    """Finite floats for the kernels; `working_value` does the same for one number."""
    if channel.offset:
        offset = raw.dtype.type(channel.offset)
        above = (raw - offset).view(np.uint64).astype(np.float64)
        values = np.where(raw >= offset, above, -(offset - raw).view(np.uint64).astype(np.float64))
    else:
        values = raw.astype(working_dtype(raw.dtype), order="C")
    if void is not None and raw.dtype.kind == "f":
        values[void] = 0
    if channel.gain != 1:
        with np.errstate(over="ignore"):
            values *= channel.gain
    return values


def working_value(value: Number, channel: Channel) -> float:
    return float(value - channel.offset) * channel.gain


def store_repairs(
    image: Array, estimate: Array, state: Array, channel: Channel, nodata: Number | None
) -> Array:
    """Write NOISY pixels' estimates into `image`; returns 1 where it changed, 2 if unresolved."""
    repaired = _from_working(estimate, image.dtype, channel)
    if nodata is not None:
        _step_off(repaired, nodata, estimate >= working_value(nodata, channel))
    changed = (state == NOISY) & (repaired != image)
    if image.dtype.kind == "f":
        changed &= np.isfinite(repaired)
    # A select on the bits: a masked copy is several times slower on scattered pixels.
    bits = f"u{image.dtype.itemsize}"
    if image.dtype.itemsize > 8:
        image[changed] = repaired[changed]
    else:
        image.view(bits)[...] ^= (image.view(bits) ^ repaired.view(bits)) * changed
    return changed.view(np.uint8) + (state == UNRESOLVED).view(np.uint8) * np.uint8(UNRESOLVED)


def _from_working(estimate: Array, dtype: np.dtype[Any], channel: Channel) -> Array:
    with np.errstate(over="ignore", invalid="ignore"):
        if dtype.kind == "f":
            return (estimate if channel.gain == 1 else estimate / channel.gain).astype(dtype)
        limits = np.iinfo(dtype)
        low, high = float(limits.min - channel.offset), float(limits.max - channel.offset)
        if dtype.itemsize == 8:
            low, high = np.nextafter(low, high), np.nextafter(high, low)
            low = low if limits.min != channel.offset else 0.0
        whole = np.rint(estimate)
        np.clip(whole, low, high, out=whole)
        if not channel.offset:
            return whole.astype(dtype)
        size, offset = np.abs(whole).astype(np.uint64).view(dtype), dtype.type(channel.offset)
        return np.where(whole >= 0, offset + size, offset - size)


def _step_off(repaired: Array, nodata: Number, upwards: Array) -> None:
    """An estimate must not read as nodata afterwards."""
    hit = repaired == nodata
    if not hit.any():
        return
    if repaired.dtype.kind == "f":
        towards = np.where(upwards[hit], np.inf, -np.inf).astype(repaired.dtype)
        repaired[hit] = np.nextafter(repaired[hit], towards)
        return
    limits = np.iinfo(repaired.dtype)
    above = nodata + 1 if nodata < limits.max else nodata - 1
    below = nodata - 1 if nodata > limits.min else nodata + 1
    repaired[hit] = np.where(upwards[hit], repaired.dtype.type(above), repaired.dtype.type(below))
