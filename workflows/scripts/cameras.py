"""One bad-pixel map for each camera, learned once and applied to all of that camera's samples."""

import unicodedata
from dataclasses import replace

from sheet import SetupError

# Options of `t2ff bad-pixels` too. Frames from elsewhere share only the sensor with the samples.
_OF_THE_SENSOR = ("bayer",)
_OF_THE_FILES = (*_OF_THE_SENSOR, "axes", "nodata", "partial", "series", "variables")


def map_path(results, camera):
    return str(results / "maps" / f"{camera}.tif")


def with_map(sample, cameras, results):
    """`sample` with its camera's map as an option, in place of the camera's name."""
    options = dict(sample.options)
    name = options.pop("camera", None)
    if name is None:
        return sample
    name = next((known for known in cameras if _composed(known) == _composed(name)), name)
    if name not in cameras:
        raise SetupError(
            f"{sample.source} has the camera {name!r}, which the configuration's `cameras` "
            f"lacks (it has: {', '.join(cameras) or 'none'}). Add it there, with its darks or []."
        )
    if "bad_pixels" in options:
        raise SetupError(f"{sample.source} has both a camera and bad_pixels. Keep one of them.")
    return replace(sample, options=options | {"bad_pixels": map_path(results, name)}, camera=name)


def _composed(name):
    return unicodedata.normalize("NFC", name)


def frames_of(camera, given, samples):
    """What to learn from, as samples: the files `given`, or else the camera's own samples."""
    own = [sample for sample in samples if sample.camera == camera]
    shared = {}
    for name in _OF_THE_SENSOR if given else _OF_THE_FILES:
        values = [sample.options.get(name) for sample in own]
        if name in ("bayer", "partial"):
            values = [value or None for value in values]
        if any(value != values[0] for value in values):
            raise SetupError(
                f"The samples of the camera {camera!r} differ in {name}, so one map cannot be "
                "learned for them. Make it the same, or give them different cameras."
            )
        if values[0] is not None:
            shared[name] = values[0]
    sources = dict.fromkeys(given or (sample.source for sample in own))
    return [replace(own[0], source=source, options=shared) for source in sources]
