import pickle

import numpy as np
import pytest

from beamctl.controller.storage.tables.state_files import files_by_code
from beamctl.controller.storage.tables.state_table import read_states
from beamctl.core.errors import InputError
from beamctl.drivers.contract.array import ArraySpec

STATES = np.array([1, 0.5j, -0.6 - 0.8j, 0])


def folder(path, names):
    for name in names.split():
        (path / f"{name}.s2p").touch()
    return path


@pytest.mark.parametrize(
    ("names", "codes", "stray"),
    [
        ("code_0 code_4 code_6 thru_20260101", [0, 4, 6], "thru_20260101"),
        ("code_0 code_4 code_8", [0, 4], "code_8"),
        ("state_01_28GHz state_05_28GHz", [1, 5], None),
        ("ch1_State0x2_3.3V ch1_State0x7_3.3V", [2, 7], None),
        ("ps_0V ps_2V ps_4V", [0, 1, 2], None),
        ("-1.5V 500mV 1V5 10V", [0, 1, 2, 3], None),
        ("0deg 90deg 225deg", [0, 2, 5], None),
        ("ps1_0_28GHz ps1_3_28GHz cal", [0, 3], "cal.s2p"),
        ("1 2 3 4 5 6 7 8", list(range(8)), None),
    ],
)
def test_names_give_codes_and_strays_are_named(tmp_path, caplog, names, codes, stray):
    files = files_by_code(folder(tmp_path, names), 8)
    assert [files[code].stem for code in codes] == names.split()[: len(files)]
    assert stray in caplog.text if stray else not caplog.text


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("port_0 port_1 port_2", "a file for each 'port'"),
        ("Ch1 Ch2 Ch3", "a file for each 'ch'"),
        ("s_0 s_8 s_20", "do not say which state"),
        ("a_0_0 a_0_1 a_1_0", "do not say which state"),
        ("port1_state0 port2_state0", "the same state"),
        ("code0 code8 code16", "phase_bits to 5"),
    ],
)
def test_names_are_never_guessed_into_codes(tmp_path, names, message):
    with pytest.raises(InputError, match=message):
        files_by_code(folder(tmp_path, names), 8)


def test_touchstone_files_of_both_versions(tmp_path):
    array = ArraySpec(phase_bits=2)
    for code, state in enumerate(STATES[:2]):
        rows = (f"{ghz} 0.1 0 {state.real} {state.imag} 0.01 0 0.1 0\n" for ghz in (27, 29))
        (tmp_path / f"{code}.S2P").write_text("! a VNA\n# GHz S RI R 50\n" + "".join(rows), encoding="utf-16")
    (tmp_path / "2.ts").write_text(
        "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] 12_21\n"
        "[Number of Frequencies] 1\n[Network Data]\n28 0 0 0.01 0 -0.6 -0.8 0 0\n[End]\n"
    )
    assert read_states(tmp_path, array) == pytest.approx(STATES)
    for content in (b"", b"# GHz S RI R 50\n28 0 0 1\n", pickle.dumps(STATES, 0)):
        (tmp_path / "3.s2p").write_bytes(content)
        with pytest.raises(InputError, match=r"3\.s2p"):
            read_states(tmp_path, array)


def test_a_file_that_claims_thousands_of_ports_is_refused_unread(tmp_path):
    for code in (0, 1):
        (tmp_path / f"state_{code}.ts").write_text("[Version] 2.0\n[Number of Ports] 5000\n[Network Data]\n")
    with pytest.raises(InputError, match="claims 5000 ports"):
        read_states(tmp_path, ArraySpec(phase_bits=1))
