"""The three-phase fluid system against hand-derived values, and its rules for a Newton update."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from reservoir import (
    CompressibleLiquid,
    LiveOil,
    OilWaterGas,
    ReservoirState,
    SaturationTable,
    StoneModel,
    TabulatedPvt,
)
from reservoir.properties import ComponentRates

# Rs is half the bubble point, and 1 / Bo is 1 - Rs / 500 + (p - 100) / 10000.
INVERSE_B = np.array([[1.0, 1.02], [0.8, 0.82]])
FLUID = OilWaterGas(
    water=CompressibleLiquid(1000.0, 200.0, 1.0, 0.0, 0.5, 0.0),
    oil=LiveOil(800.0, *np.array([[0.0, 100], [0, 200], [100, 300]]), INVERSE_B, INVERSE_B / 2),
    gas=TabulatedPvt(1.0, *np.array([[100.0, 200], [0.01, 0.005], [0.02, 0.02]])),
    saturation_table=SaturationTable(*np.array([[0.2, 1], [0, 1], [0.8, 0]]), None),
    gas_table=SaturationTable(*np.array([[0.0, 0.4, 0.8], [0, 0.5, 1], [0.8, 0, 0], [0, 1, 2]])),
)


def make_state(*values):
    return ReservoirState(*np.array(values, float)[:, None])


@pytest.mark.parametrize(
    ("stone_model", "expected"),
    [
        # Both oil curves are read 0.3 from their starts, and weighted by 0.2 of mobile water and 0.1 of gas.
        (None, (0.2 * 0.5 + 0.1 * 0.2) / 0.3),
        (StoneModel(0.8, 1.0), 0.625 / (0.75 * 0.875) * 0.6 * 0.6 / 0.8),
        (StoneModel(0.8, None), 0.8 * ((0.75 + 0.25) * (0.75 + 0.125) - 0.25 - 0.125)),
    ],
    ids=["default", "Stone I", "Stone II"],
)
def test_the_three_models_of_the_oil_relative_permeability(stone_model, expected):
    water, oil, gas = jax.jit(OilWaterGas.compute_phases)(
        FLUID._replace(stone_model=stone_model), make_state(150, 0.4, 0.1, 75)
    )
    assert oil.mobility == pytest.approx(expected * 0.855 / 2)
    assert water.mobility == pytest.approx(0.25 / 0.5)
    assert gas.pressure == pytest.approx(150.25)
    assert gas.mobility == pytest.approx(0.125 * 150.25 / 0.02)


def test_a_stream_keeps_the_gas_that_its_oil_can_dissolve():
    density = jax.jit(OilWaterGas.compute_stream_density)(FLUID, ComponentRates(1.0, 1.0, 80.0), (), 100.0)
    assert density == pytest.approx((1000 + 800 + 80) / (1 + 1 / 0.9 + 30 * 0.01))


@jax.jit
def update(state, change, limit):
    updated, _ = FLUID.apply_newton_update(FLUID.make_physical(state, limit), change, 1.0, limit)
    is_saturated = FLUID.find_saturated_cells(updated, limit)
    return updated, FLUID.assemble_state(FLUID.select_unknowns(updated, is_saturated), is_saturated, limit)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(seed=st.integers(0, 10**6))
def test_any_newton_update_leaves_a_physical_state_that_its_unknowns_describe(seed):
    random = np.random.default_rng(seed)
    state = ReservoirState(*random.uniform([50, -0.1, -0.5, -10], [300, 1.1, 1, 200], (100, 4)).T)
    limit = random.uniform(20, 200, 100)
    updated, assembled = update(state, tuple(random.normal(0, [50, 0.3, 0.3], (100, 3)).T), limit)
    pressure, water, gas, ratio = np.array(updated)
    saturated_ratio = np.minimum(pressure / 2, limit)
    assert min(water.min(), gas.min(), ratio.min(), (1 - water - gas).min()) >= -1e-15
    assert (ratio <= saturated_ratio + 1e-12).all()
    np.testing.assert_allclose(ratio[gas > 0], saturated_ratio[gas > 0])
    np.testing.assert_allclose(assembled, updated)
