"""How a run tells what it is doing."""

import html
import sys
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from t2ff_dask.support import printable

if TYPE_CHECKING:
    from IPython.display import DisplayHandle

Callback = Callable[[str, int, int], None]
"""Takes a stage's name, the units done and the units in all."""


class Progress:
    """Says nothing. Subclasses override `note` and `show`."""

    stage, done, total = "", 0, 0

    def note(self, text: str) -> None:
        """Something the user should read before the work goes on."""

    def show(self) -> None:
        """The stage or its count has changed."""

    def close(self) -> None:
        """The work is over, or has failed."""

    def begin(self, stage: str, total: int = 0, done: int = 0) -> None:
        self.stage, self.done, self.total = stage, done, total
        self.show()

    def advance(self, amount: int) -> None:
        self.done += amount
        self.show()


class CallbackProgress(Progress):
    def __init__(self, callback: Callback) -> None:
        self._callback = callback

    def show(self) -> None:
        self._callback(self.stage, self.done, self.total)


class NotebookProgress(Progress):
    """A plain HTML bar, which needs no widget extension."""

    _handle: "DisplayHandle | None" = None
    _shown = ("", 0.0)

    def note(self, text: str) -> None:
        print(printable(text), file=sys.stderr)

    def show(self) -> None:
        stage, moment = self._shown
        if stage != self.stage or time.monotonic() - moment > 0.2:
            self._draw()

    def close(self) -> None:
        if self._handle is not None:
            self._draw()

    def _draw(self) -> None:
        self._shown = self.stage, time.monotonic()
        amount = f' value="{self.done}" max="{self.total}"' if self.total else ""
        bundle = {
            "text/html": f"<progress{amount}></progress> {html.escape(self.stage)}",
            "text/plain": self.stage,
        }
        if self._handle is None:
            display = sys.modules["IPython"].display.display
            self._handle = display(bundle, raw=True, display_id=True)
        else:
            self._handle.update(bundle, raw=True)
