"""Pipes and pumps against `fluids`, quadrature and root finding."""

import fluids
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.polynomial.polynomial import polyval
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from network import Pipes, Pumps, trusted_rate
from network.equipment.centrifugal_pump import operate
from network.equipment.pipe import friction_times_reynolds, march, pressure_drop
from network.fluids.base import Mixture, Stream
from reservoir import CompressibleLiquid

HEAD = [70 * a for a in (19.37, -1.23e-2, 2.24e-5, -1.86e-8, 4.13e-12)]
PUMP = Pumps(np.array(HEAD)[:, None], np.array([trusted_rate(HEAD, 100)]), np.array([60.0]), np.array([0.5]))
OIL = CompressibleLiquid(850.0, 200.0, 1.2, 3e-4, 4.0, 2e-3)
WATER = CompressibleLiquid(1050.0, 200.0, 1.01, 4e-5, 0.5, 0.0)


@given(log_reynolds=st.floats(3.61, 8) | st.floats(-2, 3.3), roughness=st.floats(0, 0.05))
def test_friction_factor_matches_fluids(log_reynolds, roughness):
    reynolds = 10**log_reynolds
    expected = fluids.friction_factor(reynolds, roughness)
    assert friction_times_reynolds(reynolds, roughness) / reynolds == pytest.approx(expected, rel=1e-6)


def test_friction_rises_smoothly_through_the_transition():
    reynolds = np.linspace(1500, 4500, 3001)
    slope = np.diff(friction_times_reynolds(reynolds, 1e-3) * reynolds)
    assert slope.min() > 0
    assert np.abs(np.diff(slope) / slope[1:]).max() < 0.01


@pytest.mark.parametrize("rate", [5.0, 2000.0])
@pytest.mark.parametrize("rise", [-300.0, 0.0, 800.0])
def test_pressure_drop_matches_fluids(rate, rise):
    expected = fluids.one_phase_dP(900 * rate / 86400, 900, 3e-3, 0.1, 5e-5, 800) + 900 * 9.80665 * rise
    assert pressure_drop(Pipes(800.0, 0.1, rise, 5e-5), Mixture(rate, 900.0, 3e-3)) == pytest.approx(
        expected / 1e5, rel=1e-6
    )


def test_marching_integrates_a_compressible_column_both_ways():
    def gradient(_, bar):
        x, y = 3e-4 * (bar[0] - 200), (3e-4 - 2e-3) * (bar[0] - 200)
        density, viscosity = 850 / 1.2 * (1 + x + x * x / 2), 4e-3 * (1 + x + x * x / 2) / (1 + y + y * y / 2)
        return (
            -(fluids.one_phase_dP(850 * 900 / 86400, density, viscosity, 0.08, 5e-5) + density * 9.80665 * 2 / 3) / 1e5
        )

    pipe, stream = Pipes(3000.0, 0.08, 2000.0, 5e-5), Stream(OIL, WATER, 900.0, 0.0)
    outlet = solve_ivp(gradient, (0, 3000), [300.0], rtol=1e-9).y[0, -1]
    assert march(pipe, stream, jnp.array(300.0), 1.0) == pytest.approx(outlet, abs=5e-3)
    assert march(pipe, stream, jnp.array(outlet), -1.0) == pytest.approx(300, abs=5e-3)


@jax.jit
def pump_at(rate, rise):
    return jax.tree.map(lambda x: x[0], operate(PUMP, Mixture(jnp.full(1, rate), 900.0, 1e-3), jnp.full(1, rise)))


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


def test_a_curve_is_not_trusted_beyond_its_head():
    assert trusted_rate([10, 0, -1e-3], 200) == pytest.approx(98, abs=2)
