"""The process's stdout and stderr: any encoding will do, and `--json` has stdout to itself."""

import codecs
import io
import os
import sys
from typing import TextIO

_SPELLINGS = {
    "°": " deg",
    "±": "+/-",
    "×": "x",
    "²": "^2",
    "√": "sqrt ",
    "…": "...",
    "π": "pi",
    "ζ": "zeta",
    "σ": "sigma",
    "φ": "phi",
    "χ": "chi",
}
_SPELL_OUT = "beamctl-spell-out"
_STDOUT, _STDERR = 1, 2

_reserved: TextIO | None = None


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letters = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(letter) or ascii(letter)[1:-1] for letter in letters), error.end


def spell_out_missing_letters() -> None:
    """A pipe on Windows has a legacy code page, which lacks Greek."""
    codecs.register_error(_SPELL_OUT, _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=_SPELL_OUT)


def reserve_stdout() -> None:
    """From now on, what a driver, its C library or its child process prints goes to stderr."""
    global _reserved
    if sys.stdout and sys.stderr and sys.stdout is sys.__stdout__:
        _reserved = os.fdopen(os.dup(_STDOUT), "w", encoding="utf-8")
        os.dup2(_STDERR, _STDOUT)
        sys.stdout = sys.stderr


def real_stdout() -> TextIO:
    return _reserved or sys.stdout
