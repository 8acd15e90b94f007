"""Visit the few lanes of a vector that need a closer look."""

from numba.cpython.unsafe.numbers import trailing_zeros

from t2ff_dask.filter.kernel._jit import inline


@inline
def count_lanes(lanes: int) -> int:
    count = 0
    while lanes:  # LLVM knows this loop, and makes one instruction of it
        lanes, count = lanes & (lanes - 1), count + 1
    return count


@inline
def next_lane(lanes: int, start: int) -> tuple[int, int]:
    """The column of the lowest set bit, in a vector from `start`, and the bits that are left."""
    return start + trailing_zeros(lanes), lanes & (lanes - 1)  # type: ignore[call-arg]
