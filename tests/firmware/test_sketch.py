"""The Arduino sketch, built for an Uno and run in simavr."""

import os
import shutil
import subprocess
from contextlib import closing
from pathlib import Path

import pytest

from beamctl.drivers.transports.board_protocol.link import Link, LinkOptions
from beamctl.drivers.transports.board_protocol.spi import Transaction, transfer
from tests.drivers.wires import LONG_TIMEOUT
from tests.support import run, run_json, write_config

FIRMWARE = Path(__file__).parents[2] / "firmware" / "beamctl_board"
ARDUINO = Path("/usr/share/arduino/hardware/arduino/avr")
CORE, SPI = ARDUINO / "cores" / "arduino", ARDUINO / "libraries" / "SPI" / "src"
UNO = "-mmcu=atmega328p -DF_CPU=16000000L -DARDUINO=10807 -DARDUINO_AVR_UNO -DARDUINO_ARCH_AVR -Os"
RAM_BYTES, STACK_BYTES, FLASH_BYTES = 2048, 400, 32256

pytestmark = pytest.mark.skipif(
    not (
        shutil.which("gcc")
        and shutil.which("avr-g++")
        and CORE.is_dir()
        and Path("/usr/include/simavr").is_dir()
    ),
    reason="needs the packages gcc, gcc-avr, avr-libc, arduino-core-avr, libsimavr-dev and libelf-dev",
)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """A folder with the simulated Uno, the sketch as shipped, and the sketch with a detector on A0."""
    folder = tmp_path_factory.mktemp("sketch")
    flags = [*UNO.split(), "-ffunction-sections", "-fdata-sections"]
    flags += [f"-I{path}" for path in (CORE, SPI, ARDUINO / "variants" / "standard", FIRMWARE)]
    cpp = ["avr-g++", *flags, "-std=gnu++11", "-fno-exceptions", "-fno-threadsafe-statics"]

    def make(*command):
        subprocess.run(command, cwd=folder, check=True)

    in_c = [CORE / f"{name}.c" for name in ("wiring", "wiring_digital", "wiring_analog", "hooks")]
    in_cpp = [CORE / f"{name}.cpp" for name in ("main", "HardwareSerial", "HardwareSerial0", "Print", "abi")]
    make("avr-gcc", *flags, "-std=gnu11", "-c", *in_c, FIRMWARE / "beamctl_device.c")
    make(*cpp, "-c", *in_cpp, SPI / "SPI.cpp")
    shipped = (FIRMWARE / "beamctl_board.ino").read_text(encoding="utf-8")
    for name, text in {
        "shipped": shipped,
        "detector": shipped.replace("DETECTOR_PIN = -1", "DETECTOR_PIN = A0"),
    }.items():
        (folder / f"{name}.cpp").write_text(f"#include <Arduino.h>\n{text}", encoding="utf-8")
        make(*cpp, "-Wall", "-Werror", "-Wl,--gc-sections", f"{name}.cpp", *folder.glob("*.o"), "-o", name)
    make("gcc", "-O2", Path(__file__).with_name("uno.c"), "-lsimavr", "-lelf", "-lm", "-o", "uno")
    return folder


@pytest.fixture
def uno(built, tmp_path):
    """The serial port of the sketch that has a detector."""
    device_end, host_end = os.openpty()
    with (tmp_path / "log").open("w") as log:
        process = subprocess.Popen(
            [built / "uno", built / "detector"], stdin=device_end, stdout=device_end, stderr=log
        )
    yield os.ttyname(host_end)
    process.kill()
    process.wait()
    os.close(device_end)
    os.close(host_end)


@pytest.mark.parametrize("name", ["shipped", "detector"])
def test_it_fits_an_uno_with_room_for_its_stack(built, name):
    text, data, zeroed = map(
        int, subprocess.check_output(["avr-size", built / name]).splitlines()[1].split()[:3]
    )
    assert text + data <= FLASH_BYTES and data + zeroed <= RAM_BYTES - STACK_BYTES


@pytest.mark.slow
def test_doctor_align_and_off(uno, tmp_path):
    array = {"columns": 4, "rows": 4, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}
    config = write_config(
        tmp_path / "uno.toml", array=array, board={"driver": "serial", "address": uno, **LONG_TIMEOUT}
    )
    assert "Arduino (16 channels)" in run("doctor", "--config", config).stdout
    found = run_json("align", "--config", config)
    assert (found["azimuth_deg"], found["elevation_deg"]) == pytest.approx((25, 10), abs=1.5)
    assert (tmp_path / "log").read_text().split()[-1] == "on"
    run("off", "--config", config)
    assert (tmp_path / "log").read_text().split()[-1] == "off"


def test_it_bridges_to_spi(uno):
    with closing(Link(uno, LinkOptions(**LONG_TIMEOUT))) as link:
        data = bytes(range(200))
        assert transfer(link, [Transaction(1, data, read=True)]) == bytes(255 - byte for byte in data)
