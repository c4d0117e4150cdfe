"""Combining the cases of a sweep."""

import numpy as np
import pytest
import xarray as xr

from resopt.results import combine_sweep_cases, compute_sweep_attrs, list_swept_keys, select_sweep_case


def make_case(times, status, objective):
    attrs = {"status": status, "message": "", "objective": objective, "max_violation": 0.0, "iterations": 3}
    return xr.Dataset({"field_oil_rate": ("time", np.ones(len(times)))}, {"time": times}, attrs)


@pytest.fixture(scope="module")
def sweep():
    results = [make_case([20.0], "infeasible", 9.0), make_case([10.0, 20.0], "optimal", 5.0)]
    return combine_sweep_cases([{"time": {"periods": 1}}, {"time": {"periods": 2}}], results)


def test_cases_share_the_union_of_their_steps_and_get_their_own_back(sweep):
    np.testing.assert_array_equal(sweep["field_oil_rate"], [[np.nan, 1], [1, 1]])
    assert select_sweep_case(sweep, 1)["time"].values.tolist() == [20]


def test_a_swept_table_does_not_take_the_name_of_a_dimension(sweep):
    assert list_swept_keys(sweep) == ["time.*"]


def test_the_best_case_is_one_that_holds_its_limits(sweep):
    attrs = compute_sweep_attrs(sweep)
    assert attrs["objective"] == 5
    assert attrs["status"] == "feasible"
    assert attrs["iterations"] == 6
