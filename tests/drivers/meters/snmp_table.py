"""A `pass_persist` helper for snmpd: it serves the objects of a JSON file, which is read for each request."""

import json
import sys
from pathlib import Path


def numbers(oid):
    return [int(part) for part in oid.strip(".").split(".")]


def answer(verb, oid):
    objects = json.loads(Path(sys.argv[1]).read_text())
    if verb == "getnext":
        oid = min((each for each in objects if numbers(each) > numbers(oid)), key=numbers, default=None)
    if oid not in objects:
        return "NONE"
    return f".{oid}\n{'string' if isinstance(objects[oid], str) else 'integer'}\n{objects[oid]}"


if __name__ == "__main__":
    while verb := input().strip():
        print("PONG" if verb == "PING" else answer(verb, input().strip(". ")), flush=True)
