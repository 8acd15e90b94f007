"""Everything the filter needs besides a block's pixels, settled once for the whole image."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

from t2ff_dask.filter.model._faults import Faults, Findings
from t2ff_dask.filter.model._layout import Layout
from t2ff_dask.filter.model._mosaic import PHASES, in_phase, phase_key
from t2ff_dask.filter.model._options import Options, json_number
from t2ff_dask.filter.model._reach import GUIDED_RIM, PATCH, reaches

Number = int | float

DENSE_HOLES = 0.005
"""From this density on, `repair_holes` takes scattered nodata for noise, whatever its shape."""


@dataclass(frozen=True)
class Side:
    """What is known of one noise level of one channel."""

    level: Number | None = None
    spare_levels: tuple[Number, ...] = ()
    """Other full-scale values that count too, when the sample showed no noise to go by."""
    density: float = 0.0
    slack: float = 0.0
    """A pixel this near the level could have reached it by itself."""
    noisy: bool = False
    """Noise is common enough that a pixel at the level needs proof to be kept."""
    native: bool = False
    """The picture itself takes this value."""
    crowded: bool = False
    """It does so often, so a patch of it is no evidence of noise."""


@dataclass(frozen=True)
class Channel:
    """The noise levels and scales of one channel."""

    dark: Side = Side()
    bright: Side = Side()
    step: float = 1.0
    """The least difference that means anything: one count, or one quantisation step."""
    binary: bool = False
    """The picture holds the two levels and nothing else, so repairs must too."""
    offset: int = 0
    """Taken off 64-bit integers before they become floats, to keep their low bits."""
    gain: float = 1.0
    """A power of two that brings floats of extreme magnitude near 1."""
    grainy: bool = False
    """The picture varies from pixel to pixel, so what is perfectly even in it was drawn."""
    faults: Faults | None = None
    """How outliers are searched for, if they are."""
    findings: Findings = dataclasses.field(default_factory=Findings)

    @property
    def threshold(self) -> float | None:
        return self.faults.threshold if self.faults else None

    @property
    def has_level_noise(self) -> bool:
        return self.dark.noisy or self.bright.noisy

    @property
    def pepper(self) -> Number | None:
        return self.dark.level

    @property
    def salt(self) -> Number | None:
        return self.bright.level

    @property
    def pepper_density(self) -> float:
        return self.dark.density

    @property
    def salt_density(self) -> float:
        return self.bright.density

    @property
    def density(self) -> float:
        return self.dark.density + self.bright.density

    def to_dict(self) -> dict[str, object]:
        values: dict[str, object] = {}
        for name, side in (("pepper", self.dark), ("salt", self.bright)):
            details = dataclasses.asdict(side)
            values[name] = details.pop("level")
            details["spare_levels"] = list(side.spare_levels)
            values |= {f"{name}_{key}": value for key, value in details.items()}
        if self.faults:
            values["faults"] = self.faults.to_dict()
        scales = ("step", "threshold", "binary", "offset", "gain", "grainy")
        return values | {name: getattr(self, name) for name in scales}


class Group(NamedTuple):
    """Related channels, each of which is guided by the rest."""

    numbers: tuple[int, ...]
    channels: tuple[Channel, ...]
    """Settled even for one that is only copied: its faults must not guide."""


@dataclass(frozen=True)
class Settings:
    """Options resolved against one image."""

    options: Options
    layout: Layout
    channels: tuple[Channel, ...]
    """Of a mosaic: the four phases of the first channel, then those of the next."""
    nodata: Number | None = None
    two_valued: bool = False
    warnings: tuple[str, ...] = ()
    void_fills: bool = False
    """Fill values such as -3.4e38 count as nodata."""
    undeclared_mosaic: bool = False
    groups: tuple[Group, ...] = ()
    notes: tuple[str, ...] = ()
    """What `detect="auto"` chose, and why."""

    def guides_of(self, number: int) -> list[int]:
        """The channels that guide the repair of channel `number`."""
        group = next((group.numbers for group in self.groups if number in group.numbers), ())
        return [other for other in group if other != number]

    def of_phase(self, number: int) -> "Settings":
        """The settings of one phase of a mosaic, as a picture of its own."""
        phase, layout, bad = PHASES[number], self.layout, self.options.bad_pixels
        bad = None if bad is None else bad[phase_key(phase, (0, 1), (0, 0))]
        shape = in_phase(phase, layout.image_axes, layout.shape)
        return dataclasses.replace(
            self,
            options=dataclasses.replace(self.options, bayer=False, bad_pixels=bad),
            layout=dataclasses.replace(layout, shape=shape, mosaic=False),
            channels=self.channels[number :: len(PHASES)],
        )

    @property
    def halo(self) -> int:
        return halo(self.options)

    @property
    def scale(self) -> float:
        """The paper's s."""
        return self.options.scale or (2.0 if self.options.method == "paper" else 4.0)

    def to_dict(self) -> dict[str, object]:
        guides = {"guides": list(map(self.guides_of, range(len(self.channels))))}
        return {
            **(guides if self.options.cross_channel else {}),
            "image_axes": list(self.layout.image_axes),
            "channel_axes": list(self.layout.channel_axes),
            "nodata": json_number(self.nodata),
            "scale": self.scale,
            "two_valued": self.two_valued,
            "void_fills": self.void_fills,
            "channels": [channel.to_dict() for channel in self.channels],
        }


def halo(options: Options) -> int:
    """How far from a pixel the filter can look."""
    guided = PATCH + GUIDED_RIM if options.cross_channel else 0
    return guided + sum(reaches(options)) * (2 if options.bayer else 1)
