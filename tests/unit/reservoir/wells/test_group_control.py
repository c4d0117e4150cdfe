"""The division of a group's target against hand-derived shares."""

import jax
import numpy as np
import pytest

from reservoir import ControlMode, GroupTargets
from reservoir.properties import ComponentFractions
from reservoir.wells.group_control import WellCapacity, allocate_group_targets

allocate = jax.jit(allocate_group_targets, compiler_options={"xla_backend_optimization_level": 0})


@pytest.mark.parametrize(
    ("measure", "capacities", "expected"),
    [
        pytest.param(ControlMode.LIQUID, [500, 500, 500], [50, 100, 150], id="by guide rates"),
        pytest.param(ControlMode.LIQUID, [500, 500, 60], [80, 160, 60], id="the others make up for a weak well"),
        pytest.param(ControlMode.OIL, [500, 500, 500], [100, 200, 300], id="an oil target at half water"),
    ],
)
def test_a_target_of_300_is_shared(measure, capacities, expected):
    by_well = np.ones((1, 3))
    groups = GroupTargets(
        np.array([300.0]),
        np.array([measure]),
        by_well,
        by_well,
        0 * by_well,
        np.arange(3)[None, None],
        np.array([[[1.0, 2, 3]]]),
        np.full((1, 1, 3), measure),
        np.full(5, np.nan),
    )
    capacity = WellCapacity(np.array(capacities, float), ComponentFractions(np.full(3, 0.5)))
    allocated = allocate(groups, capacity, capacity, (np.ones(3), np.ones(3)))
    np.testing.assert_allclose(np.minimum(allocated, capacities), expected, rtol=1e-6)
