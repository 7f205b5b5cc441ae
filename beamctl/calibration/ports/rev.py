"""The rotating element electric field vector method (REV): one port turns while the others stand still.

It is the baseline. A port is a small part of the whole field, so on a large array its swing is lost in
the meter's steps.
"""

import numpy as np


def rev_from_power(states: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Gains (ports,) from the `power` (ports, steps) read with each port at `states` (steps,).

    The other ports stand at `states[0]`. At least three states must differ.
    """
    design = np.column_stack([np.ones(len(states)), 2 * states.real, -2 * states.imag])
    _, real, imaginary = np.linalg.lstsq(design, power.T)[0]
    total = power[:, 0].mean()
    # With u a port's share of the whole field, its swing is u - |u|². The smaller root is taken.
    swing = (real + 1j * imaginary) * states[0] / total
    in_phase = 0.5 - np.sqrt(np.maximum(0.25 - swing.real - swing.imag**2, 0))
    return (in_phase + 1j * swing.imag) * np.sqrt(total) / states[0]


def rev_coherent(states: np.ndarray, iq: np.ndarray) -> np.ndarray:
    """The same from complex amplitudes (ports, steps), in which a port's gain is simply the slope."""
    return np.linalg.lstsq(np.column_stack([np.ones(len(states)), states]), iq.T)[0][1]
