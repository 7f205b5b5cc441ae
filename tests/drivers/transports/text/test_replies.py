import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from beamctl.drivers.transports.text.replies import matches, number_in

seeded = settings(derandomize=True, deadline=None, database=None)


@pytest.mark.parametrize(
    ("pattern", "line", "number"),
    [
        ("{level}", "-47.5", -47.5),
        ("{level}", "+4.75E+01", 47.5),
        ("RSSI: {level} dBm", "RSSI:   -47dBm", -47),
        ("* rssi={level},*", "seq=12 rssi=-47,snr=9", -47),
        ("*,{level},*", "12,-47,9", -47),
        ("+CSQ: {level},*", "+CSQ: 21,99", 21),
        ("[ch0] ({level})", "[ch0] (-3)", -3),
        ("*{level}", "level -47.5", -47.5),
        ("*{level}", "level 1.5.5", None),
        ("{level}*", "-47,5 dBm", None),
        ("*{level} dBm", "-47,5 dBm", None),
        ("{level}", "ERROR 3", None),
    ],
)
def test_levels(pattern, line, number):
    assert number_in(pattern, line) == number


def test_a_pattern_must_fit_the_whole_line():
    assert matches("OK", "OK") and matches("OK*", "OK 3") and not matches("OK", "NOT OK")


@seeded
@given(st.floats(-300, 300), st.sampled_from(["{:.0f}", "{:.2f}", "{:+.3e}"]), st.text("abc =:", max_size=9))
def test_a_wildcard_takes_no_part_of_the_number(level, style, text):
    assert number_in("*{level}*", text + style.format(level) + text) == float(style.format(level))


@seeded
@given(st.binary(max_size=40) | st.text("0123456789+-.eE,_ na", max_size=8).map(str.encode))
def test_arbitrary_bytes_give_their_own_number_or_none(data):
    line = data.decode("ascii", "replace")
    number = number_in("{level}", line)
    assert number is None or number == float(line)
