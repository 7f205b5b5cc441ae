"""Reading objects from one SNMP agent through pysnmp, for callers that know nothing of asyncio."""

import asyncio
import re
import socket
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from beamctl.core.errors import HardwareError, InputError
from beamctl.core.extras import require
from beamctl.core.settings import FilePath, Settings
from beamctl.drivers.transports.credentials import hidden, read_secret

_ADDRESS = re.compile(r"(?:udp6?:(?://)?|snmp://)?(?:\[([0-9a-fA-F:.%\w]+)\]|([\w.-]+))(?::([0-9]{1,5}))?/?")
_PORT = 161
_SENDINGS = 3
_MOST_ROWS = 64
_NO_SUCH_NAME = 2
_SHORTEST_PASSWORD = 8
_AUTHENTICATION = {
    "md5": "USM_AUTH_HMAC96_MD5",
    "sha": "USM_AUTH_HMAC96_SHA",
    "sha224": "USM_AUTH_HMAC128_SHA224",
    "sha256": "USM_AUTH_HMAC192_SHA256",
    "sha384": "USM_AUTH_HMAC256_SHA384",
    "sha512": "USM_AUTH_HMAC384_SHA512",
}
_PRIVACY = {
    "des": "USM_PRIV_CBC56_DES",
    "aes": "USM_PRIV_CFB128_AES",
    "aes192": "USM_PRIV_CFB192_AES_BLUMENTHAL",
    "aes256": "USM_PRIV_CFB256_AES_BLUMENTHAL",
}


def _check_address(address: str) -> str:
    if not (match := _ADDRESS.fullmatch(address.strip())) or not 0 < int(match[3] or _PORT) < 2**16:
        raise ValueError('write a host and perhaps a port, such as "192.168.88.1" or "[fd00::1]:161"')
    return address.strip()


def _version_name(version: Any) -> str:
    name = str(version).strip().lower().removeprefix("v")
    return "2c" if name == "2" else name


Address = Annotated[str, AfterValidator(_check_address)]


class AgentOptions(Settings):
    address: Address = Field(description='The radio, such as "192.168.88.1" or "radio.example:161"')
    version: Annotated[Literal["1", "2c", "3"], BeforeValidator(_version_name)] | None = Field(
        default=None, description="SNMP's version; by default 2c with a community, and 3 with a user"
    )
    community_file: FilePath | None = Field(default=None, description="A file that holds the community")
    community_env: str | None = Field(
        default=None, description="An environment variable that holds it, in place of the file"
    )
    user: str | None = Field(default=None, min_length=1, max_length=32, description="The user, for v3")
    auth: Literal["md5", "sha", "sha224", "sha256", "sha384", "sha512"] = Field(
        default="sha", description="v3: how messages are authenticated"
    )
    password_file: FilePath | None = Field(default=None, description="A file with that password")
    password_env: str | None = Field(
        default=None, description="An environment variable that holds it, in place of the file"
    )
    privacy: Literal["des", "aes", "aes192", "aes256"] = Field(
        default="aes", description="v3: how messages are encrypted, if there is a privacy password"
    )
    privacy_password_file: FilePath | None = Field(default=None, description="A file with that password")
    privacy_password_env: str | None = Field(
        default=None, description="An environment variable that holds it, in place of the file"
    )
    timeout_s: float = Field(
        default=3.0,
        ge=0.3,
        le=600,
        description="The longest wait for an answer, during which the request is sent up to three times",
    )

    @model_validator(mode="after")
    def _check_version(self) -> Self:
        def has(name: str) -> bool:
            return getattr(self, f"{name}_file") is not None or getattr(self, f"{name}_env") is not None

        if has("community") == (self.user is not None):
            raise ValueError("give either community_file or community_env, for v1 and v2c; or user, for v3")
        if self.version and (self.version == "3") != (self.user is not None):
            raise ValueError("version 3 goes with user, and versions 1 and 2c with a community")
        if (has("password") and not self.user) or (has("privacy_password") and not has("password")):
            raise ValueError("a password needs user, and a privacy password needs password_file or _env too")
        return self


