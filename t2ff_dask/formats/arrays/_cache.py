"""Decoded strips and tiles, shared by the threads of a process."""

import itertools
import threading
from collections import OrderedDict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import TypeVar

import numpy as np

MIN_BYTES = 32 * 2**20
MAX_BYTES = 256 * 2**20
LARGE_SEGMENT_BYTES = 32 * 2**20
"""From here on, the user is told what decoding will take."""
_READS_REMEMBERED = 16

Key = TypeVar("Key", bound=Hashable)


class SegmentCache:
    """Keeps what was decoded last, and lets only one thread decode a given segment.

    It holds twice what a recent read touched, which is enough for the blocks beside and below
    that read to find their strips again.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._segments: OrderedDict[tuple[int, Hashable], np.ndarray] = OrderedDict()
        self._decoding: set[tuple[int, Hashable]] = set()
        self._budgets: deque[int] = deque([MIN_BYTES], _READS_REMEMBERED)
        self._forgotten: list[int] = []
        self.nbytes = 0
        self.new_owner = itertools.count().__next__

    def fetch(
        self, owner: int, keys: Iterable[Key], decode: Callable[[Key], np.ndarray], budget: int
    ) -> Iterator[tuple[Key, np.ndarray]]:
        """Yield every key with its segment, in any order."""
        with self._changed:
            self._budgets.append(budget)
        # Passing over what another thread is decoding lets threads split a band between them.
        for wait in (False, True):
            passed_over = []
            for key in keys:
                segment = self._get(owner, key, decode, wait)
                if segment is None:
                    passed_over.append(key)
                else:
                    yield key, segment
            keys = passed_over

    def forget(self, owner: int) -> None:
        """Drop an owner's segments. Never blocks, as the garbage collector calls it."""
        self._forgotten.append(owner)
        if not self._decoding and self._changed.acquire(blocking=False):
            try:
                self._evict()
            finally:
                self._changed.release()

    def _get(
        self, owner: int, key: Key, decode: Callable[[Key], np.ndarray], wait: bool
    ) -> np.ndarray | None:
        slot = (owner, key)
        with self._changed:
            while slot in self._decoding:
                if not wait:
                    return None
                self._changed.wait()
            # Held until this call ends, so that a collection in between evicts nothing.
            self._decoding.add(slot)
            segment = self._segments.get(slot)
            if segment is not None:
                self._segments.move_to_end(slot)
                self._decoding.discard(slot)
                return segment
        try:
            segment = decode(key)
            return segment
        finally:
            with self._changed:
                if segment is not None:
                    self._segments[slot] = segment
                    self.nbytes += segment.nbytes
                    self._evict()
                self._decoding.discard(slot)
                self._changed.notify_all()

    def _evict(self) -> None:
        while self._forgotten:
            owner = self._forgotten.pop()
            for slot in [slot for slot in list(self._segments) if slot[0] == owner]:
                self._drop(slot)
        budget = max(self._budgets)
        while self.nbytes > budget and len(self._segments) > 1:
            self._drop(next(iter(self._segments)))

    def _drop(self, slot: tuple[int, Hashable]) -> None:
        segment = self._segments.pop(slot, None)
        self.nbytes -= 0 if segment is None else segment.nbytes


SEGMENTS = SegmentCache()
