"""TOML as people type it: with Windows paths, and with the quotes and spaces of a word processor."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from beamctl.core.errors import InputError
from beamctl.core.limits import MAX_CONFIG_BYTES
from beamctl.core.textfiles import UNKNOWN_LETTER, read_text

_TOKEN = re.compile(
    r"""
      (?P<comment> \#[^\n]* )
    | "{3} (?:\\.|[^\\])*? "{3,5} | '{3} .*? '{3,5}
    | " (?P<folder> [A-Za-z]:\\ (?:[^"\n]*\\)? ) " (?=[ \t]*(?:\#|\n|\Z))
    | " (?P<straight> (?:\\[^\n]|[^"\\\n])* ) "
    | '[^'\n]*'
    | ["“”„«] (?P<curly> [^"“”»\n]* ) ["“”»]
    | ['‘’‚] (?P<literal> [^'‘’\n]* ) ['‘’]
    | [^\x00-\x7f]
    """,
    re.VERBOSE | re.DOTALL,
)
_TYPOGRAPHY = str.maketrans("\xa0\u2009\u202f\u3000−–", "    --", "\u200b\ufeff")
# From a drive, a dot, home or a server; or else up to a file's extension.
_PATH = re.compile(r"(?:[A-Za-z]:|\.{1,2}|~|\\\\[\w.$-]+)\\[^{}]*|[^{}]*\.[A-Za-z]\w{0,5}(?::\w+)?")
_DELIBERATE_ESCAPE = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}|\\U[0-9a-fA-F]{8}")
_REMEDIES = (
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case"),
    (r"=\s*[+-]?\d+,\d", "Write a decimal point, as in 0.5, or put a list in brackets, as in [6, 6]"),
    (r"=\s*[+-]?\.\d", "Write a zero before the point, as in 0.5"),
    (r'=\s*".*\\', "Put text that has backslashes in 'single quotes'"),
    (r"=\s*(#|$)", "Give the key a value, or remove the line"),
    (r"""^[^=]*=\s*[^\s"'\[{]""", 'Put text, and a frequency with its unit, in "quotes"'),
    ("", "Each line is [table], key = value, or a comment after #; check its quotes and brackets"),
)


def read_toml(path: Path) -> dict[str, Any]:
    """The file's tables, or an InputError that names the line."""
    text = _TOKEN.sub(lambda token: _mend(path, token), read_text(path, MAX_CONFIG_BYTES))
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}, {_explain(str(error), text.rstrip().split(chr(10)))}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{path} has a value too long or too deeply nested. Check that file.") from None


def _mend(path: Path, token: re.Match[str]) -> str:
    """What the writer meant by one token, in valid TOML on the same lines."""
    kind = token.lastgroup
    if kind == "comment":
        return ""
    if UNKNOWN_LETTER in token[0]:
        line = token.string.count("\n", 0, token.start()) + 1
        raise InputError(
            f"{path}, line {line}: a character is in an unknown code page. "
            "Save the file again, choosing the encoding UTF-8."
        )
    if kind is None:
        return token[0].translate(_TYPOGRAPHY) if len(token[0]) == 1 else token[0]
    if kind == "literal" or _is_windows_path(token[kind]):
        return json.dumps(token[kind], ensure_ascii=False)
    return f'"{token[kind]}"'


def _is_windows_path(text: str) -> bool:
    r"""Whether backslashes separate folders, as in C:\temp\new.csv. A command that ends a line is no path."""
    lone_backslash = "\\" in _DELIBERATE_ESCAPE.sub("", text)
    return lone_backslash and not text.endswith((r"\r", r"\n")) and bool(_PATH.fullmatch(text))


def _explain(error: str, lines: list[str]) -> str:
    """The line and its key, but not its value, which may be a secret."""
    problem, _, place = error.rpartition(" (at ")
    found = re.match(r"line (\d+)", place)
    line = min(int(found[1]), len(lines)) if found else len(lines)
    key = re.match(r"\s*([\w.-]+)\s*=", lines[line - 1])
    if re.search("overwrite|twice", problem):
        problem, remedy = "this is given twice", "Keep one"
    else:
        remedy = next(remedy for pattern, remedy in _REMEDIES if re.search(pattern, lines[line - 1]))
    return f"line {line}: {f'{key[1]}: ' if key else ''}{problem[:1].lower()}{problem[1:]}. {remedy}."
