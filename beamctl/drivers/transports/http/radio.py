"""A level from a web server's reply."""

import json
from typing import Any

from beamctl.drivers.transports.http.client import Client, parse_json
from beamctl.drivers.transports.http.json_path import value_at
from beamctl.drivers.transports.http.options import HttpOptions
from beamctl.drivers.transports.http.requests import parse_request
from beamctl.drivers.transports.levels import Levels, mean_level_dbm
from beamctl.drivers.transports.text.replies import matches, number_in

_LONGEST_TEXT = 512
_DOWN = ("false", "no", "0", "down", "disconnected", "none", "", "[]", "{}")


class HttpRadio:
    """A null or an empty text where the level belongs means that nothing was heard."""

    def __init__(self, client: Client, options: HttpOptions, read: str) -> None:
        self._client, self._options, self._request = client, options, parse_request(read)
        self._levels = Levels(options, options.address, "silent_reply")
        self._patterns = [options.level_reply] if options.level_reply else ["{level}", "{level} dBm"]

    def read_dbm(self) -> float | None:
        return mean_level_dbm([self._read_once() for _ in range(self._options.averages)])

    def _read_once(self) -> float | None:
        options, body = self._options, self._client.send(self._request)
        document = parse_json(body) if options.level_path or options.connected_path else body
        if not self._is_connected(document):
            return None
        try:
            value = value_at(document, options.level_path)
        except LookupError as step:
            remedy = "Check level_path; if it is left out when there is no link, set connected_path"
            raise self._client.refusal(
                self._request, body, f"which has no {step.args[0]!r}. {remedy}"
            ) from None
        text = value.strip() if isinstance(value, str) else json.dumps(value)
        if (options.level_path and value in (None, "")) or matches(
            options.silent_reply, text[:_LONGEST_TEXT]
        ):
            return None
        numbers = [
            number
            for line in text.splitlines()
            for pattern in self._patterns
            if len(line) <= _LONGEST_TEXT and (number := number_in(pattern, line.strip())) is not None
        ]
        if len(numbers) != 1:
            raise self._client.refusal(
                self._request, text, "which is not one level. Check level_path and level_reply"
            )
        return self._levels.dbm(numbers[0], self._client.shown(text))

    def _is_connected(self, document: Any) -> bool:
        # A page that is not JSON at all, such as a login form, says nothing of the link.
        if self._options.connected_path is None or isinstance(document, str):
            return True
        try:
            return str(value_at(document, self._options.connected_path)).lower() not in _DOWN
        except LookupError:
            return self._has_level(document)

    def _has_level(self, document: Any) -> bool:
        try:
            value_at(document, self._options.level_path)
        except LookupError:
            return False
        return True
