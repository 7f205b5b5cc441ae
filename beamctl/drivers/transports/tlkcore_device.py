"""One TMYTEK device through the vendor's tlkcore library, with its faults raised and its waits bounded."""

import logging
import sys
import threading
from concurrent.futures import Future, wait
from contextlib import redirect_stdout
from pathlib import Path
from queue import SimpleQueue
from types import ModuleType
from typing import Any

from beamctl.core.errors import HardwareError
from beamctl.core.extras import require
from beamctl.core.folders import state_folder


def load_tlkcore() -> ModuleType:
    """Importing it puts a Path on `sys.path`, where other libraries expect only text."""
    tlkcore = require("tlkcore", "bbox")
    sys.path[:] = [entry for entry in sys.path if isinstance(entry, str)]
    return tlkcore


def working_folder() -> Path:
    """Where the library keeps its logs, and looks for a unit's tables under `files`."""
    return state_folder() / "tlkcore"


class TlkcoreDevice:
    """The library's calls take no timeout, so they run on a thread of their own, one at a time."""

    def __init__(self, tlkcore: ModuleType, serial_number: str, timeout_s: float) -> None:
        self._ok, self._serial_number, self._timeout_s = tlkcore.RetCode.OK, serial_number, timeout_s
        self._service = _start_service(tlkcore)
        self._calls: SimpleQueue[tuple[Future[Any], str, tuple[Any, ...]] | None] = SimpleQueue()
        self._running = threading.Lock()
        threading.Thread(target=self._work, daemon=True).start()

    def connect(self, address: str, device_type: int) -> None:
        """Given both, the library scans nothing."""
        try:
            self.call("initDev", address, device_type)
        except BaseException:
            self.close()
            raise

    def call(self, method: str, *arguments: Any) -> Any:
        """The data that the service's method returns for this device."""
        outcome = self._submit(method, arguments)
        if not wait([outcome], self._timeout_s).done:
            outcome.cancel()
            problem = f"no answer in {self._timeout_s:g} s"
        elif error := outcome.exception():
            problem = f"{type(error).__name__}: {error}"
        elif (answer := outcome.result()).RetCode != self._ok:
            problem = f"{answer.RetCode}: {answer.RetMsg}"
        else:
            return answer.RetData
        raise HardwareError(
            f"{self._serial_number} failed in {method} ({problem}). Check its power and cable, "
            "board.address and board.serial_number, and that no other program has it open."
        )

    def close(self) -> None:
        """Release the device, without waiting behind a call that has hung."""
        busy = self._running.locked()
        released = self._submit("DeInitDev", ())
        self._calls.put(None)
        wait([released], 0 if busy else self._timeout_s)

    def _submit(self, method: str, arguments: tuple[Any, ...]) -> Future[Any]:
        outcome: Future[Any] = Future()
        self._calls.put((outcome, method, arguments))
        return outcome

    def _work(self) -> None:
        while call := self._calls.get():
            outcome, method, arguments = call
            if outcome.set_running_or_notify_cancel():
                try:
                    with self._running:
                        answer = getattr(self._service, method)(self._serial_number, *arguments)
                    outcome.set_result(answer)
                except Exception as error:
                    outcome.set_exception(error)


def _start_service(tlkcore: ModuleType) -> Any:
    """Starting prints on stdout, which --json needs, and takes over the root logger."""
    folder = working_folder()
    folder.mkdir(parents=True, exist_ok=True)
    root = logging.getLogger()
    handlers, level = root.handlers[:], root.level
    try:
        with redirect_stdout(sys.stderr):
            return tlkcore.TLKCoreService(working_root=str(folder))
    finally:
        root.handlers[:] = handlers
        root.setLevel(level)
