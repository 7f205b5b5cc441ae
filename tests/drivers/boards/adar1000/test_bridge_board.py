from contextlib import closing, contextmanager

import numpy as np
import pytest

from beamctl.core.errors import HardwareError, InputError
from beamctl.drivers.boards.adar1000 import registers
from beamctl.drivers.boards.adar1000.bridge_board import Adar1000Board
from beamctl.drivers.boards.adar1000.channels import ChannelMap
from beamctl.drivers.boards.adar1000.options import Adar1000Options
from beamctl.drivers.contract.array import ArraySpec
from beamctl.drivers.contract.words import Words, fixed_digital
from beamctl.sim_hw.board import SimBoard
from beamctl.sim_hw.emulators.adar1000 import Adar1000Emulator
from beamctl.sim_hw.emulators.aperture import Aperture
from beamctl.sim_hw.emulators.server import Server
from tests.drivers.wires import LONG_TIMEOUT, SMALL, Witness, random_beams, same_beam

ANALOG = {"polarizations": 1, "rf_chains": 1, "phase_bits": 7}
STINGRAY = ArraySpec(rows=4, **ANALOG)
TAPERED = ArraySpec(columns=9, rows=2, **ANALOG | {"phase_bits": 5}, attenuator_bits=6, switches=True)
BIAS_REGISTERS = {*range(0x029, 0x02E), 0x030, *range(0x046, 0x04B)}


class Logged(Adar1000Emulator):
    """Keeps each transaction as hexadecimal."""

    def __init__(self, simulator, mode="rx"):
        super().__init__(Aperture(simulator), mode)
        self.log = []

    def transact(self, select, data):
        self.log.append(data.hex(" ").upper())
        return super().transact(select, data)


@contextmanager
def bridged(emulator, array, **options):
    with (
        Server(emulator, "pty") as server,
        closing(Adar1000Board(array, address=server.address, **LONG_TIMEOUT, **options)) as board,
    ):
        yield board


def beam(array, phase):
    phase = np.broadcast_to(phase, array.wired.shape)
    return Words(phase, 0 * phase, array.wired, fixed_digital(array))


def test_the_published_transmit_vector():
    emulator = Logged(SimBoard(STINGRAY), "tx")
    with bridged(emulator, STINGRAY, mode="tx") as board:
        board.apply(beam(STINGRAY, 16 * (np.arange(32) == 6)))
    start = emulator.log.index("20 24 36")
    assert emulator.log[start : start + 3] == ["20 24 36", "20 25 35", "20 1E FF"]
    assert "20 28 02" in emulator.log[start:] and "C0 0A 00" in emulator.log


def test_a_stored_channels_three_bytes_go_under_one_chip_select():
    emulator = Logged(SimBoard(STINGRAY))
    with bridged(emulator, STINGRAY, beam_ram=True) as board:
        board.store([beam(STINGRAY, 16)] * 6)
        board.select(5)
    assert "10 54 FF 10 55 36 10 56 35" in emulator.log and "00 3E 85" in emulator.log


def test_the_emulator_loses_a_stored_channel_whose_chip_select_rose():
    emulator = Logged(SimBoard(SMALL))
    use = ["00 38 23", "00 3E 85", "FF", "00 28 01"]
    for writes, phase_deg in (
        (["10 54 FF", "10 55 36", "10 56 35"], 0),
        (["10 54 FF 10 55 36 10 56 35"], 44),
    ):
        for transaction in writes + use:
            emulator.transact(0, bytes.fromhex(transaction))
        assert round(emulator.chips[0].channels("rx")[1][0]) == phase_deg


@pytest.mark.parametrize(
    ("step", "i", "q"),
    [
        (0, 0x3F, 0x20),
        (16, 0x36, 0x35),
        (32, 0x21, 0x3D),
        (33, 0x01, 0x3D),
        (64, 0x1F, 0x20),
        (65, 0x1F, 0x01),
        (73, 0x1C, 0x0D),
        (96, 0x01, 0x1D),
        (97, 0x21, 0x1D),
        (127, 0x3F, 0x01),
    ],
)
def test_phase_bytes_are_the_data_sheets(step, i, q):
    assert registers.phase_bytes(step) == (i, q)


def test_every_phase_turns_the_right_way_and_lies_near_its_nominal_angle():
    i, q = np.array([registers.phase_bytes(step) for step in range(128)]).T
    vectors = (i & 31) * np.where(i & 32, 1, -1) + 1j * (q & 31) * np.where(q & 32, 1, -1)
    assert np.abs(np.angle(vectors * np.exp(-2j * np.pi * np.arange(128) / 128), deg=True)).max() < 3.2
    assert (np.diff(np.unwrap(np.angle(vectors))) > 0).all()


