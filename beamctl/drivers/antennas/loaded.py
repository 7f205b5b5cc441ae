"""Numbers that a configuration names by a path, and that are known by their contents once read."""

import base64
import hashlib
import zlib
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any, ClassVar, Self

import numpy as np

from beamctl.core.errors import InputError
from beamctl.core.limits import unfolded_limit

# Patterns computed for ideal elements repeat themselves, and may pack far better than real ones.
_IDEAL_PATTERN_BYTES = 128 * 2**20


class Loaded:
    """Equal to another with the same numbers, wherever its file was. It also serves as that file's path.

    A stored file that only has to recognize its array keeps the `digest` without the numbers.
    """

    TYPES: ClassVar[dict[str, str]]

    def __init__(self, source: str, digest: str | None = None, **arrays: np.ndarray) -> None:
        self.source = source
        self._arrays = {name: np.ascontiguousarray(arrays[name], self.TYPES[name]) for name in arrays}
        for values in self._arrays.values():
            values.flags.writeable = False
        self.digest = digest or self._digest()

    def _identity(self) -> list[np.ndarray]:
        """The numbers that decide whether two are the same."""
        return list(self._arrays.values())

    def _digest(self) -> str:
        digest = hashlib.sha256()
        for values in self._identity():
            digest.update(values.data)
        return digest.hexdigest()[:16]

    def _get(self, name: str) -> np.ndarray:
        if not self._arrays:
            raise InputError(
                f"This file only names {self.source}. Give the configuration that it was made with."
            )
        return self._arrays[name]

    def encode(self, whole: bool) -> dict[str, Any]:
        """Plain JSON values. `whole` adds the numbers: little-endian, deflated, in base 64."""
        encoded: dict[str, Any] = {"file": PurePath(self.source).name, "digest": self.digest}
        for name, values in self._arrays.items() if whole else ():
            packed = base64.b64encode(zlib.compress(values.data, 1)).decode()
            encoded[name] = {"shape": list(values.shape), "data": packed}
        return encoded

    @classmethod
    def decode(cls, encoded: Mapping[str, Any]) -> Self:
        """Raises ValueError on damage."""
        try:
            source, digest = str(encoded["file"]), str(encoded["digest"])
            if len(encoded) == 2:
                return cls(source, digest)
            arrays = {name: _unpack(encoded[name], kind) for name, kind in cls.TYPES.items()}
        except (KeyError, TypeError, zlib.error):
            raise ValueError("give the path of a file") from None
        whole = cls(source, None, **arrays)
        if whole.digest != digest:
            raise ValueError("the stored numbers are damaged. Restore a copy, or make the file again")
        return whole

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and other.digest == self.digest

    def __hash__(self) -> int:
        return hash(self.digest)

    def __fspath__(self) -> str:
        return self.source

    def __str__(self) -> str:
        return self.source

    def __repr__(self) -> str:
        return f"{PurePath(self.source).name} ({self.digest[:8]})"


def _unpack(packed: Mapping[str, Any], kind: str) -> np.ndarray:
    deflated, inflater = base64.b64decode(packed["data"]), zlib.decompressobj()
    data = inflater.decompress(deflated, max(unfolded_limit(len(deflated)), _IDEAL_PATTERN_BYTES))
    if inflater.unconsumed_tail:
        raise ValueError("the stored numbers unfold to far more than their size. Make the file again")
    return np.frombuffer(data, kind).reshape(packed["shape"])
