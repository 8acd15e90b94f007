"""Keep two live runs off one store, without letting a dead one block it."""

import contextlib
import errno
import json
import os
import socket
import sys
import threading
import time
import uuid
from collections.abc import Iterator, Mapping

from t2ff_dask.errors import DestinationError, RunError
from t2ff_dask.formats.storage import Store

LOCK = ".t2ff-lock"
_BEAT_SECONDS = 2.0
_SILENT_BEATS = 4
_RACE_SECONDS = 0.3
_KERNEL_ENOTSUPP = 524  # leaks out of some cluster file systems, and has no name in errno
_NO_LOCKS = (
    errno.ENOLCK,
    errno.ENOSYS,
    errno.EOPNOTSUPP,
    errno.ENOTSUP,
    errno.EINVAL,
    _KERNEL_ENOTSUPP,
)


class Lock:
    """Held while a run writes. The file's `token` also shows workers that they see this store."""

    def __init__(self, store: Store) -> None:
        self.store, self.token = store, uuid.uuid4().hex
        self._lost = False

    def check(self) -> None:
        if self._lost:
            raise RunError(f"Another run has taken over {self.store}. Let that one finish.")

    @contextlib.contextmanager
    def held(self) -> Iterator["Lock"]:
        with contextlib.ExitStack() as stack:
            if self.store.is_local:
                stack.enter_context(_folder(self.store.location))
            if not (self.store.is_local and self._lock_file(stack)):
                stack.enter_context(self._lease())
            yield self

    def _content(self, beat: int = 0) -> bytes:
        owner = {"token": self.token, "host": socket.gethostname(), "pid": os.getpid()}
        return json.dumps(owner | {"pid_space": _pid_space(), "beat": beat}).encode()

    def _busy(self) -> DestinationError:
        owner = self.store.read_json(LOCK)
        who = f" (process {owner.get('pid')} on {owner.get('host')})" if owner else ""
        return DestinationError(
            f"Another run{who} is writing {self.store}. Wait for it, or choose another DEST."
        )

    def _lock_file(self, stack: contextlib.ExitStack) -> bool:
        """Take the system's lock, which dies with its process. False where there is none."""
        if sys.platform == "win32":
            return False
        import fcntl

        path = os.path.join(self.store.location, LOCK)
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        stack.callback(os.close, descriptor)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            # The last holder may have removed the file between our open and our lock.
            is_ours = os.path.samestat(os.fstat(descriptor), os.stat(path))
        except (BlockingIOError, FileNotFoundError):
            is_ours = False
        except OSError as error:
            if error.errno in _NO_LOCKS:
                return False
            raise
        if not is_ours:
            raise self._busy()
        stack.callback(self.store.delete_file, LOCK)
        os.ftruncate(descriptor, 0)
        os.write(descriptor, self._content())
        return True

    @contextlib.contextmanager
    def _lease(self) -> Iterator[None]:
        """Without system locks, a holder proves that it lives by rewriting the file."""
        if self._holder_lives():
            raise self._busy()
        self.store.write(LOCK, self._content())
        time.sleep(_RACE_SECONDS)
        if not self._is_ours():
            raise self._busy()
        released = threading.Event()
        heart = threading.Thread(target=self._beat, args=(released,), daemon=True)
        heart.start()
        try:
            yield
        finally:
            released.set()
            heart.join()
            if not self._lost:
                with contextlib.suppress(Exception):  # a lease left behind expires
                    self.store.delete_file(LOCK)

    def _is_ours(self) -> bool:
        return (self.store.read_json(LOCK) or {}).get("token", self.token) == self.token

    def _holder_lives(self) -> bool:
        """Watch for a beat. This compares no clocks, which differ between machines."""
        seen = self.store.read_json(LOCK)
        if seen is None or _is_dead_here(seen):
            return False
        for _ in range(4 * _SILENT_BEATS):
            time.sleep(_BEAT_SECONDS / 4)
            if (latest := self.store.read_json(LOCK)) != seen:
                return latest is not None
        return False

    def _beat(self, released: threading.Event) -> None:
        beat = 0
        while not self._lost and not released.wait(_BEAT_SECONDS):
            beat += 1
            with contextlib.suppress(Exception):  # the run itself reports failing storage
                self._lost = not self._is_ours()
                if not self._lost:
                    self.store.write(LOCK, self._content(beat))


def _pid_space() -> str | None:
    """Where this process's number means something: containers can share a host name."""
    if sys.platform != "linux":
        return f"{uuid.getnode():x}" if os.name == "posix" else None
    try:
        with open("/proc/sys/kernel/random/boot_id") as boot:
            return f"{boot.read().strip()}/{os.stat('/proc/self/ns/pid').st_ino}"
    except OSError:
        return None


def _is_dead_here(owner: Mapping[str, object]) -> bool:
    pid, space = owner.get("pid"), _pid_space()
    is_here = (owner.get("host"), owner.get("pid_space")) == (socket.gethostname(), space)
    if not (space and is_here and isinstance(pid, int)):
        return False
    try:
        os.kill(pid, 0)
    except OSError as error:
        return isinstance(error, ProcessLookupError)
    return False


@contextlib.contextmanager
def _folder(path: str) -> Iterator[None]:
    """Make the folder, and take it away again if nothing came of the run."""
    is_new = not os.path.isdir(path)
    try:
        os.makedirs(os.path.realpath(path), exist_ok=True)
        if not os.access(path, os.W_OK):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            raise
        raise DestinationError(
            f"{path} cannot be written: {error.strerror}. Choose another DEST."
        ) from error
    try:
        yield
    finally:
        if is_new:
            with contextlib.suppress(OSError):
                os.rmdir(path)