class Agents:
    """The agents that share one set of credentials. A value is text, or None if there is no such object.

    Each request has its own number, so a late answer cannot be taken for another's.
    """

    def __init__(self, options: AgentOptions) -> None:
        self._options = options
        self._secrets = [read_secret(options, name) for name in ("community", "password", "privacy_password")]
        self._snmp = require("pysnmp.hlapi.v3arch.asyncio", "snmp")
        self._identity = self._credentials(*self._secrets)
        self._targets: dict[str, tuple[Any, Any]] = {}
        # A loop on a thread of its own, as a notebook's thread already runs one.
        self._thread, self._loop = ThreadPoolExecutor(1, "snmp"), asyncio.new_event_loop()

    def get(self, address: str, oids: Sequence[str]) -> list[str | None]:
        """The values all come from one answer, so they are of one moment."""
        return [value for _, value in self._ask(address, self._snmp.get_cmd, oids)]

    def after(self, address: str, oid: str) -> str | None:
        """The agent's next object, if it has one."""
        ((found, value),) = self._ask(address, self._snmp.next_cmd, [oid])
        return None if value is None else found

    def rows(self, address: str, column: str) -> list[str]:
        """The indices of a column's first rows."""
        found: list[str] = []
        oid = column
        while len(found) < _MOST_ROWS:
            oid = self.after(address, oid) or ""
            if not oid.startswith(f"{column}.") or oid[len(column) + 1 :] in found:
                break
            found.append(oid[len(column) + 1 :])
        return found

    def shown(self, value: str) -> str:
        """A value, fit for a message."""
        return hidden(value, *self._secrets)[:120]

    def close(self) -> None:
        if not self._loop.is_closed():
            self._thread.submit(self._loop.run_until_complete, self._hang_up(*self._targets)).result()
            self._thread.shutdown()
            self._loop.close()

    def _credentials(self, community: str | None, password: str | None, privacy_password: str | None) -> Any:
        snmp, options = self._snmp, self._options
        if community == "":
            raise InputError("The community is empty. Put it in the file or the variable.")
        if community is not None:
            return snmp.CommunityData(
                "beamctl", community.encode(), mpModel=0 if options.version == "1" else 1
            )
        if any(each is not None and len(each) < _SHORTEST_PASSWORD for each in (password, privacy_password)):
            raise InputError(
                f"An SNMP v3 password has {_SHORTEST_PASSWORD} characters or more. Copy it again."
            )
        if privacy_password:
            require("cryptography", "snmp")
        return snmp.UsmUserData(
            options.user,
            password and password.encode(),
            privacy_password and privacy_password.encode(),
            getattr(snmp, _AUTHENTICATION[options.auth] if password else "USM_AUTH_NONE"),
            getattr(snmp, _PRIVACY[options.privacy] if privacy_password else "USM_PRIV_NONE"),
        )

    def _ask(self, address: str, command: Any, oids: Sequence[str]) -> list[tuple[str, str | None]]:
        def work() -> Any:
            return self._loop.run_until_complete(self._request(address, command, oids))

        failure, status, place, answers = self._thread.submit(work).result()
        if not failure and status == _NO_SUCH_NAME and 1 <= (place := int(place)) <= len(oids):
            # Version 1 refuses a whole request for one absent object, so the others are asked for again.
            others = [*oids[: place - 1], *oids[place:]]
            found = self._ask(address, command, others) if others else []
            return [*found[: place - 1], (oids[place - 1], None), *found[place - 1 :]]
        if failure or status:
            raise self._fault(address, str(failure or status.prettyPrint()))
        asked = [str(oid) for oid, _ in answers]
        if len(asked) != len(oids) or (command is self._snmp.get_cmd and asked != list(oids)):
            raise self._fault(address, "it answered for other objects")
        absent = (self._snmp.NoSuchObject, self._snmp.NoSuchInstance, self._snmp.EndOfMibView)
        return [
            (str(oid), None if isinstance(value, absent) else value.prettyPrint()) for oid, value in answers
        ]

    async def _request(self, address: str, command: Any, oids: Sequence[str]) -> Any:
        snmp = self._snmp
        is_known = address in self._targets
        if not is_known:
            self._targets[address] = (await self._target(address), snmp.SnmpEngine())
        target, engine = self._targets[address]
        objects = [snmp.ObjectType(snmp.ObjectIdentity(oid)) for oid in oids]
        answer = await command(engine, self._identity, target, snmp.ContextData(), *objects, lookupMib=False)
        if answer[0]:
            await self._hang_up(address)
            if is_known and self._options.user:
                # A v3 agent that has restarted may have another identity and clock, to be discovered anew.
                return await self._request(address, command, oids)
        return answer

    async def _target(self, address: str) -> Any:
        match = _ADDRESS.fullmatch(address)
        assert match
        try:
            found = socket.getaddrinfo(match[1] or match[2], int(match[3] or _PORT), type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise HardwareError(f"{address} cannot be found ({error}). Check the address.") from None
        family, *_, place = min(found, key=lambda each: each[0] != socket.AF_INET)
        kind = self._snmp.UdpTransportTarget if family == socket.AF_INET else self._snmp.Udp6TransportTarget
        return await kind.create(place[:2], self._options.timeout_s / _SENDINGS, _SENDINGS - 1)

    async def _hang_up(self, *addresses: str) -> None:
        for address in addresses:
            self._targets.pop(address)[1].close_dispatcher()
        others = asyncio.all_tasks() - {asyncio.current_task()}
        await asyncio.gather(*(task for task in others if task.cancelling()), return_exceptions=True)
        await asyncio.sleep(0)

    def _fault(self, address: str, cause: str) -> HardwareError:
        keys = "user, auth, privacy and the passwords" if self._options.user else "the community"
        if "timeout" in cause.lower():
            is_default = not (self._options.user or self._options.version)
            return HardwareError(
                f"{address} gave no SNMP answer within {self._options.timeout_s:g} s. Check the address, "
                f"that SNMP is on, and {keys}: a radio ignores wrong ones."
                + ' An older one may need version = "1".'
                * is_default
            )
        return HardwareError(
            f"{address} refused an SNMP request ({hidden(cause, *self._secrets)}). Check {keys}."
        )
