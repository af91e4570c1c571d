"""Output files that never cost the user one that was there."""

import gzip
import os
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, BinaryIO


def refuse_overlap(inputs: list[Any], outputs: list[Path | None]) -> None:
    taken = {_identity(Path(path)) for path in inputs if path}
    for path in filter(None, outputs):
        if _identity(path) in taken - {None}:
            raise ValueError(f"{path} is named twice; expected an output file of its own")
        taken.add(_identity(path))


def _identity(path: Path) -> Any:
    """Equal for all names of a file. None for a terminal or another device, which may be shared."""
    if not path.exists():
        return path.resolve()
    return None if path.is_char_device() else (path.stat().st_dev, path.stat().st_ino)


@contextmanager
def replacing(path: Path) -> Iterator[BinaryIO]:
    """A file that takes the place of `path` only once all has gone well."""
    if path.exists() and (not path.is_file() or str(path).startswith(("/dev/std", "/dev/fd/"))):
        with path.open("wb") as device:
            yield device
        return
    name, path = path.name, path.resolve()
    partial = path.with_name(f"{path.name}.{os.getpid()}.part")
    try:
        with partial.open("wb") as raw, _compressed(raw, name) as file:
            yield file
        partial.replace(path)
    except OSError as error:
        if error.filename == str(partial):
            error.filename = str(path)
        raise
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def new_file(path: Path) -> Iterator[BinaryIO]:
    """Likewise, where there is no file yet."""
    with replacing(path) as file:
        yield file
        require_new(path)


def _compressed(file: BinaryIO, name: str) -> Any:
    is_gzip = name.lower().endswith(".gz")
    return gzip.GzipFile("", "wb", 6, file, mtime=0) if is_gzip else nullcontext(file)


def require_new(path: Path) -> None:
    if path.exists() or not path.parent.is_dir():
        raise ValueError(f"cannot write {path}: expected a new file in an existing folder")
