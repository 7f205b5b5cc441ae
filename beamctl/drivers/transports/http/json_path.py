"""A path into JSON: keys, list indices and `key=value` choices between dots, as in `name=wlan60-1.rssi`."""

import re
from typing import Any

_STEP = re.compile(r"""\[\s*(?:"([^"]*)"|'([^']*)'|([^\]]*))\s*\]|([^.\[\]]+)""")


def steps(path: str) -> list[str]:
    """`$[0]["a.b"]` and the JSON pointer `/0/a.b` are read too."""
    if path.startswith("/"):
        return [step.replace("~1", "/").replace("~0", "~") for step in path[1:].split("/")]
    return ["".join(groups) for groups in _STEP.findall(path.removeprefix("$"))]


def value_at(document: Any, path: str) -> Any:
    """The value, or a LookupError that names the step that fails. A list of one needs no index."""
    for step in steps(path):
        is_index = re.fullmatch(r"-?[0-9]{1,9}", step) is not None
        if isinstance(document, list) and len(document) == 1 and not is_index and "=" not in step:
            (document,) = document
        if isinstance(document, dict) and step in document:
            document = document[step]
        elif isinstance(document, list) and is_index and -len(document) <= int(step) < len(document):
            document = document[int(step)]
        elif isinstance(document, list) and len(chosen := _chosen(document, step)) == 1:
            (document,) = chosen
        else:
            raise LookupError(step)
    return document


def _chosen(items: list[Any], step: str) -> list[Any]:
    key, _, value = step.partition("=")
    return [item for item in items if isinstance(item, dict) and key in item and str(item[key]) == value]
