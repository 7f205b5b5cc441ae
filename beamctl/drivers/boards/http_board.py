"""The `http` board: any board behind a web server, described by request templates."""

from collections.abc import Callable, Iterable
from typing import Any

from pydantic import Field

from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words
from beamctl.drivers.transports.http.client import ATTEMPTS, Client
from beamctl.drivers.transports.http.options import HttpOptions, Requests
from beamctl.drivers.transports.http.radio import HttpRadio
from beamctl.drivers.transports.http.requests import Request, as_template, filled_request, parse_request
from beamctl.drivers.transports.recovery import Recovery
from beamctl.drivers.transports.text.options import Pattern
from beamctl.drivers.transports.text.replies import matches
from beamctl.drivers.transports.text.templates import Commands, TemplateOptions

_LONGEST_ACK = 512


class HttpBoardOptions(TemplateOptions, HttpOptions):
    beam: Requests = Field(default=(), description='The requests for a beam, as in "POST /beam [{phases}]"')
    select: Requests = Field(
        default=(), description='The requests for a fixed beam, as in "GET /setbeam?index={index}"'
    )
    off: Requests = Field(default=(), description="The requests that stop the array radiating")
    ack: Pattern | None = Field(
        default=None, description="What the body of each answer must be, with * for anything"
    )


class HttpBoard:
    """A board behind a web server, such as RouterOS or a lab's own, described by request templates."""

    Options = HttpBoardOptions
    fixed_drive = True

    def __init__(self, array: ArraySpec, **keys: Any) -> None:
        self._options = options = HttpBoardOptions(**keys)
        beam, select = (list(map(as_template, lines)) for lines in (options.beam, options.select))
        self._commands = Commands(array, options, beam, select)
        self._client = Client(options, [*options.beam, *options.select, *options.off, options.read or ""])
        self._radio = HttpRadio(self._client, options, options.read) if options.read else None
        self._recovery = Recovery(options.settle_s, ATTEMPTS)
        if options.off:
            self.off = lambda: self._recovery.stop(self._sender(map(parse_request, options.off)))

    def identify(self) -> str:
        return f"web server at {self._options.address}"

    def apply(self, words: Words) -> None:
        self._recovery.play(self._sender(map(filled_request, self._commands.for_words(words))))

    def select(self, index: int) -> None:
        self._recovery.play(self._sender(map(filled_request, self._commands.for_index(index))))

    def read_dbm(self) -> float | None:
        if self._radio is None:
            raise InputError(
                "This board has no request for the level. Set board.read, or add a [meter] table."
            )
        return self._recovery.measure(self._radio.read_dbm)

    def close(self) -> None:
        self._client.close()

    def _sender(self, requests: Iterable[Request]) -> Callable[[], None]:
        listed, ack = list(requests), self._options.ack

        def send() -> None:
            for request in listed:
                body = self._client.send(request)
                if ack is not None and not matches(ack, " ".join(body.split())[:_LONGEST_ACK]):
                    raise self._client.refusal(request, body, f"which does not fit {ack!r}. Check board.ack")

        return send
