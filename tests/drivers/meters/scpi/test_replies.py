import io
import re
import struct
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamctl.drivers.meters.scpi import replies
from beamctl.drivers.meters.scpi.profile import Profile
from beamctl.drivers.meters.scpi.results import parse_result

seeded = settings(derandomize=True, deadline=None, database=None)
finite = st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=8)
any_reply = st.binary().map(lambda data: data.decode("ascii", "replace")) | st.text("0123456789+-.,eE_ nainf")


def profile(**keys):
    return Profile(fetch="READ?", **keys)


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
        numbers = parse_result(reply, profile(unit="complex"))
        assert not set(reply) & set("_nif")
        assert len(numbers) == len(re.split("[,;]", reply.rstrip(",;")))
    with suppress(ValueError):
        whole = replies.parse_integer(reply)
        assert reply.startswith("#") or whole == pytest.approx(float(reply.replace(",", ".").strip(" ;")))
    with suppress(ValueError):
        assert (replies.parse_error(reply) or "").isprintable()


@seeded
@given(finite, st.sampled_from(["{!r}", "{:+.17E}", " {:.17e}"]))
def test_numbers_survive_each_way_of_writing_them(values, form):
    reply = ",".join(map(form.format, values))
    assert parse_result(reply, profile(unit="complex", decimal=".")).tolist() == values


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


@pytest.mark.parametrize(
    "reply",
    [
        '+0,"No error"',
        "0",
        "0 No error",
        "0:No Error",
        '0;"No error"',
        "NO ERROR",
        "Error 0: No error",
        '"No errors."',
    ],
)
def test_an_empty_error_queue_however_it_is_written(reply):
    assert replies.parse_error(reply) is None


@pytest.mark.parametrize("reply", ['-113,"Undefined header"', "-113 Undefined", "Undefined header", "12"])
def test_an_error_however_it_is_written(reply):
    assert replies.parse_error(reply) == reply


@pytest.mark.parametrize(
    ("query", "reply", "rest"),
    [
        ("CALC:MARK1:Y?", ":CALCULATE:MARKER1:Y -40", "-40"),
        ("FETC?", "FETCH:SCALAR:POWER=-40", "-40"),
        ("INIT;*OPC?", "*OPC 1", "1"),
        ("SYST:ERR?", ':SYST:ERR 0,"No error"', '0,"No error"'),
        ("CALC:MARK1:Y?", "MARKER 1", "MARKER 1"),
        ("MEAS?", "Measurement 1", "Measurement 1"),
        ("FETC?", "ERROR -40", "ERROR -40"),
        ("CALC:MARK1:Y?", "CALC:MARK1:X 1E9", "CALC:MARK1:X 1E9"),
    ],
)
def test_only_the_querys_own_header_is_dropped(query, reply, rest):
    assert replies.without_header(reply, query) == rest


@pytest.mark.parametrize(
    ("keys", "reply", "numbers"),
    [
        ({}, "-47.5 dBm", [-47.5]),
        ({}, "-47.5,dBm", [-47.5]),
        ({}, "-47.5,-127.5", [-47.5]),
        ({"unit": "W"}, "2.0e-2,0,0", [0.02]),
        ({"field": 2}, "OK,-47.5,2.8E10", [-47.5]),
        ({"field": 1, "decimal": "."}, "-47,5", [-47]),
        ({"decimal": ","}, "-4,75E+01", [-47.5]),
        ({"decimal": ",", "field": 2}, "2,8E10,-47,5", [-47.5]),
        ({"decimal": ",", "unit": "complex"}, "0,5;-0,25", [0.5, -0.25]),
    ],
)
def test_a_result_is_found_among_its_fields(keys, reply, numbers):
    assert parse_result(reply, profile(**keys)).tolist() == numbers


@pytest.mark.parametrize(
    ("keys", "reply", "remedy"),
    [
        ({}, "-47,5", "decimal comma"),
        ({}, "-47,5 dBm", "decimal comma"),
        ({"unit": "W", "field": 1}, "1,0e-07,0,0", "decimal comma"),
        ({"unit": "complex"}, "0,006,0,008", "decimal comma"),
        ({}, "1,-47.5", "field"),
        ({}, "+0.000E+00,-4.75E+01", "field"),
        ({}, "0.125,-47.5", "field"),
        ({"unit": "W"}, "0,1.0E-09", "field"),
        ({"field": 3}, "1,-47.5", "no field 3"),
        ({}, "-47.5,OVLD", "not a number"),
        ({}, ">-20", "not a number"),
    ],
)
def test_a_reply_that_could_be_read_two_ways_is_refused_and_shown(keys, reply, remedy):
    with pytest.raises(ValueError, match=f"{re.escape(repr(reply))}.*{remedy}"):
        parse_result(reply, profile(**keys))
