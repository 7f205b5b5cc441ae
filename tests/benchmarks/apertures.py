"""What positions, patterns and protection cost in computing time and memory, beside a plain grid."""

import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np

from beamctl.calibration.aperture.geometry import spatial_frequency
from beamctl.controller.design.device import Device
from beamctl.controller.design.protect.settings import ProtectSettings
from beamctl.controller.design.sector import Sector
from beamctl.controller.link.align.procedure import align
from beamctl.controller.link.rig import Rig
from beamctl.drivers.antennas.pattern_table import write_pattern_table
from beamctl.drivers.contract.array import ArraySpec
from beamctl.sim_hw.board import SimBoard
from tests.antennas import Dipoles, grid_places, positioned, spiral_places, towards
from tests.support import ANALOG, HYBRID

KINDS = ("grid", "positions", "patterns")
# A spiral of this scale has a half-wave grid's area for each element.
AS_DENSE = 0.5 / np.sqrt(np.pi)


def write_patterns(path, columns, rows):
    """Crossed dipoles on a 5° grid, each with a gain and a phase of its own."""
    azimuths, elevations, rng = np.arange(-90, 91, 5), np.arange(-60, 61, 5), np.random.default_rng(0)
    lone = Dipoles(np.zeros((1, 2))).fields(azimuths[:, None], elevations)
    phases = np.exp(
        2j * np.pi * towards(azimuths[:, None], elevations)[..., :2] @ grid_places(columns, rows).T
    )
    fields = np.einsum("abgc,abe->geabc", lone, phases).reshape(-1, len(azimuths), len(elevations), 2)
    feeds = np.exp(rng.normal(0, 0.15, (len(fields), 2)) @ [1, 1j])
    write_pattern_table(path, azimuths, elevations, fields * feeds[:, None, None, None])


def described(kind, folder, columns, rows):
    if kind == "positions":
        return positioned(folder, spiral_places(columns * rows, AS_DENSE))
    return ArraySpec(
        columns=columns, rows=rows, patterns=folder / "patterns.csv" if kind == "patterns" else None
    )


def aligned(array, seed, readings):
    """CPU seconds outside the simulator, and the loss in dB."""
    rng = np.random.default_rng(seed)
    board = SimBoard(array, seed=seed, azimuth_deg=rng.uniform(-40, 40), elevation_deg=rng.uniform(-25, 25))
    simulating_s = [0.0]

    def timed(method):
        def call(*arguments):
            started = time.process_time()
            result = method(*arguments)
            simulating_s[0] += time.process_time() - started
            return result

        return call

    board.apply, board.read_dbm, started = timed(board.apply), timed(board.read_dbm), time.process_time()
    words = align(Rig(Device(array), board, board), Sector(), readings).words
    return time.process_time() - started - simulating_s[0], board.truth().loss_db(words)


def alone(kind, folder):
    """Run in a process of its own, so that its peak memory is its own."""
    started = time.process_time()
    array = described(kind, folder, 32, 32)
    loading_s = time.process_time() - started
    return loading_s, *aligned(array, 0, 96), peak_mb()


def peak_mb():
    status = Path("/proc/self/status")
    if status.exists():
        return int(status.read_text().partition("VmHWM:")[2].split()[0]) / 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def time_protection():
    protect = ProtectSettings(directions_deg=[(25, 0)])
    for label, array in (("8×8×2 analog", ANALOG), ("8×16×2 hybrid", HYBRID)):
        times_ms = []
        for device in (Device(array), Device(array, protect=protect)):
            psi = spatial_frequency(array, np.linspace(-10, 5, 200), 0)
            channels, started = device.aperture.channel(psi, [0.6, 0.8j]), time.process_time()
            for channel in channels:
                device.match(channel, quick=True)
            times_ms.append(1e3 * (time.process_time() - started) / len(channels))
        print(f"One beam, {label}: {times_ms[0]:.2f} ms, and {times_ms[1]:.2f} ms with a 40 dB null")


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_patterns(folder / "patterns.csv", 8, 16)
        arrays = [described(kind, folder, 8, 16) for kind in KINDS]
        aligned(arrays[0], 0, 48)  # Imports are not timed.
        runs = np.array([[aligned(array, seed, 48) for array in arrays] for seed in range(8)])
        for kind, (seconds, losses_db) in zip(KINDS, runs.transpose(1, 2, 0), strict=True):
            print(
                f"256 ports, {kind}: {seconds.mean():.2f} s, {seconds.mean() / runs[:, 0, 0].mean():.2f} "
                f"times the grid's (target 3), median loss {np.median(losses_db):.2f} dB"
            )
        time_protection()
        sys.stdout.flush()
        write_patterns(folder / "patterns.csv", 32, 32)
        for kind in KINDS:
            with ProcessPoolExecutor(1, get_context("spawn")) as pool:
                loading_s, seconds, loss_db, megabytes = pool.submit(alone, kind, folder).result()
            print(
                f"2,048 ports, {kind}: {loading_s:.1f} s to read, {seconds:.1f} s to align, "
                f"loss {loss_db:.2f} dB, {megabytes:.0f} MB (target 1500 MB)"
            )


if __name__ == "__main__":
    main()
