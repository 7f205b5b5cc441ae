import io
import struct
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamctl.drivers.meters.scpi import replies

seeded = settings(derandomize=True, deadline=None, database=None)
finite = st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8)
any_reply = st.binary().map(lambda data: data.decode("ascii", "replace")) | st.text("0123456789+-.,eE_ nainf")


def reader(data):
    stream = io.BytesIO(data)

    def read(count):
        if len(piece := stream.read(count)) < count:
            raise TimeoutError
        return piece

    return read


@seeded
@given(any_reply)
def test_any_reply_is_refused_or_read_as_written(reply):
    with suppress(ValueError):
        numbers = replies.parse_numbers(reply)
        assert not set(reply) & set("_nif")
        assert len(numbers) == reply.count(",") + 1
    with suppress(ValueError):
        assert replies.parse_integer(reply) == pytest.approx(float(reply.strip()))
    with suppress(ValueError):
        assert (replies.parse_error(reply) or "").isprintable()


@seeded
@given(finite, st.sampled_from(["{!r}", "{:+.17E}", " {:.17e}"]))
def test_numbers_survive_each_way_of_writing_them(values, form):
    assert replies.parse_numbers(",".join(map(form.format, values))).tolist() == values


@seeded
@given(st.sampled_from([b"", b"#", b"#1", b"#18", b"#2", b"#216", b"#9"]), st.binary(max_size=40))
def test_any_bytes_are_refused_or_a_block_of_the_stated_length(start, rest):
    data = start + rest
    try:
        numbers = replies.read_block(reader(data), "<f4")
    except (ValueError, TimeoutError):
        return
    assert 4 * numbers.size == int(data[2 : 2 + int(data[1:2])]) > 0


@seeded
@given(finite, st.integers(2, 9))
def test_a_block_survives_any_width_of_its_length(values, digits):
    block = f"#{digits}{8 * len(values):0{digits}}".encode() + struct.pack(f"<{len(values)}d", *values)
    assert replies.read_block(reader(block), "<f8").tolist() == values


@pytest.mark.parametrize("block", [b"#0abcdefgh", b"#9999999992", b"#2-8", b"#14abcd", b"-4.0"])
def test_a_malformed_block_is_refused_without_waiting_for_more(block):
    with pytest.raises(ValueError, match="block"):
        replies.read_block(reader(block), "<f8")


def test_the_error_queue_is_empty_only_at_code_zero():
    assert replies.parse_error('+0,"No error"') is None
    assert replies.parse_error('-113,"Undefined header"') == '-113,"Undefined header"'
