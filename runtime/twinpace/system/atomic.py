"""Writes that leave the old content or the new, never a part, even across a power cut."""

import os
import secrets
import shutil
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO


@contextmanager
def replacing(path: Path, *, mode: int = 0o666) -> Iterator[BinaryIO]:
    """A stream whose content replaces ``path`` when the block ends without an exception."""
    if path.exists() and not path.is_file():
        # A device or a pipe, such as /dev/null, is written to and never replaced.
        with path.open("wb") as stream:
            yield stream
        return
    path = path.resolve()
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = _draft_beside(path)
    try:
        with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, mode)) as stream:
            yield stream
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(path)
    except OSError as error:
        if error.filename in (None, str(draft)):
            error.filename = str(path)
        raise
    finally:
        draft.unlink(missing_ok=True)
    _sync(path.parent)


def write_file(path: Path, content: bytes, *, mode: int = 0o666) -> None:
    with replacing(path, mode=mode) as stream:
        stream.write(content)


def write_folder(path: Path, files: Mapping[str, bytes]) -> None:
    """Create the folder ``path`` holding ``files``. Raises OSError if it exists with content."""
    draft = _draft_beside(path)
    draft.mkdir(parents=True)
    try:
        for name, content in files.items():
            write_file(draft / name, content)
        draft.rename(path)
    finally:
        shutil.rmtree(draft, ignore_errors=True)
    _sync(path.parent)


def remove_folder(path: Path) -> None:
    """It is whole or gone, never a part. One that is not there, or cannot be removed, is no error."""
    with suppress(OSError):
        shutil.rmtree(path.rename(_draft_beside(path)))


def _draft_beside(path: Path) -> Path:
    return path.with_name(f".draft-{secrets.token_hex(8)}")


def _sync(folder: Path) -> None:
    if os.name == "posix":
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