@pytest.mark.parametrize("mode", ["rx", "tx"])
def test_gains_phases_and_switches_reach_five_chips_on_two_selects(mode):
    simulator, beams = SimBoard(TAPERED), random_beams(TAPERED, 122)
    with bridged(Logged(simulator, mode), TAPERED, mode=mode, beam_ram=True) as board:
        board.apply(beams[121])
        board.store(beams[:121])
        assert same_beam(simulator.words, beams[121])
        for index in (120, 0):
            board.select(index)
            assert same_beam(simulator.words, beams[index])
        board.apply(beams[7])
        assert same_beam(simulator.words, beams[7])
        board.off()
        assert simulator.words is None


def test_no_bias_is_written_unless_it_is_configured():
    emulator = Logged(SimBoard(SMALL), "tx")
    with bridged(emulator, SMALL, mode="tx") as board:
        board.apply(beam(SMALL, 1))
        board.off()
    assert all(chip.registers and BIAS_REGISTERS.isdisjoint(chip.registers) for chip in emulator.chips)


def test_configured_bias_is_written_and_comes_back_after_a_reset():
    emulator = Logged(SimBoard(SMALL), "tx")
    with bridged(
        emulator, SMALL, mode="tx", pa_bias_v=(-1.6, -4.8), lna_bias_v=(-0.8, -2), tr_switch="normal"
    ) as board:
        emulator.reset_chips()
        board.apply(beam(SMALL, 1))
    for chip in emulator.chips:
        assert [chip[each] for each in (0x02C, 0x049, 0x02D, 0x04A, 0x030, 0x031)] == [
            85,
            255,
            42,
            106,
            0x50,
            0x52,
        ]
    assert emulator.log.count("00 00 81") == 1


BIAS = {"mode": "tx", "pa_bias_v": (-1.6, -4.8), "lna_bias_v": (-0.8, -2)}


def gates_v(emulator):
    return [chip.gates_v and [round(volts, 1) for volts in chip.gates_v] for chip in emulator.chips]


def test_every_command_defines_the_gates_and_none_passes_through_0_v():
    class Watched(Logged):
        def transact(self, select, data):
            assert all(0 not in gates for gates in gates_v(self) if gates)
            return super().transact(select, data)

    emulator, resting = Watched(SimBoard(SMALL), "tx"), [[-4.8] * 4 + [-0.8]] * 2
    assert gates_v(emulator) == [None, None]
    with bridged(emulator, SMALL, **BIAS) as board:
        assert gates_v(emulator) == resting
        board.apply(beam(SMALL, 1))
        assert gates_v(emulator) == [[-1.6] * 4 + [-2]] * 2
        emulator.reset_chips()
        board.off()
        assert gates_v(emulator) == resting


def test_a_reset_that_ends_a_command_still_gets_the_bias_back():
    emulator = Logged(SimBoard(SMALL), "tx")
    with bridged(emulator, SMALL, **BIAS) as board:
        board.apply(beam(SMALL, 1))
        emulator.chips[1].reset()
        with pytest.raises(HardwareError, match="chip 1 has reset"):
            board.apply(beam(SMALL, 2))
    assert gates_v(emulator)[1] == [-4.8] * 4 + [-0.8]


def test_a_chip_on_its_bias_ram_passes_nothing():
    emulator = Logged(SimBoard(SMALL))
    with bridged(emulator, SMALL) as board:
        board.apply(beam(SMALL, 1))
    emulator.transact(0, bytes.fromhex("20 38 40"))
    assert [chip.channels("rx")[0][2] for chip in emulator.chips] == [True, False]


@pytest.mark.parametrize(
    ("new", "resets"), [([1], ["20"]), ([0], []), ([4, 5, 6, 7], ["00", "20", "40", "60"])]
)
def test_new_chips_do_not_reset_the_healthy_ones(new, resets):
    emulator = Logged(SimBoard(STINGRAY))
    with bridged(emulator, STINGRAY) as board:
        board.apply(beam(STINGRAY, 9))
    for number in new:
        emulator.chips[number].reset()
    emulator.log.clear()
    with bridged(emulator, STINGRAY):
        assert [entry[:2] for entry in emulator.log if entry.endswith(" 00 81")] == resets
        assert [n for n, chip in enumerate(emulator.chips) if not chip.channels("rx")[0][2]] == new


