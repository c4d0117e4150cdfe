"""Wells and pipes from users' tables."""

import itertools

import numpy as np
import pytest
from helpers.small_field import FLUID

import resopt

WELL_HEADER = "Wellhead pressure (bar),Lift gas rate (m3/d),Oil rate (m3/d),Water rate (m3/d),Gas rate (m3/d)"


def oil(pressure, gas):
    return 500 - 6 * pressure + gas / 200


def write(folder, change=lambda rows: rows, pipe_rates=(0, 300, 700)):
    """Both tables are linear, but for gas that cones above 320 m3/d of oil."""
    points = [(p, g, oil(p, g)) for p, g in itertools.product((10, 30, 50), (0, 1e4, 2e4))]
    rows = [f"{p},{g},{q},{q / 4},{100 * q + 300 * max(q - 320, 0)}" for p, g, q in points]
    (folder / "well.csv").write_text("\n".join([WELL_HEADER, *change(rows)]))
    rows = [f"{q},{g},{q / 50 + g / 2e4}" for q, g in itertools.product(pipe_rates, (0, 3e5))]
    (folder / "pipe.csv").write_text("\n".join(["oil_rate,gas_rate,pressure_drop", *rows]))
    return {
        "fluid": FLUID,
        "wells": [{"name": "W", "performance": folder / "well.csv", "outlet": "head", "lift_gas": 5000}],
        "chokes": [{"name": "choke", "inlet": "head", "outlet": "manifold", "cv": 1e4, "opening": 1}],
        "tables": [{"name": "line", "inlet": "manifold", "outlet": "plant", "file": folder / "pipe.csv"}],
        "separators": [{"name": "plant", "pressure": 10}],
    }


def rate_at(gas):
    """q = 500 - 6 (10 + q / 50 + (400 q - 96000 + gas) / 20000) + gas / 200."""
    return (440 + 28.8 + gas / 200 - 6 * gas / 2e4) / 1.24


@pytest.mark.parametrize("change", [lambda rows: rows, lambda rows: rows[::-1], lambda rows: rows[3:] + rows[:5]])
def test_tables_in_any_order_give_the_closed_form(tmp_path, change):
    result = resopt.simulate(resopt.NetworkStudy(network=write(tmp_path, change)))
    expected = rate_at(5000) * np.array([1, 0.25, 400]) - [0, 0, 96000]
    np.testing.assert_allclose(
        [result[f"{phase}_rate"].item() for phase in ("oil", "water", "gas")], expected, rtol=1e-4
    )
    assert np.isnan(result["bhp"].item())
    assert "warnings" not in result.attrs


def test_a_plan_stays_within_the_tables_and_a_simulation_says_if_it_does_not(tmp_path):
    controls = [{"quantity": "lift_gas_rate", "max": 9e4}, {"quantity": "choke_opening"}]
    result = resopt.optimize(resopt.NetworkStudy(network=write(tmp_path), controls=controls))
    assert result.attrs["objective"] == pytest.approx(rate_at(2e4), rel=1e-4)
    resopt.save_result(result, tmp_path / "results")
    study = resopt.NetworkStudy(network=write(tmp_path, pipe_rates=(0, 100, 350)), controls=controls)
    assert 'table "line" is used outside its values of the rate' in resopt.simulate(study).attrs["warnings"]
    result = resopt.optimize(study)
    assert result.attrs["objective"] == pytest.approx(350, rel=1e-3)
    assert result.attrs["warnings"] == 'the range of the rate in table "line" binds; a wider table may give more'


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda rows: rows[:4] + rows[5:],
            r"well.csv:\d: beside this row, one is missing for wellhead_pressure 30 bar and lift_gas_rate 10000",
        ),
        (
            lambda rows: [*rows, "10,0,441,110,80000"],
            r"well.csv:11: has the wellhead_pressure and lift_gas_rate of .*well.csv:2, but other",
        ),
        (lambda rows: [*rows[:8], "50,20000,600,150,144000"], "well.csv:10: has more liquid than at a lower pressure"),
        (lambda rows: [*rows[:8], "50,20000,300,75,90000"], r"well.csv:\d+: has less oil, water or gas"),
        (lambda rows: [*rows[:8], "50,20000,300,,30000"], "well.csv:10: has no water_rate"),
        (lambda rows: [*rows[:8], "50,20000,-3,75,30000"], "well.csv:10: oil_rate is -3"),
        (lambda rows: rows[:3], "well.csv:2: the table has one wellhead_pressure"),
    ],
)
def test_a_faulty_table_is_refused_by_row(tmp_path, change, message):
    with pytest.raises(resopt.InputError, match=message):
        resopt.NetworkStudy(network=write(tmp_path, change))
