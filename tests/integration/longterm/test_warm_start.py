"""Starting from the plan of an earlier result."""

import numpy as np
import pytest

import resopt
from resopt.api.wrapper import unwrap
from resopt.longterm import read_earlier_plan


def test_a_restart_from_the_optimum_stops_at_once_and_stays_feasible(small_study, small_optimum):
    again = resopt.optimize(small_study, start=small_optimum)
    assert again.attrs["status"] == "optimal"
    assert again.attrs["iterations"] <= 3
    assert float(again["iteration_violation"].max()) <= 1e-3
    assert again.attrs["objective"] == pytest.approx(small_optimum.attrs["objective"], rel=1e-4)


def test_other_prices_take_fewer_iterations_than_from_the_deck(small_study, small_optimum):
    study = small_study.replace(economics=small_study.settings["economics"] | {"water_cost": "8 /stb"})
    warm, cold = resopt.optimize(study, start=small_optimum), resopt.optimize(study)
    assert warm.attrs["status"] == "optimal"
    assert warm.attrs["iterations"] < cold.attrs["iterations"]
    assert warm.attrs["objective"] == pytest.approx(cold.attrs["objective"], rel=5e-4)


def test_the_plan_is_averaged_over_other_periods_and_kept_inside_other_ranges(small_study, small_optimum):
    controls = list(small_study.settings["controls"])
    controls[1] |= {"max": 160}
    study = small_study.replace(time={"steps": ["18*60 d"], "period_steps": [6, 6, 6]}, controls=controls)
    earlier = small_optimum["controls"].values
    expected = np.array([earlier[:2].mean(0), earlier[2:].mean(0), earlier[3]])
    expected[:, 2] = np.minimum(expected[:, 2], 160)
    np.testing.assert_allclose(
        read_earlier_plan(small_optimum).build_starting_plan(unwrap(study)), expected, rtol=1e-12
    )


def test_units_and_dates_are_those_of_the_earlier_result(small_study, small_optimum):
    earlier = small_optimum.assign_coords(control_unit=("control", ["psi", "psi", "stb/d"]))
    earlier["controls"] = earlier["controls"] * np.array([14.503773773, 14.503773773, 6.289810770])
    earlier.attrs = small_optimum.attrs | {"start_date": "2029-07-05T00:00:00"}
    plan = read_earlier_plan(earlier).build_starting_plan(unwrap(small_study))
    np.testing.assert_allclose(plan, small_optimum["controls"].values[[1, 2, 3, 3]], rtol=1e-8)


def test_a_result_without_a_usable_plan_is_refused(small_study, small_optimum, tmp_path):
    faults = {
        "has none of the controls": small_optimum.assign_coords(control=["A", "B", "C"]),
        "has no plan": small_optimum.drop_vars("controls"),
        "not a finite number": small_optimum.assign(controls=small_optimum["controls"] * np.nan),
        "each case of a sweep": small_optimum.expand_dims(case=[1]),
        "is missing or is not a resopt result": tmp_path,
        "start is a list": [1, 2],
    }
    for message, start in faults.items():
        with pytest.raises(resopt.InputError, match=message):
            resopt.optimize(small_study, start=start)
