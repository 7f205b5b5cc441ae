"""The messages of GNU Radio's ZeroMQ sinks: bare samples, or a header and stream tags before them.

The header is the magic number 0x5FF0, the version 1, a sample offset and a count of tags, little-endian.
A tag is an offset and three values in GNU Radio's PMT serialization, whose lengths are big-endian.
"""

import struct

_HEADER = struct.Struct("<3sQQ")
_MAGIC = b"\xf0\x5f\x01"
# Samples could begin with the magic number, but not also have so many zero bytes where the count is.
_MOST_TAGS = 2**16
_TAG_OFFSET_BYTES = 8
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM_VECTOR, _TUPLE = 2, 7, 8, 9, 10, 12
# True, false, int32, double, complex, null, uint64 and int64.
_FIXED_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_ITEM_BYTES = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


def sample_bytes(message: bytes) -> bytes:
    """The message without its header, or a ValueError if that is damaged."""
    if len(message) < _HEADER.size:
        return message
    magic, _, tags = _HEADER.unpack_from(message)
    if magic != _MAGIC or tags >= _MOST_TAGS:
        return message
    place = _HEADER.size
    try:
        for _ in range(tags):
            place = _after_values(message, place + _TAG_OFFSET_BYTES, 3)
        if place <= len(message):
            return message[place:]
    except (LookupError, struct.error):
        pass
    raise ValueError("stream tags that cannot be read")


def _after_values(data: bytes, place: int, count: int) -> int:
    while count:
        kind, place, count = data[place], place + 1, count - 1
        if kind == _SYMBOL:
            place += 2 + struct.unpack_from(">H", data, place)[0]
        elif kind in (_PAIR, _DICT):
            count += 2
        elif kind in (_VECTOR, _TUPLE):
            place, count = place + 4, count + struct.unpack_from(">I", data, place)[0]
        elif kind == _UNIFORM_VECTOR:
            item, length, padding = struct.unpack_from(">BIB", data, place)
            place += 6 + padding + length * _ITEM_BYTES[item & 0x7F]
        else:
            place += _FIXED_BYTES[kind]
    return place
