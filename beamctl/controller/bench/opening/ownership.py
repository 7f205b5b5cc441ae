"""One process owns a board at a time."""

import contextlib
import getpass
import hashlib
import json
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from beamctl.controller.bench.opening.registry import driver_file
from beamctl.controller.config.file import Config
from beamctl.core.errors import HardwareError

_NETWORK = re.compile(r"(?i)(?:socket://|rfc2217://|TCPIP\d*::)(.+?)::?(\d+)(?:$|[/?]|::SOCKET)")


def board_key(config: Config) -> str:
    """A file-name-safe identity for the board, or for the boards that tile the array."""
    return _digest(" ".join(_identities(config)))


def _digest(identity: str) -> str:
    return hashlib.sha256(os.fsencode(identity)).hexdigest()[:16]


def _identities(config: Config) -> list[str]:
    """The address of each board or, for a driver that takes none, its whole table."""
    address = config.board.options.get("address")
    if address and isinstance(address, str | list | tuple):
        return [_plain_address(str(one)) for one in ([address] if isinstance(address, str) else address)]
    file = driver_file(config, "board")
    driver = f"{file[0].resolve()}:{file[1]}" if file else config.board.driver
    return [json.dumps([driver, config.board.options], sort_keys=True, default=str)]


def _plain_address(address: str) -> str:
    """The same text for each way that pyserial and VISA can spell one port."""
    address = address.strip()
    if network := _NETWORK.match(address):
        return f"{network[1].lower().replace('localhost', '127.0.0.1')}:{network[2]}"
    address = re.sub(r"(?i)^ASRL|::INSTR$|^\\\\\.\\", "", address)
    if address.startswith("/"):
        return os.path.realpath(address)
    return f"com{address}" if address.isdigit() else address.lower()


def _lock_folder() -> Path:
    """A folder that all users share, so that a person at a terminal meets the daemon's lock."""
    shared = Path("/run/lock")
    return shared if os.access(shared, os.W_OK) else Path(tempfile.gettempdir())


@contextlib.contextmanager
def owning_board(config: Config) -> Iterator[None]:
    """Hold each board's lock, or say who does. The system frees them when a process dies."""
    with contextlib.ExitStack() as stack:
        for identity in sorted(set(_identities(config))):
            stack.enter_context(_holding(_lock_folder() / f"beamctl-{_digest(identity)}.lock"))
        yield


@contextlib.contextmanager
def _holding(lock_path: Path) -> Iterator[None]:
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
            program = Path(sys.argv[0])
            name = program.parent.name if program.name == "__main__.py" else program.name
            command = " ".join([name, *sys.argv[1:2]])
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
