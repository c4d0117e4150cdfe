"""The oil-water fluid system against hand-derived values."""

import jax
import numpy as np
import pytest

from reservoir import CompressibleLiquid, OilWater, ReservoirState, SaturationTable
from reservoir.properties.fluid_system import PhaseProperties

WATER = CompressibleLiquid(1000.0, 200.0, 1.0, 0.0, 0.5, 0.0)
OIL = CompressibleLiquid(800.0, 200.0, 1.25, 0.0, 2.0, 0.0)
TABLE = SaturationTable(*np.array([[0.0, 1], [0, 1], [1, 0], [2, 0]]))
FLUID = OilWater(WATER, OIL, TABLE)


def test_the_leaves_keep_the_order_that_checkpoints_hash():
    expected = [*WATER[:-1], *OIL[:-1], *TABLE[:4]]
    np.testing.assert_equal(jax.tree.leaves(FLUID), expected)


def test_mobilities_and_the_water_pressure():
    water, oil = jax.jit(OilWater.compute_phases)(FLUID, ReservoirState(200.0, 0.25))
    assert water.pressure == pytest.approx(200 - 1.5)
    assert water.mobility == pytest.approx(0.25 / (1.0 * 0.5))
    assert oil.mobility == pytest.approx(0.75 / (1.25 * 2.0))


def test_the_surface_volumes_are_those_of_the_phases_in_the_pores():
    phases = (PhaseProperties(200.0, 1.0, 0.0), PhaseProperties(200.0, 1 / 1.25, 0.0))
    volumes = FLUID.compute_surface_volumes(ReservoirState(200.0, 0.3), phases, 100.0)
    assert volumes == pytest.approx((30, 70 / 1.25))


def test_a_newton_update_is_chopped_and_keeps_the_saturation_physical():
    state = ReservoirState(np.array([100.0, 100.0]), np.array([0.5, 0.1]))
    change = (np.array([80.0, -5.0]), np.array([-0.6, 0.15]))
    updated, _ = jax.jit(OilWater.apply_newton_update)(FLUID, state, change, 1.0, None)
    np.testing.assert_allclose(updated.pressure, [70, 105])
    np.testing.assert_allclose(updated.saturation, [0.7, 0])
