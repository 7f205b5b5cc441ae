"""Requests as one line: a method, a path and perhaps a body, as in `POST /beam {"index": {index}}`."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass
from urllib.parse import quote_plus

_LINE = re.compile(r"(?:(GET|POST|PUT|PATCH|DELETE)\s+)?(/\S*)\s*(.*)", re.DOTALL | re.IGNORECASE)
_FIELD_OR_BRACE = re.compile(r"(\{[a-z_]+(?::[^{}\"]*)?\})|([{}])")
_CREDENTIAL = re.compile(r"\{(user|password|token)\}")


@dataclass(frozen=True)
class Request:
    method: str
    target: str
    body: str

    @property
    def label(self) -> str:
        """For messages: without the query and the body, where a key may have been typed."""
        return f"{self.method} {self.target.partition('?')[0]}"

    @property
    def is_json(self) -> bool:
        return self.body.startswith(("{", "[")) and not _CREDENTIAL.match(self.body)

    def content(self, credentials: Mapping[str, str]) -> bytes:
        """The body, with `{user}`, `{password}` and `{token}` filled in and escaped."""

        def escaped(field: re.Match[str]) -> str:
            value = credentials[field[1]]
            return json.dumps(value)[1:-1] if self.is_json else quote_plus(value)

        return _CREDENTIAL.sub(escaped, self.body).encode()


def parse_request(line: str) -> Request:
    if not (match := _LINE.fullmatch(line.strip())):
        raise ValueError('write a method, a path from /, and any body, such as "GET /setbeam?index={index}"')
    if _CREDENTIAL.search(match[2]):
        raise ValueError("a credential can stand in the body but not in the path, which servers log")
    return Request((match[1] or ("POST" if match[3] else "GET")).upper(), match[2], match[3])


def check_request(line: str) -> str:
    parse_request(line)
    return line


def credentials_in(line: str) -> set[str]:
    return set(_CREDENTIAL.findall(line))


def as_template(line: str) -> str:
    """A request for `str.format`, in which JSON's own braces are kept. `filled_request` reads the result."""

    def doubled(match: re.Match[str]) -> str:
        return f"{{{match[0]}}}" if _CREDENTIAL.match(match[0]) else match[1] or 2 * match[2]

    request = parse_request(line)
    return _FIELD_OR_BRACE.sub(doubled, "\n".join([request.method, request.target, request.body]))


def filled_request(text: str) -> Request:
    return Request(*text.split("\n", 2))
