"""Between an image's own dtype and the floats and pixel codes that kernels work on."""

import numpy as np

from t2ff_dask.filter.kernel._jit import NOISY, PEPPER, SALT, UNRESOLVED, VOID, kernel
from t2ff_dask.filter.kernel._workspace import Box, scratch
from t2ff_dask.filter.model import Channel, Number, Side

Array = np.ndarray


def working_dtype(dtype: np.dtype) -> type[np.floating]:
    """The smallest float that holds every value of `dtype`."""
    return np.float32 if dtype.itemsize <= (4 if dtype.kind == "f" else 2) else np.float64


def representable(value: Number | None, dtype: np.dtype) -> Number | None:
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


def level_codes(raw: Array, channel: Channel, out: Array) -> None:
    """PEPPER or SALT where a pixel sits at a noise level, else GOOD."""
    dark, bright = channel.dark, channel.bright
    plain = not (dark.spare_levels or bright.spare_levels or None in (dark.level, bright.level))
    if plain and is_small_integer(raw.dtype) and raw.flags.c_contiguous and out.flags.c_contiguous:
        _small_codes(
            raw.ravel(), raw.dtype.type(dark.level), raw.dtype.type(bright.level), out.ravel()
        )
        return
    salt = _at_level(raw, channel.bright).view(np.uint8)
    np.add(salt, salt, out=out)
    out += _at_level(raw, channel.dark).view(np.uint8)


@kernel
def _small_codes(raw: Array, pepper: np.generic, salt: np.generic, out: Array) -> None:
    for i in range(len(raw)):
        out[i] = (raw[i] == pepper) * PEPPER + (raw[i] == salt) * SALT


def _at_level(raw: Array, side: Side) -> Array:
    found = scratch("found", raw.shape, bool)
    if side.level is None:
        found[:] = False
        return found
    np.equal(raw, side.level, out=found)
    if side.spare_levels:
        low, high = raw.min(), raw.max()
        for spare in side.spare_levels:
            if not (spare < low or spare > high):  # so worded because NaN compares false
                found |= raw == spare
    return found


def mark_void(kind: Array, void: Array | None) -> None:
    if void is not None:
        kind |= void.view(np.uint8) * np.uint8(VOID)


def to_working(raw: Array, channel: Channel, out: Array | None = None) -> Array:
    """Floats for the kernels; `working_value` does the same for one number."""
    out = np.empty(raw.shape, working_dtype(raw.dtype)) if out is None else out
    if channel.offset:
        offset = raw.dtype.type(channel.offset)
        above = (raw - offset).view(np.uint64).astype(np.float64)
        out[:] = np.where(raw >= offset, above, -(offset - raw).view(np.uint64).astype(np.float64))
    else:
        out[:] = raw
    if channel.gain != 1:
        with np.errstate(over="ignore", invalid="ignore"):
            out *= channel.gain
    return out


def working_value(value: Number, channel: Channel) -> float:
    return float(value - channel.offset) * channel.gain


def store_repairs(
    repaired: tuple[Array, Array],
    core: Box,
    out: tuple[Array, Array],
    target: Box,
    channel: Channel,
    nodata: Number | None,
) -> None:
    """Put a tile's estimates into an image, and mark 1 if changed, 2 if unresolved."""
    (estimate, state), (image, fate) = repaired, out
    if is_small_integer(image.dtype):
        missing = np.float32(np.nan if nodata is None else nodata)
        _store_small(estimate, state, core, image, fate, target, missing)
    else:
        part = image[target.key]
        fate[target.key] = _store(part, estimate[core.key], state[core.key], channel, nodata)


def store_points(
    estimates: Array,
    places: tuple[Array, Array],
    out: tuple[Array, Array],
    channel: Channel,
    nodata: Number | None,
) -> None:
    """As `store_repairs`, for a list of pixels."""
    (image, fate), noisy = out, np.full(len(estimates), NOISY, np.uint8)
    pixels = image[places]
    fate[places] = _store(pixels, estimates, noisy, channel, nodata)
    image[places] = pixels


def is_small_integer(dtype: np.dtype) -> bool:
    """These have kernels of their own, as NumPy's passes would take as long as the filter."""
    return dtype.kind != "f" and dtype.itemsize <= 2


@kernel
def _store_small(
    estimate: Array,
    state: Array,
    core: Box,
    image: Array,
    fate: Array,
    target: Box,
    nodata: np.float32,
) -> None:
    """An estimate lies between good values, so neither it nor a step off nodata can overflow."""
    one = np.float32(1)
    source, left = np.uint64(core.left), np.uint64(target.left)
    for row in range(core.bottom - core.top):
        y, to = core.top + row, target.top + row
        for x in range(np.uint64(core.right - core.left)):
            old, code, value = image[to, left + x], state[y, source + x], estimate[y, source + x]
            whole = np.rint(value)
            whole += (one if value >= nodata else -one) if whole == nodata else np.float32(0)
            new = image.dtype.type(np.int32(whole if code == NOISY else np.float32(old)))
            image[to, left + x] = new
            fate[to, left + x] = UNRESOLVED if code == UNRESOLVED else new != old


def _store(
    image: Array, estimate: Array, state: Array, channel: Channel, nodata: Number | None
) -> Array:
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


def _from_working(estimate: Array, dtype: np.dtype, channel: Channel) -> Array:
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
