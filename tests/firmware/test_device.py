"""The C device side, compiled for this machine."""

import os
import random
import shutil
import subprocess
import zlib
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np
import pytest

import beamctl
from beamctl.core.errors import HardwareError
from beamctl.drivers.boards.serial_board import SerialBoard
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.transports.board_protocol import frames
from beamctl.drivers.transports.board_protocol.frames import Frame
from beamctl.drivers.transports.board_protocol.link import Link, LinkOptions
from beamctl.drivers.transports.board_protocol.spi import Transaction, transfer
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.aperture import Aperture
from beamctl.sim_hw.emulators.serial_board import SerialBoardEmulator
from tests.drivers.wires import LONG_TIMEOUT, SMALL, random_beams
from tests.support import run, write_config

pytestmark = pytest.mark.skipif(not shutil.which("gcc"), reason="needs the gcc package")

ROOT = Path(__file__).parents[2]
FIRMWARE = ROOT / "firmware" / "beamctl_board"
HELLO = Frame(1, 0x01, b"abcd")


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path = tmp_path_factory.mktemp("firmware") / "board"
    flags = "-std=c99 -Wall -Wextra -pedantic -Werror"
    flags += " -fsanitize=undefined -fsanitize-undefined-trap-on-error"
    sources = [FIRMWARE / "beamctl_device.c", Path(__file__).with_name("host_board.c")]
    subprocess.run(
        ["gcc", *flags.split(), "-DBEAMCTL_MAX_PAYLOAD=600", "-I", FIRMWARE, *sources, "-o", path], check=True
    )
    return path


def command_line(program, array, digital=False):
    sizes = (array.ports, array.rf_chains, array.phase_bits, array.attenuator_bits)
    return [program, *(str(int(n)) for n in (*sizes, array.switches, array.wiring == "sub-array", digital))]


@contextmanager
def on_a_pty(program, array, log, digital=False):
    device_end, host_end = os.openpty()
    with log.open("w") as errors:
        process = subprocess.Popen(
            command_line(program, array, digital), stdin=device_end, stdout=device_end, stderr=errors
        )
    try:
        yield os.ttyname(host_end)
    finally:
        process.kill()
        process.wait()
        os.close(device_end)
        os.close(host_end)


def exchange(program, data):
    """The replies to these bytes, and what the firmware did."""
    done = subprocess.run(command_line(program, SMALL), input=data, capture_output=True, check=True)
    return [frames.decode(each) for each in done.stdout.split(b"\0")[:-1]], done.stderr.decode().splitlines()


@pytest.mark.parametrize(
    ("array", "digital"),
    [
        (SMALL, False),
        (ArraySpec(phase_bits=12, attenuator_bits=8, switches=True), True),
        (
            ArraySpec(columns=3, rows=1, wiring="sub-array", rf_chains=2, phase_bits=3, attenuator_bits=2),
            True,
        ),
    ],
)
def test_the_driver_plays_beams_through_a_pty(program, tmp_path, array, digital):
    beams, log = random_beams(array, 3, fixed_drive=not digital), tmp_path / "log"
    with (
        on_a_pty(program, array, log, digital) as port,
        closing(SerialBoard(array, address=port, **LONG_TIMEOUT)) as board,
    ):
        assert (board.fixed_drive, board.table_size) == (not digital, 4)
        board.apply(beams[0])
        board.store(beams)
        board.select(2)
        assert [board.read_stored_dbm(1), board.read_dbm(), board.read_dbm()] == [-1.25, -2.5, None]
        with pytest.raises(HardwareError, match="refused RSSI"):
            board.read_dbm()
        board.off()
    *latches, last = log.read_text().splitlines()
    assert last == "off"
    for line, words in zip(latches, (beams[0], beams[2], beams[1]), strict=True):
        fields = np.stack(
            [each[array.wired] for each in (words.phase, words.attenuation, words.enabled)], axis=1
        )
        expected = [*fields.ravel(), *(words.digital.view(float) if digital else [])]
        assert np.allclose(np.array(line.split()[1:], float), expected, rtol=1e-6, atol=0)


def test_spi_transactions_keep_their_boundaries(program, tmp_path):
    # Replies of these lengths put the end of a frame on each side of a full COBS block.
    runs = [Transaction(1, b"\x01" * length, read=True) for length in range(244, 256)]
    with (
        on_a_pty(program, SMALL, tmp_path / "log") as port,
        closing(Link(port, LinkOptions(**LONG_TIMEOUT))) as link,
    ):
        assert transfer(link, [Transaction(0, b"ab"), Transaction(1, b"\xff\x0f", read=True)]) == b"\x00\xf0"
        assert all(transfer(link, [run]) == b"\xfe" * len(run.data) for run in runs)
        assert transfer(link, runs) == b"\xfe" * sum(range(244, 256))
        with pytest.raises(HardwareError, match="refused SPI"):
            transfer(link, [Transaction(0, b"a"), Transaction(2, b"a")])
    done = (tmp_path / "log").read_text().splitlines()
    assert done == ["spi 0 2", "spi 1 2", *[f"spi 1 {length}" for length in range(244, 256)] * 2]


