"""A regular grid of boxes, described rather than listed, so that its size costs nothing."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

Box = tuple[slice, ...]
Shape = tuple[int, ...]


@dataclass(frozen=True)
class Grid:
    """Boxes of `step` elements that cover `shape`, numbered in C order."""

    shape: Shape
    step: Shape
    least: Shape = ()
    """Per axis, a last box shorter than this is joined to the one before it."""

    @cached_property
    def counts(self) -> Shape:
        """The number of boxes along each axis."""
        least = self.least or (1,) * len(self.shape)
        return tuple(
            max(length // step + (length % step >= max(shortest, 1)), 1)
            for length, step, shortest in zip(self.shape, self.step, least, strict=True)
        )

    def __len__(self) -> int:
        return math.prod(self.counts)

    def __iter__(self) -> Iterator[Box]:
        return map(self.box, range(len(self)))

    def span(self, axis: int, index: int) -> slice:
        start, is_last = index * self.step[axis], index == self.counts[axis] - 1
        return slice(start, self.shape[axis] if is_last else start + self.step[axis])

    def box(self, number: int) -> Box:
        spans = []
        for axis in reversed(range(len(self.shape))):
            number, index = divmod(number, self.counts[axis])
            spans.append(self.span(axis, index))
        return tuple(reversed(spans))

    def number(self, position: Sequence[int]) -> int:
        number = 0
        for index, count in zip(position, self.counts, strict=True):
            number = number * count + index
        return number

    def numbers(self, positions: Box) -> list[int]:
        """The numbers of the boxes whose grid positions lie in `positions`."""
        ranges = (range(span.start, span.stop) for span in positions)
        return [self.number(position) for position in itertools.product(*ranges)]

    def cover(self, positions: Box) -> Box:
        """The elements of the boxes whose grid positions lie in `positions`."""
        return tuple(
            slice(self.span(axis, span.start).start, self.span(axis, span.stop - 1).stop)
            for axis, span in enumerate(positions)
        )


def shape_of(box: Box) -> Shape:
    return tuple(span.stop - span.start for span in box)


def start_of(box: Box) -> Shape:
    return tuple(span.start for span in box)


def size_of(box: Box) -> int:
    return math.prod(shape_of(box))


def shifted(box: Box, offset: Sequence[int]) -> Box:
    return tuple(slice(s.start + by, s.stop + by) for s, by in zip(box, offset, strict=True))


def relative(box: Box, outer: Box) -> Box:
    """`box` as an index into an array that holds `outer`."""
    return shifted(box, [-span.start for span in outer])


def widened(box: Box, depth: Shape, shape: Shape) -> Box:
    """`box` with its halo, which stops at the image's edge."""
    return tuple(
        slice(max(span.start - by, 0), min(span.stop + by, length))
        for span, by, length in zip(box, depth, shape, strict=True)
    )


def describe_box(box: Box) -> str:
    return "[" + ", ".join(f"{span.start}:{span.stop}" for span in box) + "]"
