"""The host's copy of a board's beam table, from which a board that has reset is reloaded."""

from collections.abc import Callable
from typing import Generic, TypeVar

from beamctl.core.errors import InputError

Beam = TypeVar("Beam")


class StoredBeams(Generic[Beam]):
    """Up to `size` beams in the board's own encoding, which `upload` writes to it."""

    def __init__(self, size: int, upload: Callable[[list[Beam]], None]) -> None:
        self._size, self._upload = size, upload
        self._beams: list[Beam] = []
        self._loaded = False

    def replace(self, beams: list[Beam]) -> None:
        if len(beams) > self._size:
            raise InputError(f"The board stores {self._size} beams, not {len(beams)}. Store fewer.")
        if beams != self._beams:
            self._beams, self._loaded = beams, False

    def load(self) -> None:
        if self._beams and not self._loaded:
            self._upload(self._beams)
            self._loaded = True

    def forget(self) -> None:
        self._loaded = False

    def player(
        self, index: int, recall: Callable[[int, Beam], None], send: Callable[[Beam], None]
    ) -> Callable[[], None]:
        """An action that plays the beam now at `index`, even once the table has been replaced."""
        beams = self._beams
        if not 0 <= index < len(beams):
            raise InputError(f"No beam is stored at index {index}. Store it first.")

        def play() -> None:
            if beams is self._beams:
                self.load()
                recall(index, beams[index])
            else:
                send(beams[index])

        return play
