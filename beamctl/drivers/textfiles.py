"""Reading text as people save it, and writing files so that none is left half written."""

import os
import uuid
from pathlib import Path

from beamctl.drivers.errors import InputError


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The whole file, or an InputError if it is unreadable or too large."""
    try:
        with path.open("rb") as file:
            data = b"" if (size := path.stat().st_size) > max_bytes else file.read(size or max_bytes + 1)
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror}. Check the path and its permissions."
        ) from None
    if max(size, len(data)) > max_bytes:
        raise InputError(
            f"{path} is over the limit of {max_bytes // 2**20} MiB. Check that it is the right file."
        )
    return data


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text, with LF line ends."""
    return read_bytes(path, max_bytes).decode("utf-8-sig").replace("\r\n", "\n")


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` with `content`, or leave it as it was."""
    partial = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.partial")
    try:
        try:
            with partial.open("xb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                file.flush()
                os.fsync(file.fileno())
            partial.replace(path)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place or free space."
        ) from None


def check_writable(path: Path) -> None:
    """Refuse an output path before long work is spent on it."""
    if path.is_dir() or not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise InputError(
            f"Cannot write {path}. Name a file in a folder that exists and that you may write to."
        )
