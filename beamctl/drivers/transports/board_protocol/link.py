"""One board's end of the protocol: requests that are safe to repeat, and replies that cannot be confused."""

import os
import time
from contextlib import suppress
from typing import Literal

from pydantic import Field

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.transports.board_protocol import frames
from beamctl.drivers.transports.board_protocol.frames import Frame
from beamctl.drivers.transports.board_protocol.messages import (
    REFUSALS,
    Ability,
    Command,
    Greeting,
    Status,
    parse_greeting,
)
from beamctl.drivers.transports.recovery import BoardReset
from beamctl.drivers.transports.serial_port import PortFault, SerialOptions, SerialPort

RESETS_SURVIVED = 12
_NONCE_BYTES = 4


class LinkOptions(SerialOptions):
    data_bits: Literal[8] = Field(default=8, description="Frames need all eight data bits")
    retry_s: float = Field(default=0.25, gt=0, le=3600, description="Wait before a request is sent again")


class Link:
    """A greeted board. `request` raises BoardReset, once, when the board has restarted."""

    def __init__(self, address: str, options: LinkOptions) -> None:
        self.address, self._options = address, options
        self._port = SerialPort(address, options)
        self._sequence = 0
        self._in_step = self._silent = False
        self._sent_ahead: bytes | None = None
        try:
            self._port.open()
            self.greeting = self._greet()
        except BaseException:
            self.close()
            raise

    def request(self, command: Command, payload: bytes = b"", then: bytes | None = None) -> bytes:
        """The reply's payload. `then` is the payload with which this command is sure to be requested next.

        That request leaves as soon as this one is answered, so the line is busy while the caller works.
        """
        if not self._in_step and self._greet() != self.greeting:
            self._in_step = False
            raise HardwareError(f"The board at {self.address} has become another. Run the command again.")
        return self._exchange(command, payload, then=then)

    def read_dbm(self, index: int | None = None, then: int | None = None) -> float | None:
        """The level, after selecting the stored beam `index` if one is given. `then` is the next index."""
        if Ability.RSSI not in self.greeting.abilities:
            raise InputError(f"The board at {self.address} reads no level. Add a [meter] table.")
        reply = self.request(
            Command.RSSI,
            b"" if index is None else index.to_bytes(2, "little"),
            None if then is None else then.to_bytes(2, "little"),
        )
        if len(reply) not in (0, 2):
            raise HardwareError(
                f"The board at {self.address} sent a level of {len(reply)} bytes. Mend its firmware."
            )
        return int.from_bytes(reply, "little", signed=True) / 100 if reply else None

    def abandon(self) -> None:
        """Give up on a request that was sent ahead, so that its reply can answer no later one."""
        if self._sent_ahead is not None:
            self._sequence, self._sent_ahead = (self._sequence + 1) % 256, None

    def close(self) -> None:
        self._port.close()

    def _greet(self) -> Greeting:
        nonce = os.urandom(_NONCE_BYTES)
        try:
            return parse_greeting(self._exchange(Command.HELLO, nonce, echo=nonce))
        except ValueError as error:
            self._in_step = False
            raise HardwareError(
                f"The greeting from {self.address} is unusable: {error}. Match the firmware to this beamctl."
            ) from None

    def _exchange(
        self, command: Command, payload: bytes, echo: bytes = b"", then: bytes | None = None
    ) -> bytes:
        """The payload of the reply, after the `echo` that it must start with."""
        request = self._next_request(command, payload)
        if self._sent_ahead not in (None, request):
            self.abandon()
            request = self._next_request(command, payload)
        is_sent, self._sent_ahead = self._sent_ahead is not None, None
        self._sequence = (self._sequence + 1) % 256
        following = None if then is None else self._next_request(command, then)
        was_in_step, self._in_step = self._in_step, False
        reply = self._insist(request, echo, was_in_step, is_sent)
        if following and reply.code == Status.OK:
            # If the port has gone, that request finds out, as it does when it is lost on the way.
            self._sent_ahead = following
            with suppress(PortFault):
                self._port.write(following)
        if reply.code == Status.NOT_GREETED:
            raise BoardReset(f"The board at {self.address} has reset. Check its power supply.")
        self._in_step = True
        if reply.code != Status.OK:
            reason = REFUSALS.get(reply.code, f"status {reply.code:#x}. See the firmware's documentation")
            raise HardwareError(f"The board at {self.address} refused {command.name}: {reason}.")
        return reply.payload.removeprefix(echo)

    def _next_request(self, command: Command, payload: bytes) -> bytes:
        return frames.encode(Frame((self._sequence + 1) % 256, command, payload))

    def _insist(self, request: bytes, echo: bytes, line_is_clear: bool, is_sent: bool) -> Frame:
        """Send a request until it is answered. The board acts on it once, however often it arrives."""
        options = self._options
        sending_s = len(request) * options.byte_s
        # A board that has just timed out gets one try, so that putting back a beam adds no second timeout.
        wait_s = min(options.timeout_s, options.retry_s) if self._silent else options.timeout_s
        deadline = time.monotonic() + wait_s + sending_s
        fault: PortFault | None = None
        while (now := time.monotonic()) < deadline:
            resend_at = min(deadline, now + options.retry_s + sending_s)
            try:
                if not is_sent:
                    self._port.write(request if line_is_clear else frames.END + request)
                reply, fault = self._await_reply(echo, resend_at), None
            except PortFault as error:
                reply, fault = None, error
                time.sleep(max(0.0, resend_at - time.monotonic()))
            if reply is not None:
                self._silent = False
                return reply
            line_is_clear = is_sent = False
        self._silent = True
        raise fault or HardwareError(
            f"The board at {self.address} gave no valid reply within {options.timeout_s:g} s. "
            "Check its power and cable, that its firmware speaks beamctl's board protocol, "
            f"and that it runs at {options.baud} baud."
        )

    def _await_reply(self, echo: bytes, deadline: float) -> Frame | None:
        """The reply to the present request. Late replies, damaged ones and our own echo are passed over."""
        while (stuffed := self._port.read_until(frames.END, frames.LONGEST_FRAME, deadline)) is not None:
            frame = frames.decode(stuffed)
            if (
                frame
                and frame.sequence == self._sequence
                and frame.code >= Status.OK
                and frame.payload.startswith(echo)
            ):
                return frame
        return None
