"""Pipes of liquid against `fluids` and quadrature."""

import fluids
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from network import Pipes
from network.equipment.pipe import compute_single_phase_drop, friction_times_reynolds, traverse_pipe
from network.fluids.base import Mixture, OilWaterStream
from reservoir import CompressibleLiquid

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
    assert compute_single_phase_drop(Pipes(800.0, 0.1, rise, 5e-5), Mixture(rate, 900.0, 3e-3)) == pytest.approx(
        expected / 1e5, rel=1e-6
    )


def test_a_traverse_integrates_a_compressible_column_both_ways():
    def bar_per_metre(_, bar):
        x, y = 3e-4 * (bar[0] - 200), (3e-4 - 2e-3) * (bar[0] - 200)
        density, viscosity = 850 / 1.2 * (1 + x + x * x / 2), 4e-3 * (1 + x + x * x / 2) / (1 + y + y * y / 2)
        return (
            -(fluids.one_phase_dP(850 * 900 / 86400, density, viscosity, 0.08, 5e-5) + density * 9.80665 * 2 / 3) / 1e5
        )

    pipe, stream = Pipes(3000.0, 0.08, 2000.0, 5e-5), OilWaterStream(OIL, WATER, 900.0, 0.0)
    outlet = solve_ivp(bar_per_metre, (0, 3000), [300.0], rtol=1e-9).y[0, -1]
    assert traverse_pipe(pipe, stream, jnp.array(300.0), 1.0) == pytest.approx(outlet, abs=5e-3)
    assert traverse_pipe(pipe, stream, jnp.array(outlet), -1.0) == pytest.approx(300, abs=5e-3)
