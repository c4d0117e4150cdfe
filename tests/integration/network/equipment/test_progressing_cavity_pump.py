"""Progressing-cavity pumps, alone and beside centrifugal ones, against closed forms and finite differences."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers.support import central_difference

from network import CentrifugalPumps, PumpLimits, stack_pumps
from network.equipment.progressing_cavity_pump import ProgressingCavityPumps
from network.fluids.base import Mixture

PUMP = ProgressingCavityPumps(
    displacement=0.4,
    reference_speed=300.0,
    reference_frequency=60.0,
    rated_rise=180.0,
    rated_slip=30.0,
    friction_torque=100.0,
    drive_efficiency=0.8,
)
CENTRIFUGAL = CentrifugalPumps(np.array([2000.0, 0.0, -0.05]), 180.0, 60.0, 0.6)


@jax.jit
def operate(point):
    """Return the pump's state as a vector, for a rate, a viscosity in cP and a pressure rise."""
    rate, centipoise, rise = point
    return jnp.stack(PUMP.operate(Mixture(rate, 900.0, 1e-3 * centipoise), rise))


def test_the_rated_point_with_water_is_reproduced():
    assert PUMP.pressure_rise(Mixture(120.0 - 30.0, 1000.0, 1e-3), 60.0) == pytest.approx(180)


def test_an_operating_point_matches_a_hand_calculation():
    # At half the rated rise and 25 cP the slip is 30 / 2 / 5 = 3 m3/d, so 97 m3/d take 100 / 0.4 = 250 rpm, or 50 Hz.
    frequency, head, _, reference_rate, power, efficiency = operate(np.array([97.0, 25.0, 90.0]))
    displacing = 100 / 86400 * 90e5
    shaft = displacing + 100 * 250 * 2 * np.pi / 60
    assert frequency == pytest.approx(50)
    assert head == pytest.approx(90e5 / 1000 / 9.80665)
    assert reference_rate == pytest.approx(0.97 * 120)
    assert power == pytest.approx(shaft / 0.8 / 1000)
    assert efficiency == pytest.approx(0.97 * (displacing / shaft) * 0.8)


def test_a_pump_without_flow_takes_no_power():
    assert PUMP.operate(Mixture(0.0, 900.0, 1e-3), 100.0, 50.0).power == 0


def test_derivatives_match_finite_differences():
    point = np.array([70.0, 12.0, 130.0])
    differences = [central_difference(operate, point, direction, 1e-4) for direction in np.eye(3)]
    np.testing.assert_allclose(jax.jacrev(operate)(point).T, differences, rtol=1e-6, atol=1e-10)


@pytest.mark.parametrize("rate", [0.0, 80.0, 1e5])
@pytest.mark.parametrize("rise", [-5000.0, 0.0, 200.0])
def test_the_state_is_finite_and_the_frequency_rises_with_the_pressure_in_any_state(rate, rise):
    point = np.array([rate, 5.0, rise])
    jacobian = jax.jacrev(operate)(point)
    assert np.isfinite(operate(point)).all()
    assert np.isfinite(jacobian).all()
    assert jacobian[0, 2] > 0


def test_in_a_mixed_model_each_pump_follows_its_own_kind_and_operate_inverts_the_rise():
    pumps = [PUMP, CENTRIFUGAL, PUMP._replace(displacement=0.5)]
    mixed = stack_pumps(pumps)
    intake = Mixture(np.full(3, 80.0), 900.0, 4e-3)
    rises = jax.jit(mixed.pressure_rise)(intake, np.full(3, 45.0))
    # The slip is 30 / 180 / 2 m3/d for each bar, and the centrifugal pump runs at three quarters of its speed.
    centrifugal = (2000 * 0.75**2 - 0.05 * 80**2) * 900 * 9.80665 / 1e5
    assert np.asarray(rises) == pytest.approx([12 * (90 - 80), centrifugal, 12 * (112.5 - 80)])
    assert np.asarray(jax.jit(mixed.operate)(intake, rises).frequency) == pytest.approx([45, 45, 45])


def test_the_envelope_reaches_from_the_slowest_rate_with_water_to_the_fastest_without_slip():
    def limits(low, high):
        return np.array([low]), np.array([high])

    within = PumpLimits(limits(20, 80), limits(np.nan, np.nan), limits(0, PUMP.rated_head))
    envelope = stack_pumps([PUMP]).envelope(within, 5)
    assert envelope.curve_rate[[0, -1], 0] == pytest.approx([90, 120])
    assert envelope.outline_rate[::5, 0] == pytest.approx([40 - 30, 40, 160, 160])
    assert envelope.outline_head[::5, 0] == pytest.approx(PUMP.rated_head * np.array([1, 0, 0, 1]))
