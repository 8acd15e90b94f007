"""The filter's options: one frozen, validated object for every entry point."""

import dataclasses
import difflib
import hashlib
import math
import numbers
from typing import TYPE_CHECKING, Any, Literal, Self, get_args

from t2ff_dask.errors import OptionError
from t2ff_dask.keywords import Detect, Method, Polarity

if TYPE_CHECKING:
    import numpy as np

METHODS, DETECTORS, POLARITIES = map(get_args, (Method, Detect, Polarity))
LARGEST_WINDOW = 255
USUAL_HOLE, LARGEST_HOLE = 5, 100

Level = int | float | Literal["auto"] | None


@dataclasses.dataclass(frozen=True, eq=False)
class Options:
    """How to find and repair noise. `docs/api.md` describes each field."""

    method: str = "standard"
    detect: str = "extremes"
    pepper: Level = "auto"
    salt: Level = "auto"
    threshold: float | None = None
    nodata: Level = "auto"
    axes: tuple[int | str, int | str] | None = None
    max_window: int = 41
    scale: float | None = None
    polarity: str = "both"
    bad_pixels: "np.ndarray | None" = dataclasses.field(default=None, repr=False)
    repair_holes: bool = False
    max_hole: int | None = None
    bayer: bool = False
    cross_channel: bool = False
    also_detect: bool = False

    def __post_init__(self) -> None:
        parsed = {
            "method": _choice("method", self.method, METHODS),
            "detect": _choice("detect", self.detect, DETECTORS),
            "polarity": _choice("polarity", self.polarity, POLARITIES),
            "pepper": _level("pepper", self.pepper),
            "salt": _level("salt", self.salt),
            "nodata": _level("nodata", self.nodata),
            "threshold": _above("threshold", self.threshold, 0),
            "scale": _above("scale", self.scale, 1),
            "axes": _axes(self.axes),
            "bad_pixels": _bad_pixel_map(self.bad_pixels),
            "repair_holes": bool(self.repair_holes),
            "max_hole": _hole(self.max_hole),
            "bayer": bool(self.bayer),
            "cross_channel": bool(self.cross_channel),
            "also_detect": bool(self.also_detect),
        }
        # The window has to reach from a hole's middle to its rim.
        parsed["max_window"] = max(_window(self.max_window), (_hole(self.max_hole) or 0) + 1 | 1)
        for name, value in parsed.items():
            object.__setattr__(self, name, value)
        self._check_combinations()

    def _check_combinations(self) -> None:
        pepper, salt = self.pepper, self.salt
        if isinstance(pepper, int | float) and isinstance(salt, int | float) and pepper >= salt:
            raise OptionError(f"pepper={pepper} is not below salt={salt}. Swap or correct them.")
        if self.threshold is not None and self.detect == "extremes":
            raise OptionError(
                f"threshold={self.threshold} only applies to hot and dead pixels. "
                'Add detect="outliers" (--detect outliers), or leave it out.'
            )
        if self.also_detect and self.bad_pixels is None:
            raise OptionError(
                "also_detect adds detection to a map of bad pixels, and there is none. "
                "Give bad_pixels (--bad-pixels), or leave it out."
            )
        if self.cross_channel and self.method == "paper":
            raise OptionError(
                'method="paper" is the filter as published, which looks at one channel at a time. '
                'Use method "standard" or "best", or leave out cross_channel (--cross-channel).'
            )
        if self.cross_channel and self.bayer:
            raise OptionError(
                "cross_channel needs several channels at each pixel, and a mosaic (bayer) has one. "
                "Leave out cross_channel (--cross-channel)."
            )
        if self.max_hole is not None and not self.repair_holes:
            raise OptionError(
                f"max_hole={self.max_hole} only applies when holes are filled. "
                "Add repair_holes=True (--repair-holes), or leave it out."
            )

    @property
    def hole_side(self) -> int:
        """How many pixels across the largest hole that is filled may be."""
        return self.max_hole or USUAL_HOLE

    @property
    def detector(self) -> str | None:
        """`detect`, unless a map replaces it."""
        return self.detect if self.bad_pixels is None or self.also_detect else None

    @property
    def by_level(self) -> bool:
        """Is noise found by its values, rather than as outliers or from a map?"""
        return self.detector == "extremes"

    @classmethod
    def from_keywords(cls, **keywords: Any) -> Self:
        """Build options from a caller's keywords, naming any that do not exist."""
        known = [field.name for field in dataclasses.fields(cls)]
        for name in keywords.keys() - set(known):
            close = difflib.get_close_matches(name, known, n=1)
            remedy = f"Did you mean {close[0]}?" if close else f"Use one of: {', '.join(known)}."
            raise OptionError(f"There is no filter option {name!r}. {remedy}")
        return cls(**keywords)

    def to_dict(self) -> dict[str, object]:
        """The options as JSON values; a bad-pixel map stands as its digest."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        values["axes"] = self.axes and list(self.axes)
        values["nodata"] = json_number(self.nodata)
        if self.bad_pixels is not None:
            digest = hashlib.sha256(str(self.bad_pixels.shape).encode())
            digest.update(self.bad_pixels.tobytes())
            values["bad_pixels"] = f"sha256:{digest.hexdigest()}"
        return values

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Options) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash((self.method, self.detect, self.max_window))

    def __dask_tokenize__(self) -> str:
        return repr(self.to_dict())


def json_number(value: float | str | None) -> float | str | None:
    """JSON has no NaN or infinity, so those become text."""
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _choice(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise OptionError(f"{name}={value!r} is not known. Use one of: {', '.join(choices)}.")
    return value.lower()


def _number(value: object) -> int | float | None:
    """A plain int or float, keeping 64-bit integers exact; None for anything else."""
    if isinstance(value, bool):
        return None
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, str):
        for kind in (int, float):
            try:
                return kind(value)
            except ValueError:
                continue
    return None


def _level(name: str, value: object) -> Level:
    word = value.strip().lower() if isinstance(value, str) else None
    if value is None or value is False or word in ("off", "none"):
        return None
    if word == "auto":
        return "auto"
    number = _number(value)
    if number is None or (name != "nodata" and not math.isfinite(number)):
        raise OptionError(f'{name}={value!r} is not a pixel value. Give a number, "auto" or "off".')
    return number


def _above(name: str, value: object, bound: int) -> float | None:
    if value is None or (isinstance(value, str) and value == "auto"):
        return None
    number = _number(value)
    if number is None or not bound < number < math.inf:
        raise OptionError(f"{name}={value!r} is out of range. Give a number above {bound}.")
    return float(number)


def _window(value: object) -> int:
    side = _number(value)
    if not isinstance(side, int) or side % 2 == 0 or not 3 <= side <= LARGEST_WINDOW:
        raise OptionError(
            f"max_window={value!r} is not a window side. "
            f"Give an odd whole number from 3 to {LARGEST_WINDOW}."
        )
    return side


def _hole(value: object) -> int | None:
    side = _number(value)
    if value is not None and not (isinstance(side, int) and 1 <= side <= LARGEST_HOLE):
        raise OptionError(
            f"max_hole={value!r} is out of range. Give a whole number of pixels from 1 to "
            f"{LARGEST_HOLE}; the rim of a larger hole says nothing of its middle."
        )
    return None if side is None else int(side)


def _axes(value: object) -> tuple[int | str, ...] | None:
    if value is None:
        return None
    parts = value.split(",") if isinstance(value, str) else value
    if isinstance(parts, list | tuple) and len(parts) == 2:
        first, second = map(_axis, parts)
        if first is not None and second is not None and first != second:
            return first, second
    raise OptionError(
        f"axes={value!r} does not name two different axes. Give two, such as y,x or 0,1."
    )


def _axis(value: object) -> int | str | None:
    position = _number(value)
    if isinstance(position, int):
        return position
    return value.strip() if isinstance(value, str) else None


def _bad_pixel_map(value: object) -> "np.ndarray | None":
    if value is None:
        return None
    import numpy as np  # late, so that the command line's help needs no NumPy

    array = np.asarray(value)
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise OptionError(
            f"bad_pixels has shape {array.shape} and dtype {array.dtype}, so it is no map. "
            "Give one 2-D array the size of a plane, non-zero at each bad pixel."
        )
    if array.dtype == bool and not (array.flags.writeable or array.flags.owndata):
        return array  # a phase of a map that is parsed already
    flags = array != 0
    flags.flags.writeable = False
    return flags
