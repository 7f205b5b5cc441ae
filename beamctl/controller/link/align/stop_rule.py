"""When an alignment is good enough for a node, whose mast moves during a long one."""

from dataclasses import dataclass

from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.controller.link.align.answer import is_misfit
from beamctl.controller.link.align.blind_spot import BlindSpot

# Refining takes at least this many readings. With fewer, the fit's own estimate of its loss is not sound.
_FEWEST_READINGS = 4
# It takes at most this many. More would sharpen a beam that the mast has meanwhile moved away from.
_MOST_READINGS = 24
# It ends at this expected loss. A lower one lengthens the outage for a gain that tracking gets for nothing.
_LOSS_DB = 0.06
# Readings that are spare go to finding lesser paths, up to this many. More seldom find another.
_MOST_SPARE_READINGS = 40
# With more than this share of the power unexplained, the mast may be moving, and spare readings mislead.
_STILL_SHARE = 0.12


@dataclass(frozen=True)
class StopRule:
    """The search gives up after about `give_up_after` readings with no sign of a peer.

    Refining may go on for `spare_readings`, to find lesser paths. On a `calibrated` array, a misfit is
    several paths that add in power, and more readings would not mend it.
    Probes keep out of the `blind_spot`, so that the search finds a path that is not yet known.
    """

    give_up_after: int
    spare_readings: float = 0
    calibrated: bool = False
    blind_spot: BlindSpot | None = None

    def is_met(self, estimator: ChannelEstimator) -> bool:
        linear, refined = estimator.refit(), estimator.refined
        if refined < min(self.spare_readings, _MOST_SPARE_READINGS) and linear.scattered_share < _STILL_SHARE:
            return False
        if is_misfit(linear):
            return self.calibrated and refined >= _MOST_READINGS / 2
        return refined >= (_MOST_READINGS if linear.paths_loss_db > _LOSS_DB else _FEWEST_READINGS)
