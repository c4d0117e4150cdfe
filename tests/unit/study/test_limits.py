"""A study's limits, merged with those of its equipment."""

import numpy as np
import pytest

from resopt.core.errors import InputError
from resopt.schema import InputContext, LimitTable
from resopt.study.limits import LimitScope, read_limits
from resopt.study.network import QuantityBounds

CONTEXT = InputContext("study", "metric")
SCOPE = LimitScope(
    names={"well": ("OPEN", "SHUT")},
    find_active_steps=lambda quantity, well: np.array([well == 0]),
    find_served_wells=lambda axis, well: np.array([well]),
    missing_quantities=(),
)


def test_the_tightest_bound_on_each_side_holds_and_a_shut_well_is_passed_over():
    limits = read_limits(
        CONTEXT, [LimitTable(quantity="bhp", min=50, max=200)], SCOPE, [QuantityBounds("bhp", 0, 80, 300)]
    )
    assert [(limit.element, limit.sign, limit.bound) for limit in limits] == [(0, -1, 80), (0, 1, 200)]


def test_bounds_that_leave_no_range_are_refused():
    with pytest.raises(InputError, match=r"min \(80 bar\) is above max \(70 bar\)"):
        read_limits(CONTEXT, [LimitTable(quantity="bhp", max=70)], SCOPE, [QuantityBounds("bhp", 0, 80, 300)])
