"""Reading text as people save it, and writing files so that none is left half written."""

import codecs
import os
import re
import stat
import uuid
from contextlib import suppress
from pathlib import Path

from beamctl.core.errors import InputError

UNKNOWN_LETTER = "\ufffd"
"""Stands for a byte of a legacy code page. A file does not say which page it uses, so none is guessed."""

# UTF-32's little-endian mark starts with UTF-16's, so it is tried first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The Windows code pages for alphabets agree on the no-break space and the degree sign.
_LEGACY_BYTES = dict.fromkeys(range(0xDC80, 0xDD00), UNKNOWN_LETTER) | {0xDCA0: "\xa0", 0xDCB0: "°"}
_OFFICE_STARTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")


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
    """The file's text, with LF line ends and its lines' numbers kept. It may hold `UNKNOWN_LETTER`."""
    data = read_bytes(path, max_bytes)
    if data.startswith(_OFFICE_STARTS):
        raise InputError(f"{path} is a workbook, a document or an archive. Save it as CSV or plain text.")
    # Old editors end a file with Ctrl-Z, and a power cut can leave zeros there.
    text = _decode(data).lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Check that it is the right one, and save it as UTF-8.")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return re.sub(r"(?m)^```\w*[ \t]*$", "", text) if "```" in text else text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    # Without a mark, UTF-16 shows as a zero in every other byte.
    for encoding, high_bytes in (("utf-16-le", data[1:256:2]), ("utf-16-be", data[:256:2])):
        if 2 * high_bytes.count(0) > len(high_bytes):
            return data.decode(encoding, "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode(errors="surrogateescape").translate(_LEGACY_BYTES)


def write_atomically(path: Path, content: str | bytes) -> None:
    """Replace `path` with `content`, or leave it as it was. A link stays a link, and permissions are kept."""
    data = content.encode() if isinstance(content, str) else content
    try:
        if _is_stream(path):
            path.write_bytes(data)
        else:
            _replace(Path(os.path.realpath(path)), data)
    except OSError as error:
        raise InputError(
            f"Cannot write {path}: {error.strerror}. Choose another place or free space."
        ) from None


def _is_stream(path: Path) -> bool:
    """A terminal, a pipe or the null device, which must be written to and never replaced."""
    return path.is_char_device() or path.is_fifo()


def _replace(target: Path, data: bytes) -> None:
    old = target.stat() if target.exists() else None
    if old:
        _refuse_read_only(target)
    partial = target.with_name(f".{target.name[:40]}.{uuid.uuid4().hex[:8]}.partial")
    try:
        with partial.open("xb") as file:
            if old:
                _copy_access(old, partial)
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)
    # The new name survives a power cut only once its folder is flushed. Windows cannot open a folder.
    with suppress(OSError):
        folder = os.open(target.parent, os.O_RDONLY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def _copy_access(old: os.stat_result, path: Path) -> None:
    """As far as the system allows: FAT has no modes, and only root can give a file away."""
    if hasattr(os, "chown"):
        for user, group in ((-1, old.st_gid), (old.st_uid, -1)):
            with suppress(OSError):
                os.chown(path, user, group)
    with suppress(OSError):
        path.chmod(stat.S_IMODE(old.st_mode))


def _refuse_read_only(path: Path) -> None:
    if not (os.access(path, os.W_OK) and path.stat().st_mode & 0o222):
        raise InputError(f"Cannot write {path}: it is read-only. Name another file, or allow writing to it.")


def check_writable(path: Path) -> None:
    """Refuse an output path before long work is spent on it."""
    target = Path(os.path.realpath(path))
    with suppress(OSError):
        if _is_stream(path):
            return
        if target.is_file():
            _refuse_read_only(target)
        if not target.is_dir() and target.parent.is_dir() and os.access(target.parent, os.W_OK):
            return
    raise InputError(f"Cannot write {path}. Name a file in a folder that exists and that you may write to.")
