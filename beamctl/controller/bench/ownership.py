"""One process owns a board at a time."""

import contextlib
import getpass
import hashlib
import json
import os
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from beamctl.controller.config import Config
from beamctl.drivers.errors import HardwareError


def board_key(config: Config) -> str:
    """A file-name-safe identity for the board: its address if it has one, and otherwise its whole table."""
    address = config.board.options.get("address")
    if isinstance(address, str):
        address = address.removeprefix("ASRL").removesuffix("::INSTR")
        identity = os.path.realpath(address) if address.startswith("/") else address.lower()
    else:
        identity = json.dumps(config.board.model_dump(), sort_keys=True, default=str)
    return hashlib.sha256(identity.encode()).hexdigest()[:16]


def _lock_folder() -> Path:
    """A folder that all users share, so that a person at a terminal meets the daemon's lock."""
    shared = Path("/run/lock")
    return shared if os.access(shared, os.W_OK) else Path(tempfile.gettempdir())


@contextlib.contextmanager
def owning_board(config: Config) -> Iterator[None]:
    """Hold the board's lock, or say who does. The system frees it when a process dies."""
    lock_path = _lock_folder() / f"beamctl-{board_key(config)}.lock"
    owner_path = lock_path.with_suffix(".owner")
    lock = FileLock(lock_path, mode=0o666, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        try:
            owner = owner_path.read_text(encoding="utf-8")
        except OSError:
            owner = "another process"
        raise HardwareError(
            f"The board is in use by {owner}. Stop that process or, if it is the daemon, use --node URL."
        ) from None
    except OSError as error:
        raise HardwareError(
            f"Cannot lock the board: {error}. Remove that file, or run as its owner."
        ) from None
    try:
        with contextlib.suppress(OSError, KeyError):
            command = " ".join([Path(sys.argv[0]).name, *sys.argv[1:2]])
            owner_path.unlink(missing_ok=True)
            with owner_path.open("x", encoding="utf-8") as file:
                file.write(
                    f"process {os.getpid()} ({command}, user {getpass.getuser()}, since {time.ctime()})"
                )
        yield
    finally:
        with contextlib.suppress(OSError):
            owner_path.unlink()
        lock.release()
