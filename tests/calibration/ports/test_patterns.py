import numpy as np
import pytest

from beamctl.calibration.ports.patterns import Patterns
from beamctl.calibration.ports.rev import rev_coherent, rev_from_power
from beamctl.sim_hw.channel import complex_normal

UNEVEN = np.array([1, 0.8j, 0, -0.7 + 0.2j, 0.1 - 0.9j, 0, 0, 0])


@pytest.mark.parametrize(("ports", "runs"), [(2, 1), (36, 1), (36, 4), (200, 2)])
def test_the_fast_product_is_that_of_the_codes_played(ports, runs):
    rng, count = np.random.default_rng(0), 3 * ports + 1
    patterns = Patterns(ports, UNEVEN, count + 5, runs)
    dense = np.array(
        [UNEVEN[patterns.codes(i)] * patterns.turns(i).repeat(ports // runs) for i in range(count)]
    )
    gains, values = complex_normal(rng, ports), complex_normal(rng, count)
    assert dense.all(), "an unmeasured code was played"
    assert np.allclose(patterns.operator(count).matvec(gains), dense @ gains)
    assert np.allclose(patterns.operator(count).rmatvec(values), dense.conj().T @ values)


def test_rev_is_exact_without_noise():
    gains = np.exp(0.5j * np.random.default_rng(0).normal(size=12))
    states = np.exp(1j * np.array([0.3, 2.0, 4.5]))
    iq = states[0] * gains.sum() + np.outer(gains, states - states[0])
    assert np.allclose(rev_coherent(states, iq), gains)
    found = rev_from_power(states, np.abs(iq) ** 2)
    assert np.allclose(found * gains[0] / found[0], gains)
    assert np.allclose(np.abs(found), 1)
