"""The simulator as the fixed-beam board that `[beams]` describes."""

import numpy as np

from beamctl.calibration.beams.beam_set import BeamSet
from beamctl.calibration.beams.charts import axis_pitches_deg
from beamctl.drivers.contract.array import ArraySpec

_SPAN_DEG = 45.0
_COLUMNS = (4, 32)
# An axis has this over its pitch in elements, which makes each beam about 1.35 pitches wide.
_ELEMENTS_DEG = 75.0


def simulated_aims_deg(beams: BeamSet) -> np.ndarray:
    """A direction for each index up to the highest. Those that the user does not know fan out in azimuth."""
    aims_deg = np.zeros((beams.indices.max() + 1, 2))
    aims_deg[:, 0] = np.linspace(-_SPAN_DEG, _SPAN_DEG, len(aims_deg))
    aims_deg[beams.indices[beams.aimed]] = beams.aims_deg[beams.aimed]
    return aims_deg


def simulated_array(beams: BeamSet, frequency: float) -> ArraySpec:
    """An analog array whose beams are somewhat wider than the angle between them."""
    aims_deg = simulated_aims_deg(beams)
    pitches_deg = axis_pitches_deg(BeamSet(np.arange(len(aims_deg)), aims_deg))
    counts = np.rint(_ELEMENTS_DEG / np.where(pitches_deg > 0, pitches_deg, _SPAN_DEG))
    counts = np.where(np.ptp(aims_deg, axis=0) > 0, np.clip(counts, *_COLUMNS), 2)
    return ArraySpec(
        columns=int(counts[0]), rows=int(counts[1]), polarizations=1, rf_chains=1, frequency=frequency
    )
