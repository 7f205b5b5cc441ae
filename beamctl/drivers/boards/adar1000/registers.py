"""The ADAR1000's SPI accesses as bytes. The map is that of the data sheet, as ADI's Linux driver uses it."""

from dataclasses import dataclass

INTERFACE = 0x000
SOFT_RESET, DATA_OUT_ON = 0x81, 0x18
SCRATCH_PAD = 0x00A
LOAD = 0x028
PA_BIAS_ON, PA_BIAS_OFF = 0x029, 0x046
LNA_BIAS_ON, LNA_BIAS_OFF = 0x02D, 0x04A
BIAS_CONTROL = 0x030
BIAS_FOLLOWS_TR, LNA_BIAS_OUT = 0x40, 0x10
SWITCH_CONTROL = 0x031
TR_DRIVER_ON, TR_DRIVER_INVERTED = 0x10, 0x80
ADC_CONTROL, ADC_OUTPUT = 0x032, 0x033
CONVERT_TEMPERATURE, CONVERSION_DONE = 0x70, 0x01  # The converter and its clock on, input 0, and start.
BIAS_CURRENTS = 0x034
MEMORY_CONTROL = 0x038
FROM_REGISTERS, FROM_BEAM_RAM = 0x60, 0x23  # Both bypass the bias RAM.
REGULATOR_TRIM = ((0x401, 0x02), (0x400, 0x55))
AMPLIFIERS_ON, FIRST_CHANNEL_ON = 0x07, 0x40
FETCH = 0x80
RAM_POSITIONS = 121

_READ = 0x8000
_POSITIVE = 0x20
_BIAS_STEP_V = -0.018824


@dataclass(frozen=True)
class SignalPath:
    """The registers of one direction, and its bits in LOAD and SWITCH_CONTROL."""

    gain: int
    phase: int
    enables: int
    position: int
    ram: int
    load: int
    switch: int


PATHS = {
    "rx": SignalPath(gain=0x010, phase=0x014, enables=0x02E, position=0x03D, ram=0x1000, load=1, switch=0x20),
    "tx": SignalPath(gain=0x01C, phase=0x020, enables=0x02F, position=0x041, ram=0x1800, load=2, switch=0x42),
}

# The vector modulator's magnitudes over half a turn; the other half has the same, with both signs changed.
# They are the data sheet's, and are not a rounded cosine and sine.
# fmt: off
_I = (
    31, 31, 31, 31, 31, 30, 30, 29, 29, 28, 28, 27, 26, 25, 24, 23,
    22, 21, 20, 19, 18, 16, 15, 14, 12, 11, 10,  8,  7,  5,  4,  2,
     1,  1,  3,  4,  6,  7,  8, 10, 11, 13, 14, 15, 17, 18, 19, 20,
    22, 23, 24, 25, 25, 26, 27, 28, 28, 29, 30, 30, 30, 31, 31, 31,
)
_Q = (
     0,  1,  3,  4,  6,  7,  8, 10, 11, 13, 14, 15, 16, 17, 19, 20,
    21, 22, 23, 24, 24, 25, 26, 26, 27, 28, 28, 28, 29, 29, 29, 29,
    29, 29, 29, 29, 29, 28, 28, 28, 27, 26, 26, 25, 24, 24, 23, 22,
    21, 20, 19, 17, 16, 15, 14, 13, 11, 10,  8,  7,  6,  4,  3,  1,
)
# fmt: on


def phase_bytes(step: int) -> tuple[int, int]:
    """The I and Q registers for a phase of `step` × 2.8125°. Each is a sign and a magnitude."""
    i_positive, q_positive = not 32 < step <= 96, step <= 64
    return _I[step % 64] | _POSITIVE * i_positive, _Q[step % 64] | _POSITIVE * q_positive


def bias_code(volts: float) -> int:
    return round(volts / _BIAS_STEP_V)


def write(chip: int, register: int, value: int) -> bytes:
    """One access to the chip whose address pins read `chip`."""
    if chip not in range(4):
        raise ValueError(f"an ADAR1000's address is 0 to 3, not {chip}")
    return (chip << 13 | register).to_bytes(2, "big") + bytes([value])


def read(chip: int, register: int) -> bytes:
    """The register's value is the last byte clocked in."""
    return write(chip, _READ | register, 0)


def set_channel(chip: int, path: SignalPath, channel: int, step: int, gain: int) -> list[bytes]:
    """Accesses that take effect at the next LOAD."""
    i, q = phase_bytes(step)
    phase = path.phase + 2 * channel
    return [write(chip, phase, i), write(chip, phase + 1, q), write(chip, path.gain + channel, gain)]


def store_channel(chip: int, path: SignalPath, position: int, channel: int, step: int, gain: int) -> bytes:
    """Three accesses to the beam RAM, which the chip takes only under one chip select."""
    start = path.ram + 16 * position + 4 * channel
    return b"".join(
        write(chip, start + place, value) for place, value in enumerate((gain, *phase_bytes(step)))
    )
