"""A stand-in for libiio's contexts, under the real pyadi-iio. An unknown attribute is a KeyError."""

import errno
from collections import deque
from types import SimpleNamespace

import numpy as np
import pytest

try:
    import adi
    import iio
except (ImportError, OSError, AttributeError):
    adi = iio = None

needs_libiio = pytest.mark.skipif(adi is None, reason="needs the adi extra and the system package libiio0")

ADDRESS, PLUTO_ADDRESS = "ip:127.0.0.1", "ip:127.0.0.1:50901"
_CHIP_SETTINGS = (
    "bias_ctrl bias_enable bias_current_rx bias_current_rx_lna bias_current_tx bias_current_tx_drv "
    "lna_bias_on lna_bias_off lna_bias_out_enable sequencer_enable sw_drv_en_tr sw_drv_tr_state tr_source "
    "tr_spi rx_en rx_lna_enable rx_vga_enable rx_vm_enable rx_load_spi "
    "tx_en tx_drv_enable tx_vga_enable tx_vm_enable tx_load_spi"
)


class Attribute:
    def __init__(self, device, name, value):
        self.device, self.name, self.start, self.text = device, name, str(value), str(value)

    @property
    def value(self):
        return self.text

    @value.setter
    def value(self, text):
        if self.device.broken == self.name:
            raise OSError(errno.EIO, "Input/output error")
        self.text = text
        self.device.written(self.name)


class Device:
    """`channels` has each one's attributes by its (id, output). Writing the attribute `broken` fails."""

    def __init__(self, name, attrs=None, channels=None):
        self.name, self.broken, self.writes = name, None, []
        self.attrs = self._attributes(attrs or {})
        self.channels = [
            SimpleNamespace(id=id_, output=output, attrs=self._attributes(values))
            for (id_, output), values in (channels or {}).items()
        ]

    def find_channel(self, name, is_output=False):
        return next((each for each in self.channels if (each.id, each.output) == (name, is_output)), None)

    def written(self, name):
        self.writes.append(name)

    def __getitem__(self, name):
        return self.attrs[name].text

    def _attributes(self, values):
        return {name: Attribute(self, name, value) for name, value in values.items()}


class Adar1000(Device):
    """The Linux driver and its chip. Gains and phases count only once they are latched."""

    def __init__(self, label):
        settings = dict.fromkeys(_CHIP_SETTINGS.split(), 0) | {"beam_mem_enable": 1, "bias_mem_enable": 1}
        rx = {"attenuation": 0, "hardwaregain": 0, "phase": "0.000000", "powerdown": 1}
        tx = rx | {"pa_bias_on": 0, "pa_bias_off": 0}
        channels = {(f"voltage{n}", output): (rx, tx)[output] for n in range(4) for output in (False, True)}
        channels["temp0", False] = {"raw": 145}
        super().__init__("adar1000", settings | {"label": label}, channels)
        self.power_cycle()

    def power_cycle(self):
        for holder in (self, *self.channels):
            for attribute in holder.attrs.values():
                attribute.text = attribute.start
        self.latched = {"rx": [(0, 0)] * 4, "tx": [(0, 0)] * 4}

    def written(self, name):
        super().written(name)
        if name.endswith("_load_spi"):
            self.latched[name[:2]] = [self._staged(name[:2], n) for n in range(4)]

    def on_air(self, mode):
        """Each channel's phase index and gain register, or None if it is silent."""
        stages = ("en", "vga_enable", "vm_enable", "lna_enable" if mode == "rx" else "drv_enable")
        live = all(self[f"{mode}_{stage}"] == "1" for stage in stages)
        live &= self["beam_mem_enable"] == self["bias_mem_enable"] == "0"
        live &= self["tr_spi"] == str(int(mode == "tx"))
        return [
            setting if live and self.setting(mode, n, "powerdown") == "0" else None
            for n, setting in enumerate(self.latched[mode])
        ]

    def setting(self, mode, channel, name):
        return self.find_channel(f"voltage{channel}", mode == "tx").attrs[name].text

    def _staged(self, mode, channel):
        index = float(self.setting(mode, channel, "phase")) / 2.8125
        assert index in range(128), "the kernel does not wrap a phase, and rounds negative ones wrongly"
        code, attenuator_out = (int(self.setting(mode, channel, n)) for n in ("hardwaregain", "attenuation"))
        assert code in range(128)
        return int(index), code | attenuator_out << 7


def phaser_oscillator():
    ramp = {"ramp_mode": "continuous_sawtooth", "ramp_mode_available": "disabled continuous_sawtooth"}
    pins = ("VCTRL_1", "VCTRL_2", "TR", "RX_LOAD")
    return [
        Device("adf4159", channels={("altvoltage0", True): ramp | {"frequency": 0, "powerdown": 1}}),
        Device(
            "one-bit-adc-dac",
            channels={(f"voltage{n}", True): {"label": pin, "raw": 0} for n, pin in enumerate(pins)},
        ),
    ]


