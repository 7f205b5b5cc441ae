from beamctl.calibration.meter.response import MeterResponse
from tests.support import HYBRID, sim_rig


def fresh_rig(array=HYBRID, response=None, **options):
    """A simulated rig that knows its meter to be fresh, and so spends nothing on testing it."""
    rig = sim_rig(array, response, **options)
    rig.adopt(MeterResponse())
    return rig
