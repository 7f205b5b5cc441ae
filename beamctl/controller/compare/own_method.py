"""A user's own method: loading it, what it is given, and running it with each of its faults explained."""

import hashlib
import inspect
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from beamctl.controller.bench.opening.registry import import_file
from beamctl.controller.design.device import Device
from beamctl.controller.design.sector import Sector
from beamctl.controller.link import parts
from beamctl.controller.link.searching import Search
from beamctl.core.errors import InputError, NoLinkError
from beamctl.core.settings import did_you_mean
from beamctl.drivers.contract.words import Words, check_words, fixed_digital


class Setup:
    """All that a method is told. Its public names are part of beamctl's interface."""

    def __init__(self, device: Device, sector: Sector, readings: int, seed: int) -> None:
        self._device, self.array, self.sector, self.readings = device, device.array, sector, readings
        # A generator shows its seed, so it gets a digest of the one that drew the channel.
        digest = hashlib.sha256(f"a method's generator {seed}".encode()).digest()
        self.rng = np.random.default_rng(int.from_bytes(digest, "big"))

    def quantize(self, weights: ArrayLike) -> Words:
        """As `Bench.quantize`."""
        return parts.quantize(self._device, weights)

    def response(
        self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0.0, polarization: str | float | None = None
    ) -> np.ndarray:
        """As `Bench.response`."""
        return parts.response(self._device, azimuth_deg, elevation_deg, polarization)


@dataclass
class OwnMethod:
    """The class `name` in the file `path`, which is imported only where it runs."""

    path: Path
    name: str

    @classmethod
    def named(cls, text: str) -> "OwnMethod | None":
        """From `file.py:Class`. None if the text names no Python file."""
        file, _, name = (f"{text}:" if text.lower().endswith(".py") else text).rpartition(":")
        if not file.lower().endswith(".py"):
            return None
        if not (path := Path(file).expanduser()).is_file():
            raise InputError(f"{path} does not exist. A relative path starts at the current folder.")
        return cls(path, name)

    def search(self, device: Device, sector: Sector, readings: int, seed: int) -> Search[Words]:
        """It raises NoLinkError if the method does, and InputError for any fault of the method's."""
        kind, again = self._class, f" It happened with --seed {seed} --readings {readings}."
        with self._faults("__init__", again):
            method = kind(Setup(device, sector, readings, seed))
        for taken in range(readings + 1):
            with self._faults("ask", again):
                words = method.ask()
            if words is None:
                break
            if taken == readings:
                problem = f"asked for more than its {readings} readings. Return None after setup.readings"
                raise self._fault("ask", f"{self.name}.ask {problem}.{again}")
            self._check(device, words, "ask", again)
            level_dbm = (yield words).level_dbm
            with self._faults("tell", again):
                method.tell(level_dbm)
        with self._faults("words", again):
            best: Words = method.words
        self._check(device, best, "words", again)
        return best

    @cached_property
    def _file(self) -> Path:
        return self.path.resolve()

    @cached_property
    def _class(self) -> Any:
        # Last on the path: the method can import its neighbours, and they cannot shadow a library.
        sys.path.append(str(self._file.parent))
        try:
            module = import_file(self._file)
        except (Exception, SystemExit) as error:
            raise self._fault(None, f"it failed to load: {_described(error)}.", error) from None
        if not inspect.isclass(kind := getattr(module, self.name, None)):
            members = inspect.getmembers(module, inspect.isclass)
            names = [name for name, each in members if each.__module__ == module.__name__]
            raise InputError(
                f"Write {self.path}:Class, with one of that file's classes: "
                f"{', '.join(names) or 'it has none'}.{did_you_mean(self.name, names)}"
            )
        return kind

    @contextmanager
    def _faults(self, member: str, again: str) -> Iterator[None]:
        try:
            yield
        except NoLinkError:
            raise
        except (Exception, SystemExit) as error:
            problem = f"{self.name}.{member} failed: {_described(error)}."
            if self._line_of_error(error) is None:
                problem += " A method has __init__(setup), ask(), tell(level_dbm) and words."
            raise self._fault(member, problem + again, error) from None

    def _check(self, device: Device, words: object, member: str, again: str) -> None:
        if objection := _objection(device, words):
            raise self._fault(member, f"{self.name}.{member} gave {objection}{again}")

    def _fault(self, member: str | None, problem: str, error: BaseException | None = None) -> InputError:
        """It names the line that raised `error`, or else the one that defines `member` or its class."""
        line = (error and self._line_of_error(error)) or (member and self._line_of_member(member))
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {problem}")

    def _line_of_error(self, error: BaseException) -> int | None:
        places = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)]
        if isinstance(error, SyntaxError) and error.filename and error.lineno:
            places.append((error.filename, error.lineno))
        return next((line for file, line in reversed(places) if Path(file) == self._file), None)

    def _line_of_member(self, member: str) -> int | None:
        defined = getattr(self._class, member, None)
        for source in (getattr(defined, "fget", defined), self._class):
            if (inspect.isfunction(source) or inspect.isclass(source)) and (line := self._line_of(source)):
                return line
        return None

    def _line_of(self, source: Any) -> int | None:
        try:
            return inspect.getsourcelines(source)[1] if Path(inspect.getfile(source)) == self._file else None
        except (OSError, TypeError):
            return None


def _described(error: BaseException) -> str:
    text = error.msg if isinstance(error, SyntaxError) else str(error)
    return f"{type(error).__name__}: {text}".rstrip(".: ")


def _objection(device: Device, words: object) -> str | None:
    """What is wrong with a method's beam, as the end of a sentence."""
    remedy = "Make each beam with setup.quantize(weights)."
    if not isinstance(words, Words):
        return f"{'no beam' if words is None else f'{type(words).__name__} in place of Words'}. {remedy}"
    if not all(isinstance(part, np.ndarray) and part.dtype.kind in "biufc" for part in vars(words).values()):
        return f"Words whose parts are not all numpy arrays of numbers. {remedy}"
    try:
        if words.enabled.dtype != bool:
            raise ValueError("enabled must be booleans")
        check_words(device.array, words)
        if device.fixed_drive and not np.allclose(words.digital, fixed_digital(device.array)):
            raise ValueError("this board cannot set its drive level")
    except ValueError as error:
        return f"a beam that the array cannot play: {error}. {remedy}"
    objection = device.objection(words)
    return objection and f"a beam that is not allowed: {objection}"