def test_opening_again_leaves_the_beam_on_the_air():
    simulator = SimBoard(SMALL)
    emulator = Logged(simulator)
    with bridged(emulator, SMALL) as board:
        board.apply(beam(SMALL, 9))
    with bridged(emulator, SMALL):
        assert same_beam(simulator.words, beam(SMALL, 9))


def test_chips_that_reset_behind_a_running_bridge_are_noticed():
    beams = random_beams(SMALL, 3)
    emulator = Logged(Witness(SMALL, beams))
    with bridged(emulator, SMALL, beam_ram=True) as board:
        board.store(beams)
        board.select(2)
        emulator.reset_chips()
        assert board.read_dbm() == -2


def test_a_missing_chip_is_named():
    with (
        pytest.raises(HardwareError, match=r"chip 1 \(select 0, address 3\) does not answer"),
        bridged(Logged(SimBoard(SMALL)), SMALL, chips=[(0, 0), (0, 3)]),
    ):
        pass


def test_without_read_back_nothing_is_read():
    simulator = SimBoard(SMALL)
    emulator = Logged(simulator)
    with bridged(emulator, SMALL, read_back=False, soft_reset=False) as board:
        board.apply(beam(SMALL, 9))
    assert same_beam(simulator.words, beam(SMALL, 9))
    assert all(entry < "80" and entry != "00 00 81" for entry in emulator.log)


@pytest.mark.parametrize(
    ("array", "options", "message"),
    [
        (ArraySpec(), {}, "one RF path"),
        (SMALL.model_copy(update={"phase_bits": 8}), {}, "7 phase bits"),
        (SMALL.model_copy(update={"attenuator_bits": 7}), {}, "span 63.5 dB"),
        (SMALL, {"gain_codes": [255, 200]}, "Give 1"),
        (SMALL, {"layout": "stingray"}, "columns = 8, rows = 4"),
        (SMALL, {"chips": [(0, 1), (0, 1)]}, "needs 2 chips"),
        (STINGRAY, {}, "has 1 chip selects, and these chips need 2"),
    ],
)
def test_what_the_chips_cannot_do_is_refused(array, options, message):
    with pytest.raises(InputError, match=message), bridged(Logged(SimBoard(SMALL)), array, **options):
        pass


def test_the_element_maps_of_the_phaser_and_the_stingray():
    phaser = ArraySpec(rows=1, **ANALOG)
    elements = ChannelMap(phaser, Adar1000Options(layout="phaser")).encode(beam(phaser, np.arange(1, 9)))
    assert elements.phase.tolist() == [[7, 8, 5, 6], [3, 4, 1, 2]]
    ports = ChannelMap(STINGRAY, Adar1000Options(layout="stingray")).encode(beam(STINGRAY, np.arange(32)))
    assert ports.phase[[0, 1, 7]].tolist() == [[1, 5, 4, 0], [3, 7, 6, 2], [27, 31, 30, 26]]
    own = ChannelMap(phaser, Adar1000Options(layout="phaser", port_map=range(8)))
    assert own.encode(beam(phaser, np.arange(8))).phase.ravel().tolist() == list(range(8))


def test_the_temperature_is_fresh_and_leaves_the_beam_alone():
    simulator = SimBoard(STINGRAY, temperature_c=40)
    with bridged(emulator := Logged(simulator), STINGRAY, code_at_25c=145, codes_per_c=0.8) as board:
        board.apply(beam(STINGRAY, np.arange(32)))
        before = simulator.words
        assert board.temperature_code() == 157 and "20 32 70" in emulator.log
        simulator.heat_to(70)
        assert board.temperature_c() == pytest.approx(70) and simulator.words == before
        emulator.chips[5].read = lambda register: registers.CONVERT_TEMPERATURE if register == 0x032 else 0xB5
        with pytest.raises(HardwareError, match="chip 5 does not finish"):
            board.temperature_code()
    with bridged(Logged(simulator), STINGRAY, read_back=False) as board:
        assert board.temperature_code() is None


@pytest.mark.parametrize("mode", ["tx", "rx"])
def test_the_emulator_can_give_each_side_its_own_errors(mode):
    simulator = SimBoard(STINGRAY, port_phase_error_deg=360)
    with bridged(Logged(simulator, None), STINGRAY, mode=mode) as board:
        board.apply(beam(STINGRAY, 0))
    expected = SimBoard(STINGRAY, port_phase_error_deg=360, mode=mode).truth().gains
    assert simulator.words and np.array_equal(simulator.truth().gains, expected)
