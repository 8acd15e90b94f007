"""The `t2ff` command."""

from t2ff_dask.cli._app import main

__all__ = ["main"]