class Converter(Device):
    """A Pluto's sample stream. Its kernel buffers fill as soon as they are free, and then wait to be read.

    `signal(samples)` gives each receiver's samples, in counts.
    """

    def __init__(self, signal, receivers):
        super().__init__("cf-ad9361-lpc", channels={(f"voltage{n}", False): {} for n in range(2 * receivers)})
        self.signal, self.kernel_buffers = signal, 4
        for number, channel in enumerate(self.channels):
            channel.data_format = SimpleNamespace(is_signed=True, length=16, is_be=False)
            channel.read = lambda buffer, number=number: buffer.part(number)

    def set_kernel_buffers_count(self, count):
        self.kernel_buffers = count


class Buffer:
    def __init__(self, converter, samples, _cyclic):
        self.converter, self.samples = converter, samples
        self.queue = deque(converter.signal(samples) for _ in range(converter.kernel_buffers))

    def refill(self):
        self.data = self.queue.popleft()
        self.queue.append(self.converter.signal(self.samples))

    def part(self, number):
        samples = self.data[number // 2]
        return np.round(samples.imag if number % 2 else samples.real).clip(-2048, 2047).astype("i2").tobytes()


def pluto(signal, receivers=2):
    """The devices of a Pluto: its transceiver first."""
    receiver = {"gain_control_mode": "slow_attack", "hardwaregain": "71.000000 dB"}
    channels = {(f"voltage{n}", False): receiver for n in range(receivers)}
    channels["voltage0", False] = receiver | {"sampling_frequency": 30720000, "rf_bandwidth": 18000000}
    channels |= {("altvoltage0", True): {"frequency": 0}, ("out", False): {"voltage_filter_fir_en": 0}}
    channels |= {(f"voltage{n}", True): {"hardwaregain": "-10.000000 dB"} for n in range(receivers)}
    transceiver = Device("ad9361-phy", {"filter_fir_config": ""}, channels)
    return [transceiver, Converter(signal, receivers), Device("cf-ad9361-dds-core-lpc")]


class Kit:
    """A Phaser and its Pluto, with a source 25° to the left. The Pluto has spurs, and passes ±13 MHz."""

    ELEMENTS = np.array([7, 8, 5, 6, 3, 4, 1, 2])

    def __init__(self, source_hz):
        self.source_hz, self.amplitude, self.rng = source_hz, 100, np.random.default_rng(0)
        self.chips = [Adar1000("BEAM0"), Adar1000("BEAM1")]
        self.synthesizer, self.pins = phaser_oscillator()
        self.pluto = pluto(self.signal)

    def plug_in(self, monkeypatch):
        plug_in(monkeypatch, [*self.chips, self.synthesizer, self.pins], self.pluto)
        return self

    def halves(self):
        """What each half of the array gathers."""
        on_air = [channel for chip in self.chips for channel in chip.on_air("rx")]
        gains = [0 if channel is None else np.exp(2j * np.pi * channel[0] / 128) for channel in on_air]
        turns = 0.014 * self.source_hz / 299_792_458 * np.sin(np.radians(25)) * self.ELEMENTS
        return (np.exp(-2j * np.pi * turns) * gains).reshape(2, 4).sum(axis=1)

    def signal(self, samples):
        oscillator_hz = 4 * int(self.synthesizer.channels[0].attrs["frequency"].text)
        offset_hz = oscillator_hz - self.source_hz - tuned_hz(self.pluto)
        passed = self.amplitude / (1 + (offset_hz / 13e6) ** 16)
        turns = np.arange(samples)
        tone = passed * np.outer(self.halves(), np.exp(2j * np.pi * offset_hz / 30e6 * turns))
        return tone + 40 + 0.3 * np.exp(-1j * turns) + self.rng.normal(0, 3, (2, samples, 2)) @ [1, 1j]


def tuned_hz(pluto_devices):
    return int(pluto_devices[0].find_channel("altvoltage0", True).attrs["frequency"].text)


def plug_in(monkeypatch, devices, pluto_devices=()):
    """Have devices answer at ADDRESS and PLUTO_ADDRESS alone. Returns the timeouts that are then set."""
    timeouts_ms, answering = [], {ADDRESS: devices, PLUTO_ADDRESS: pluto_devices}

    class Context:
        set_timeout = timeouts_ms.append

        def __init__(self, address):
            if address not in answering:
                raise OSError(errno.ECONNREFUSED, "Connection refused")
            self.devices = answering[address]

        def find_device(self, name):
            return next((device for device in self.devices if device.name == name), None)

    monkeypatch.setattr(iio, "Context", Context)
    monkeypatch.setattr(iio, "Buffer", Buffer)
    monkeypatch.setattr(iio, "scan_contexts", lambda: pytest.fail("a driver scanned for devices"))
    return timeouts_ms
