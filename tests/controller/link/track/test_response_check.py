import numpy as np

from beamctl.controller.link.track.response_check import ResponseCheck


def pairs_until_failure(dips_db, noise_db):
    check = ResponseCheck()
    for count, dip_db in enumerate(dips_db, 1):
        check.add(dip_db, 1.0, noise_db)
        if check.failed:
            return count
    return np.inf


def test_a_gale_in_the_first_pairs_does_not_condemn_the_meter():
    gales_db = 1 + 5 * np.random.default_rng(0).normal(size=(200, 30))
    assert min(pairs_until_failure(dips_db, 1.0) for dips_db in gales_db) == np.inf


def test_a_frozen_meter_is_condemned():
    assert pairs_until_failure(np.zeros(100), 0.3) < 20
