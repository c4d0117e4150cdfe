"""The list of limits that bind."""

import xarray as xr

from resopt.report.binding_limits import list_binding_limits

RESULT = xr.Dataset(
    {
        "limit_binds": (("limit", "time"), [[True, False, True], [False, True, True], [True] * 3, [False] * 3]),
        "limit_bound": ("limit", [2.0, 100.0, 50.0, 1.0]),
        "limit_worth": ("limit", [30.0, 1.0, 0.0, 0.0]),
        "limit_violation": ("limit", [0.0, 0.0, 0.25, -0.5]),
        "limit_unit": ("limit", ["bar"] * 4),
    },
    {"limit": ["cheap", "costly", "broken", "slack"], "time": [10.0, 20.0, 30.0]},
)


def test_broken_limits_come_first_and_then_those_with_the_greatest_price_times_bound():
    assert [limit.name for limit in list_binding_limits(RESULT)] == ["broken", "costly", "cheap"]


def test_neighbouring_steps_join_in_one_interval():
    assert [limit.days for limit in list_binding_limits(RESULT)] == ["days 0-30", "days 10-30", "days 0-10, 20-30"]
