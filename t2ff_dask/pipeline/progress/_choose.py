"""Pick the display of progress that suits the caller."""

import sys

from t2ff_dask.pipeline.progress._progress import (
    Callback,
    CallbackProgress,
    NotebookProgress,
    Progress,
)


def _in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


def make_progress(choice: bool | Callback | None) -> Progress:
    """By default, progress shows in notebooks only."""
    if callable(choice):
        return CallbackProgress(choice)
    if choice is not False and _in_notebook():
        return NotebookProgress()
    if choice:
        from t2ff_dask.pipeline.progress._terminal import TerminalProgress  # loads rich

        return TerminalProgress()
    return Progress()