def test_a_partial_beam_is_not_latched_and_a_repeat_is_not_acted_on(program):
    latch = zlib.crc32(b"12345").to_bytes(4, "little")
    requests = [
        Frame(0, 0x02, b""),
        HELLO,
        Frame(2, 0x03, b"\0\0\0\x00123"),
        Frame(3, 0x04, latch),
        Frame(4, 0x03, b"\3\0\0\x0045"),
        *[Frame(5, 0x04, latch)] * 2,
    ]
    replies, done = exchange(program, b"".join(map(frames.encode, requests)))
    assert [reply.code for reply in replies] == [0x81, 0x80, 0x80, 0x84, 0x80, 0x80, 0x80]
    assert len(done) == 1


def test_the_firmware_and_the_emulator_agree_on_arbitrary_requests(program):
    rng, staged = random.Random(0), b"\1\2\3\4\5"
    checksum = zlib.crc32(staged).to_bytes(4, "little")
    data = b""
    for count in range(4000):
        number = rng.choice([0, 0, 1, 2, 3, 4, 5, 2**32 - 1]).to_bytes(4, "little")
        payload = rng.choice(
            [b"", number[:2], number + staged, checksum, number[:2] + checksum, rng.randbytes(5)]
        )
        request = frames.encode(
            Frame(count % 256, rng.choice([0, 1, 2, 3, 4, 5, 6, 7, 10, 11, 0x80]), payload)
        )
        noise = rng.choice([b""] * 8 + [rng.randbytes(9), b"\1" * 700])
        data += noise + request
    emulator = SerialBoardEmulator(
        Aperture(SimBoard(SMALL, fixed_drive=True)), table_size=4, longest_payload=600
    )
    expected = [frames.decode(reply[:-1]) for reply in emulator.receive(data)]

    def outline(replies):
        return [(reply.sequence, reply.code, reply.payload[:4]) for reply in replies]

    assert outline(exchange(program, data)[0]) == outline(expected)
    assert {reply.code for reply in expected} == {0x80, 0x81, 0x82, 0x83, 0x84}


def test_the_manuals_example_is_what_the_firmware_says(program):
    manual = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8").splitlines()
    sent, answered = (
        bytes.fromhex("".join(line[2:].split("#")[0] for line in manual if line.startswith(arrow)))
        for arrow in ("→ ", "← ")
    )
    done = subprocess.run(command_line(program, SMALL), input=sent, capture_output=True, check=True)
    assert done.stdout == answered
    assert done.stderr.split()[1::3] == [str(code).encode() for code in range(1, 9)]


@pytest.mark.slow
def test_an_exported_header_plays_the_words_that_steer_sends(program, tmp_path):
    keys = {
        "columns": 4,
        "rows": 2,
        "polarizations": 1,
        "rf_chains": 2,
        "phase_bits": 5,
        "attenuator_bits": 4,
    }
    wiring = {"port_map": [3, 1, 0, 2, 7, 5, 4, 6], "phase_sign": -1}
    chamber = {"channel": "chamber", "snr_db": 30, "port_phase_error_deg": 360}
    with beamctl.open_bench({"array": keys, "board": chamber | wiring}) as bench:
        bench.calibrate(out=tmp_path / "unit.json")
    (tmp_path / "beams.csv").write_text("beam,az_deg,el_deg,taper\n9,-25,10,\n4,30,0,taylor\n")
    with on_a_pty(program, ArraySpec(**keys), tmp_path / "log", digital=True) as port:
        board = {"driver": "serial", "address": port} | LONG_TIMEOUT | wiring
        write_config(tmp_path / "unit.toml", array=keys, board=board, calibration={"file": "unit.json"})
        for flags in (["--azimuth=-25", "--elevation", 10], ["--azimuth", 30, "--taper", "taylor"]):
            run("steer", "-c", "unit.toml", "--no-read", *flags, cwd=tmp_path)
    run(
        "export",
        "-c",
        "unit.toml",
        "--beams",
        "beams.csv",
        "--order",
        "board",
        "--out",
        "table.h",
        cwd=tmp_path,
    )
    sources = [FIRMWARE / "beamctl_device.c", Path(__file__).with_name("play_table.c")]
    flags = ["-std=c99", "-Wall", "-Werror", "-pedantic", "-I", FIRMWARE, "-I", tmp_path]
    subprocess.run(["gcc", *flags, *sources, "-o", tmp_path / "play"], check=True)
    played = subprocess.run(
        [tmp_path / "play"], capture_output=True, text=True, check=True
    ).stderr.splitlines()
    sent = (tmp_path / "log").read_text().splitlines()
    assert [line.split()[0] for line in played] == ["9", "4"]
    for from_header, from_steer in zip(played, sent, strict=True):
        numbers = np.array(from_header.split()[2:], float), np.array(from_steer.split()[1:], float)
        assert np.allclose(*numbers, rtol=0, atol=1e-7)
