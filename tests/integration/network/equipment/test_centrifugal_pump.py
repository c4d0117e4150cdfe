"""Centrifugal pumps against root finding."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.polynomial import polyval
from scipy.optimize import brentq

from network import CentrifugalPumps, find_runout
from network.fluids.base import Mixture

HEAD = [70 * a for a in (19.37, -1.23e-2, 2.24e-5, -1.86e-8, 4.13e-12)]
PUMP = CentrifugalPumps(np.array(HEAD)[:, None], np.array([find_runout(HEAD, 100)]), np.array([60.0]), np.array([0.5]))


@jax.jit
def pump_at(rate, rise):
    return jax.tree.map(lambda x: x[0], PUMP.operate(Mixture(jnp.full(1, rate), 900.0, 1e-3), jnp.full(1, rise)))


@given(rate=st.floats(0, 150), rise=st.floats(30, 400))
def test_pump_frequency_follows_the_affinity_laws(rate, rise):
    head = rise * 1e5 / 900 / 9.80665
    hertz = brentq(lambda f: (f / 60) ** 2 * polyval(rate * 60 / f, HEAD) - head, 20, 200, xtol=1e-12)
    state = pump_at(rate, rise)
    if rate * 60 / hertz < 300:
        assert (state.frequency, state.reference_rate) == pytest.approx((hertz, rate * 60 / hertz), rel=1e-9)
    assert (state.head, state.power) == pytest.approx((head, rise * 100 * rate / 86400 / 0.5))


@pytest.mark.parametrize("rate", [0.0, 1e-9, 80.0, 1e5])
@pytest.mark.parametrize("rise", [-500.0, 0.0, 1e-9, 200.0])
def test_pump_is_finite_and_points_the_right_way_in_any_state(rate, rise):
    state = pump_at(rate, rise)
    (by_rate, by_rise) = jax.jacrev(lambda x: jnp.stack(pump_at(*x)))(jnp.array([rate, rise])).T
    assert np.isfinite([state, by_rate, by_rise]).all()
    assert state.frequency > 0
    assert state.power >= 0
    assert by_rise[0] > 0
