"""The daemon's process: the order in which it starts and stops, its threads and its signals."""

import gc
import ipaddress
import itertools
import logging
import queue
import signal
import socket
import sys
import threading
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from pathlib import Path

import beamctl
from beamctl.controller.bench.opening.ownership import owning_board
from beamctl.controller.config.daemon import split_address
from beamctl.controller.config.file import Config
from beamctl.controller.daemon.reload import Reloader
from beamctl.controller.daemon.runtime.board_clock import BoardClock
from beamctl.controller.daemon.runtime.logs import daemon_logging
from beamctl.controller.daemon.runtime.service import Service
from beamctl.controller.daemon.runtime.systemd import notify
from beamctl.controller.daemon.web.access import Access, open_listener
from beamctl.controller.storage.applied_calibration import load_applied
from beamctl.core.errors import BeamctlError

# How long the control thread waits for the interpreter when another has it. Python's own is 5 ms.
_SWITCH_INTERVAL_S = 0.0002
_HEAD_START_S = 2.0
_STOP_WAIT_S = 8.0
_TICKS_A_SECOND = 5

_log = logging.getLogger(__name__)


class _Threads:
    """Threads that last as long as the process. The first to end, or a signal, ends the wait."""

    def __init__(self) -> None:
        self._endings: queue.SimpleQueue[None] = queue.SimpleQueue()
        self.error: BeamctlError | None = None
        self.on_signal: Callable[[], None] = lambda: None
        for number in (signal.SIGTERM, signal.SIGINT):
            signal.signal(number, self._signalled)
        self._hung_up = False
        if hasattr(signal, "SIGHUP"):
            signal.signal(signal.SIGHUP, lambda _number, _frame: setattr(self, "_hung_up", True))

    def _signalled(self, _number: int, _frame: object) -> None:
        self._endings.put(None)
        self.on_signal()

    @property
    def ending(self) -> bool:
        return not self._endings.empty()

    def start(self, name: str, run: Callable[[], None]) -> threading.Thread:
        def guarded() -> None:
            try:
                run()
            except BeamctlError as error:
                self.error = error
            except BaseException as error:
                _log.exception("The %s thread failed.", name)
                self.error = BeamctlError(f"The daemon met a bug ({error!r}). Its log has the details.")
            self._endings.put(None)

        thread = threading.Thread(target=guarded, name=name, daemon=True)
        thread.start()
        return thread

    def wait(self, on_second: Callable[[], None], on_hangup: Callable[[], None]) -> None:
        ticks = itertools.count()
        while True:
            with suppress(queue.Empty):
                return self._endings.get(timeout=1 / _TICKS_A_SECOND)
            if self._hung_up:
                self._hung_up = False
                on_hangup()
            if next(ticks) % _TICKS_A_SECOND == 0:
                on_second()


def serve(config: Config, listen: str | None = None, calibration: Path | None = None) -> None:
    """Hold the link until SIGTERM or Ctrl-C, and then close the drivers. Call it on the main thread.

    What is wrong with the configuration is raised at the start. A hardware fault is retried for ever.
    SIGHUP reloads the configuration.
    """
    threads, address = _Threads(), listen or config.daemon.listen
    access = Access(config.daemon)
    if config.board.driver != "sim":
        with owning_board(config):
            """If another process has the board, say who, rather than wait for it."""
    sys.setswitchinterval(_SWITCH_INTERVAL_S)
    with ExitStack() as stack:
        listener = stack.enter_context(open_listener(address, access.tokens.operator is not None))
        access.exposed = not ipaddress.ip_address(listener.getsockname()[0]).is_loopback
        clock = BoardClock()
        stack.enter_context(daemon_logging(config.daemon.log_format, access.secrets, clock.unix_now))
        service = Service(config, load_applied(config, calibration), clock)
        reloader = Reloader(service, access, calibration)
        # At once, even while the web server is imported: a board's clock does not wait for that.
        threads.on_signal = service.control.stop
        service.tell("started", f"beamctl {beamctl.__version__} started.")
        stack.callback(service.store.close)
        stack.callback(_stop_control, service, threads.start("control", service.control.run))
        # The last good beam, or else the first search, comes before the web server is even imported.
        service.control.stepped.wait(_HEAD_START_S)
        service.store.start()
        if not threads.ending:
            _start_web(stack, threads, service, listener, split_address(address)[0], access)
            stack.callback(service.control.stop)
        threads.wait(service.watch, reloader.start)
        notify("STOPPING=1")
    if threads.error:
        raise threads.error


def _start_web(
    stack: ExitStack,
    threads: _Threads,
    service: Service,
    listener: socket.socket,
    host: str,
    access: Access,
) -> None:
    from beamctl.controller.daemon.web.app import web_app
    from beamctl.controller.daemon.web.server import WebServer

    host = f"[{host}]" if ":" in host else host
    url = f"{'https' if access.tls else 'http'}://{host}:{listener.getsockname()[1]}"
    server = WebServer(web_app(service, access, host), listener, access.tls)
    stack.callback(threads.start("web", server.run).join, _STOP_WAIT_S)
    stack.callback(setattr, server, "should_exit", True)
    while not (server.started or threads.ending):
        time.sleep(0.01)
    # A full collection stops every thread. This leaves it little to walk.
    gc.freeze()
    _log.info("Serving %s, with state in %s.", url, service.store.path, extra={"fields": {"url": url}})
    notify("READY=1", wait_s=10.0)


def _stop_control(service: Service, thread: threading.Thread) -> None:
    service.control.stop()
    thread.join(_STOP_WAIT_S)
    if thread.is_alive():
        _log.warning("The control loop did not stop in %g s. Closing the drivers under it.", _STOP_WAIT_S)
        closing = threading.Thread(target=service.control.close_drivers, name="closing", daemon=True)
        closing.start()
        closing.join(_STOP_WAIT_S)
    service.tell("stopped", "Stopped.")
