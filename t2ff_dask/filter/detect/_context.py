"""What a pixel's eight neighbours say of a noise level, whatever the pixel itself holds.

Noise strikes anywhere, while true black and white cluster and are approached by their neighbours.
So the rate of a level where its neighbours rule it out is the density of the noise.
"""

import numpy as np

from t2ff_dask.filter.kernel import GOOD, PEPPER, SALT, VOID, greater, inline, kernel, lesser

Array = np.ndarray

# Columns of the `sides` array, whose two rows describe pepper and salt.
LEVEL, SLACK, DENSITY, NATIVE, TRUSTED = range(5)

GRADES = 8
"""Grade 0: only the opposite level is around. From 1 up, each grade doubles the remoteness."""
REMOTE_GRADE = 4
NO_GRADE = -1


@inline
def context(
    values: Array, kind: Array, y: int, x: int, code: int, level: float, slack: float
) -> tuple[int, int]:
    """How many neighbours are at the level, and a grade of how remote the others are from it."""
    own = good = opposite = 0
    low, high = np.inf, -np.inf
    for row in range(y - 1, y + 2):
        for column in range(x - 1, x + 2):
            neighbour = VOID if row == y and column == x else kind[row, column]
            value = values[row, column]
            own += neighbour == code
            opposite += neighbour == PEPPER + SALT - code
            good += neighbour == GOOD
            low = lesser(low, value if neighbour == GOOD else np.inf)
            high = greater(high, value if neighbour == GOOD else -np.inf)
    if good == 0:
        return own, 0 if opposite else NO_GRADE
    gap = low - level if code == PEPPER else level - high
    # One or two neighbours understate how much the picture varies.
    doubt = (high - low + slack) * (4 if good == 1 else 2 if good == 2 else 1)
    grade = 1 + (gap > doubt / 4) + (gap > doubt / 2) + (gap > doubt)
    return own, grade + (gap > 2 * doubt) + (gap > 4 * doubt) + (gap > 8 * doubt)


@kernel
def tally_contexts(
    values: Array,
    kind: Array,
    code: int,
    level: float,
    slack: float,
    step: int,
    shift: float,
    chosen: Array,
    tally: Array,
) -> None:
    """Add one `chosen` pixel in `step`, scattered evenly, to `tally[own neighbours, grade]`.

    Pixels enclosed by the level tell nothing of noise and are passed over.
    """
    for y in range(1, kind.shape[0] - 1):
        for x in range(1 + int((y * 0.618034 + shift) % 1 * step), kind.shape[1] - 1, step):
            if not chosen[y, x]:
                continue
            across = (kind[y, x - 1] == code) & (kind[y, x + 1] == code)
            if not (across & (kind[y - 1, x] == code) & (kind[y + 1, x] == code)):
                own, grade = context(values, kind, y, x, code, level, slack)
                if grade != NO_GRADE:
                    tally[own, grade] += 1
