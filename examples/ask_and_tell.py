"""Find a peer and hold the link from your own loop, with no beamctl driver: python ask_and_tell.py"""

import numpy as np

import beamctl

CONFIG = {"array": {"columns": 16, "rows": 1, "polarizations": 1, "rf_chains": 1, "phase_bits": 6}}


class MyRadio:
    """Your own stack goes here. This one has a peer at 20°, and its mast is knocked by 15° after 5 s."""

    def __init__(self) -> None:
        self.time_s = 0.0
        self.weights = np.zeros(16, complex)
        self.rng = np.random.default_rng(1)

    def play(self, words: beamctl.Words) -> None:
        self.weights = words.digital @ np.exp(2j * np.pi * words.phase / 2**6)

    def sleep(self, duration_s: float) -> None:
        self.time_s += duration_s

    def read_dbm(self) -> float:
        self.sleep(0.01)
        peer_rad = np.radians(20 if self.time_s < 5 else 35)
        field = self.weights @ np.exp(-1j * np.pi * np.arange(16) * np.sin(peer_rad))
        return float(-70 + 20 * np.log10(abs(field + self.rng.normal(0, 0.05, 2) @ [1, 1j])))


radio = MyRadio()

# Align once.
aligner = beamctl.Aligner(CONFIG, readings=24)
while (words := aligner.ask()) is not None:
    radio.play(words)
    aligner.tell(radio.read_dbm())
radio.play(aligner.words)
print(f"Aligned at {aligner.result['azimuth_deg']:.1f}° in {aligner.result['readings']} readings.")

# Or find the peer and stay on it.
keeper = beamctl.Keeper(CONFIG, clock=lambda: radio.time_s)
while radio.time_s < 10:
    radio.play(keeper.ask())
    radio.sleep(keeper.wait_s)
    keeper.tell(radio.read_dbm())
    for event in keeper.take_events():
        print(f"{event['time_s']:4.1f} s  {event['message']}")
print(f"The keeper is {keeper.status['state']} at {keeper.status['beam']['azimuth_deg']:.1f}°.")
