"""A file that one run at a time appends to."""

import fcntl
import os
import warnings
from abc import ABC, abstractmethod
from contextlib import suppress

_locked_descriptors: set[int] = set()


def _let_go_of_locks() -> None:
    """A forked worker would share its parent's locks, and hold them for as long as it lives."""
    for descriptor in _locked_descriptors:
        with open(os.devnull, "rb") as nothing:
            os.dup2(nothing.fileno(), descriptor, inheritable=False)
    _locked_descriptors.clear()


os.register_at_fork(after_in_child=_let_go_of_locks)


class LockedFile(ABC):
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if os.path.exists(path) and not (os.path.isfile(path) or os.path.isdir(path)):
            raise ValueError(f"{path} is a device or a pipe; expected a file that can be read back")
        if os.fspath(path).lower().endswith(".gz") and not os.path.exists(path):
            warnings.warn(f"{path} gets plain text, so that it can be added to", stacklevel=1)
        self._file = open(path, "a+b", buffering=0)  # noqa: SIM115
        try:
            self._lock(path)
            self._file.seek(0)
            self._mend(self._file.read(), path)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        _locked_descriptors.discard(self._file.fileno())
        # A worker that was forked a moment ago may not have let go yet.
        with suppress(OSError):
            fcntl.flock(self._file, fcntl.LOCK_UN)
        self._file.close()

    @abstractmethod
    def _mend(self, data: bytes, path: str | os.PathLike[str]) -> None:
        """Take in what the file holds, and leave it ready for another line."""

    def _lock(self, path: str | os.PathLike[str]) -> None:
        _locked_descriptors.add(self._file.fileno())
        try:
            fcntl.flock(self._file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise ValueError(
                f"{path} is in use by another run; give each run its own file and seed"
            ) from None
        except OSError:
            pass  # Some network file systems have no locks.

    def _append(self, data: bytes) -> None:
        size = os.fstat(self._file.fileno()).st_size
        try:
            while data:
                data = data[self._file.write(data) :]
        except OSError:
            self._file.truncate(size)  # A full disk is to leave no torn line.
            raise
        os.fsync(self._file.fileno())
