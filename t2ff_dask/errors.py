"""Expected failures. Each message gives the value, the cause and the remedy."""


class T2ffError(Exception):
    """Base of every error this package raises on purpose."""

    exit_status = 1

    def __reduce__(self) -> tuple[object, ...]:
        """Without this, Dask's tblib cannot rebuild an error that has two built-in bases."""
        return type(self), self.args, vars(self)


class OptionError(T2ffError, ValueError):
    """An option has a value that cannot be used."""

    exit_status = 2


class InputError(T2ffError, ValueError):
    """The image or file is unreadable, damaged or of a kind that is not filtered."""

    exit_status = 2


class SourceNotFoundError(InputError, FileNotFoundError):
    """A file or store to read does not exist."""


class DestinationError(T2ffError, ValueError):
    """The destination cannot be written without risk to other data."""

    exit_status = 2


class DestinationExistsError(DestinationError, FileExistsError):
    """The destination holds something other than this job."""


class MissingExtraError(T2ffError, ImportError):
    """An optional dependency is not installed."""

    exit_status = 2


class RunError(T2ffError, RuntimeError):
    """A valid job failed while it ran."""


class IncompleteOutputError(T2ffError, RuntimeError):
    """An output was opened before its run finished."""


class T2ffWarning(UserWarning):
    """The result is valid but may not be what was wanted."""
