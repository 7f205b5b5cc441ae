"""Ports that do not respond.

One port of hundreds moves a level by far less than an RSSI step, so all ports play patterns together.
"""

import numpy as np

from beamctl.calibration.ports.patterns import Patterns
from beamctl.calibration.ports.port_health import PortHealth, judge_ports
from beamctl.controller.design.device import Device
from beamctl.controller.link.beam_switch import BeamSwitch, phased_array_of
from beamctl.controller.link.doctor.verdict import Verdict
from beamctl.controller.link.rig import Reading, Rig, levels_dbm
from beamctl.core.limits import MAX_READINGS
from beamctl.drivers.contract.words import Words

_READINGS_A_PORT = (7, 14, 28)
_FEWEST_PORTS_BUDGETED = 16
# With this error in a port's gain, the readings that are left could not settle it.
_HOPELESS_ERROR = 0.45
_LONGEST_S = 300.0
_MOST_LISTED = 16
_RAISE_SIGNAL = "Raise the signal or average more, with the receiver at 45° slant in front of the array."


def check_ports(rig: Rig) -> Verdict:
    """Read patterns until every port is decided, or more readings would not help."""
    if hindrance := _hindrance(rig):
        return Verdict("unknown", f"Not checked: {hindrance}.")
    device, array = phased_array_of(rig.device), rig.array
    counts = sorted(
        {min(each * max(array.ports, _FEWEST_PORTS_BUDGETED), MAX_READINGS) for each in _READINGS_A_PORT}
    )
    patterns = Patterns(array.ports, device.response.states, counts[-1])
    readings: list[Reading] = []
    for count in counts:
        readings += [
            rig.measure(_words(device, patterns.codes(index))) for index in range(len(readings), count)
        ]
        health = judge_ports(patterns, levels_dbm(readings), array.polarizations)
        if health is None and count > counts[0]:
            break
        if health and not (health.undecided.any(axis=1) & (health.errors < _HOPELESS_ERROR)).any():
            break
    if health is None:
        return Verdict(
            "unknown", "The readings are too noisy or too clipped to tell ports apart.", _RAISE_SIGNAL
        )
    return _verdict(health)


def _hindrance(rig: Rig) -> str | None:
    if isinstance(rig.device, BeamSwitch):
        return "a board with fixed beams cannot play patterns of ports"
    if rig.device.protection:
        return "the patterns would reach the directions in [protect]"
    waits_s = (
        _READINGS_A_PORT[0] * rig.array.ports * (rig.meter_response.settle_s if rig.meter_response else 0.0)
    )
    if waits_s > _LONGEST_S:
        return f"with so slow a meter it would take {waits_s / 60:.0f} minutes or more"
    return None


def _words(device: Device, codes: np.ndarray) -> Words:
    """Every chain plays the same codes."""
    wired = device.array.wired
    return device.at_full_drive(Words(codes * wired, 0 * wired, wired, 1 / device.response.chains))


def _verdict(health: PortHealth) -> Verdict:
    doubtful = health.silent & health.faded[:, None]
    dead, undecided = np.flatnonzero(health.silent & ~doubtful), np.flatnonzero(health.undecided | doubtful)
    figures = {"dead_ports": dead.tolist(), "undecided_ports": undecided.tolist()}
    if not len(dead) + len(undecided):
        return Verdict("pass", f"All {health.alive.size} ports respond.", figures=figures)
    findings, remedies = [f"{health.alive.sum()} of {health.alive.size} ports respond."], []
    if len(dead):
        findings.append(f"No response from {_listed(dead)}.")
        remedies.append(
            "Check their cables, supplies and port_map. `beamctl calibrate` works around dead ports."
        )
    if doubtful.any():
        findings.append(f"Little arrives from {_listed(np.flatnonzero(doubtful))}, but the ports are uneven.")
        remedies.append(
            "A reflection can do that: move the receiver, and see whether the same ports are named."
        )
    if health.undecided.any():
        undetected = [name for name, row in zip("VH", health.undecided, strict=False) if row.all()]
        which = (
            f"the {' or '.join(undetected)} ports"
            if undetected
            else _listed(np.flatnonzero(health.undecided))
        )
        findings.append(f"The signal is too weak to judge {which}.")
        remedies.append(_RAISE_SIGNAL)
    return Verdict("fail" if len(dead) else "unknown", " ".join(findings), " ".join(remedies), figures)


def _listed(ports: np.ndarray) -> str:
    more = f" and {len(ports) - _MOST_LISTED} more" if len(ports) > _MOST_LISTED else ""
    return f"port{'s' * (len(ports) > 1)} {', '.join(map(str, ports[:_MOST_LISTED]))}{more}"
