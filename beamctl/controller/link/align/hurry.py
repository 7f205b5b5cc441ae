"""When an alignment is good enough for a node, whose mast moves during a long one."""

from dataclasses import dataclass

from beamctl.calibration.paths.estimator import ChannelEstimator
from beamctl.controller.link.align.answer import is_misfit
from beamctl.controller.link.align.blind_spot import BlindSpot

# It refines for between so many readings, until the loss is this low. Dithers do the rest, slowly.
_FEWEST_READINGS, _MOST_READINGS, _LOSS_DB = 4, 24, 0.06
# With time to spare it goes on, unless so much is unexplained that the mast may be moving.
_LINGERING_READINGS, _STILL_SHARE = 40, 0.12


@dataclass(frozen=True)
class Hurry:
    """The search gives up after about `patience` readings with no sign of a peer.

    Refining may go on for `linger_s`, to find lesser paths. On a `plain` array, one that is known to be
    calibrated, a misfit is several paths that add in power, and more readings would not mend it.
    Probes keep out of the `blind_spot`, so that the search finds a path that is not yet known.
    """

    patience: int
    linger_s: float = 0.0
    plain: bool = False
    blind_spot: BlindSpot | None = None

    def will_do(self, estimator: ChannelEstimator, refined_s: float) -> bool:
        linear, refined = estimator.refit(), estimator.refined
        if (
            refined_s < self.linger_s
            and refined < _LINGERING_READINGS
            and linear.scattered_share < _STILL_SHARE
        ):
            return False
        if is_misfit(linear):
            return self.plain and refined >= _MOST_READINGS / 2
        return refined >= (_MOST_READINGS if linear.paths_loss_db > _LOSS_DB else _FEWEST_READINGS)
