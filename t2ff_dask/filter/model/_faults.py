"""What a sample showed of a channel's outliers, and how far the search for them looks."""

from dataclasses import dataclass

DEFAULT_THRESHOLD = 4.5
SALT_AND_PEPPER = "salt and pepper"
OCTAVES = 48
"""Residuals are told apart by octave, from one step up."""

LINE_SPAN = 5
"""A line is judged by this many pixels to either side along it."""
GROUP_SPAN = 3
"""How far a group can stretch from any of its members."""
TRACK_GROWTH = 3
STREAK_SPAN = 24
"""What goes on this far to both sides, along a row or column, is no track."""
INK_CELLS = 2
"""How many cells of 16 pixels from a drawn line its text is looked for."""
INK_SPAN = 16 * (INK_CELLS + 1) + 4
MOST_ROUNDS = 6

Shares = tuple[tuple[float, ...], tuple[float, ...]]


@dataclass(frozen=True)
class Faults:
    """The settings of one channel's search for outliers. Sizes are in the channel's steps."""

    threshold: float = DEFAULT_THRESHOLD
    """How many local noise scales a plain fault stands clear by."""
    bright: bool = True
    dark: bool = True
    tracks: float = 0.0
    """The threshold for tracks and blobs; 0 if they are not looked for."""
    centre: float = 0.0
    """A usual working value."""
    noise: float = 1.0
    """The usual residual of a good pixel."""
    background: float = 0.0
    """The same, if most of the picture has just that much noise; else 0."""
    rounds: int = 0
    """Of weighing: none where the sample showed no more than plain faults, one for sparse ones."""
    weights: tuple[float, ...] = (0.2, 0.2, 0.05, 0.05, 0.0, 0.0)
    """The predictor's, for each pair of opposite neighbours."""
    freedom: float = 5.0
    """Of the t distribution that good pixels' residuals follow."""
    shares: Shares = ((0.0,) * OCTAVES,) * 2
    """The share of pixels that are too bright, and too dark, by each octave of steps."""
    saturated: tuple[float, float] = (0.0, 0.0)
    """The level at which hot pixels are clipped, and the share of pixels that are."""
    least_scales: float = 0.0
    """A weighed fault stands this far out too: the caller's threshold, if there is one."""

    @property
    def density(self) -> float:
        return sum(map(sum, self.shares))

    def to_dict(self) -> dict[str, object]:
        """As JSON values, with the shares cut after the last octave that holds any."""
        last = max((n for row in self.shares for n, s in enumerate(row) if s > 1e-7), default=-1)
        shares = [list(row[: last + 1]) for row in self.shares]
        return vars(self) | {
            "weights": list(self.weights),
            "shares": shares,
            "saturated": list(self.saturated),
        }


@dataclass(frozen=True)
class Findings:
    """What a sample showed of one channel's outliers, for people to read."""

    kinds: tuple[tuple[str, float], ...] = ()
    """Each kind of fault, and its share of the pixels."""
    reason: str | None = None
    """Why detection holds back, if it does."""
    spared: float = 0.0
    """The share of pixels that it leaves for that reason."""


def weighing_reach(rounds: int) -> int:
    """The first guess looks 5 pixels far, as does each round, and the test of company 3.

    A single round has no first guess, and its estimates look 2 further.
    """
    return rounds and (7 if rounds == 1 else 5 + 5 * rounds + 3)


def marks_reach(rounds: int, tracks: float) -> int:
    plain = TRACK_GROWTH + STREAK_SPAN if tracks else 2 * LINE_SPAN
    return max(weighing_reach(rounds) + plain, INK_SPAN)
