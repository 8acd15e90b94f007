"""Progress on standard error: a bar with the time left, or plain lines for a log file."""

import time
from datetime import timedelta

from rich import progress as bars
from rich.console import Console

from t2ff_dask.pipeline.progress._progress import Progress
from t2ff_dask.support import printable

_LOG_SECONDS = 30


class TerminalProgress(Progress):
    def __init__(self) -> None:
        self._console = Console(stderr=True, markup=False, highlight=False, emoji=False)
        self._bar = bars.Progress(
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(),
            bars.TaskProgressColumn(),
            bars.TimeRemainingColumn(),
            console=self._console,
            transient=True,
            refresh_per_second=4,
            redirect_stdout=False,
        )
        self._began, self._logged, self._done_before = 0.0, 0.0, 0

    def note(self, text: str) -> None:
        self._console.print(printable(text), soft_wrap=True)

    def begin(self, stage: str, total: int = 0, done: int = 0) -> None:
        self._began = self._logged = time.monotonic()
        self._done_before = done
        if self._console.is_terminal:
            for task in self._bar.task_ids:
                self._bar.remove_task(task)
            self._bar.add_task(stage, total=total or None, completed=done)
            self._bar.start()
        super().begin(stage, total, done)

    def show(self) -> None:
        for task in self._bar.task_ids:
            self._bar.update(task, completed=self.done)
        moment, fresh = time.monotonic(), self.done - self._done_before
        is_under_way = fresh > 0 and self.done < self.total
        if is_under_way and not self._console.is_terminal and moment - self._logged > _LOG_SECONDS:
            self._logged = moment
            left = timedelta(
                seconds=round((moment - self._began) * (self.total - self.done) / fresh)
            )
            self.note(f"{self.stage}: {self.done / self.total:.0%}, {left} left")

    def close(self) -> None:
        if self._bar.live.is_started:
            self._bar.stop()
