"""Schedules with known results.

OPM Flow 2022.10 is no reference for the simulated ones: it aborts on them, or shuts the well for good.
"""

import numpy as np
import pytest
from helpers.fields import (
    YEAR,
    records,
    scheduled_deck,
)
from helpers.support import (
    small_model,
)
from scipy.interpolate import RegularGridInterpolator

import resopt
from reservoir import ControlMode
from resopt.api.wrapper import unwrap


def test_events_change_the_schedule(tmp_path):
    events = "1*60 /\nWELTARG\n P1 ORAT 40 /\n/\nWELOPEN\n P2 SHUT /\n I1 SHUT 0 0 2 /\n/\nTSTEP\n 5 /"
    controls = unwrap(small_model(tmp_path, "12*60 /", events)).schedule.controls
    assert controls.limits[:, 1, ControlMode.OIL].tolist() == [np.inf, 40]
    assert controls.is_connected[0].all()
    assert controls.is_connected[1].tolist() == [[True, False, True], [True] * 3, [False] * 3]


def simulate_schedule(folder, schedule):
    """Return the results of a schedule on the small field, without the closing step that names every control."""
    return resopt.simulate(resopt.read_deck(scheduled_deck(folder, schedule))).isel(time=slice(-1))


@pytest.mark.slow
def test_a_well_that_does_not_give_way_leaves_the_rest_to_the_others(tmp_path):
    schedule = records("WCONPROD", "'P*' OPEN LRAT 3* 170 1* 50") + records(
        "WGRUPCON", "P1 NO", "P2 YES 2 LIQ", "P3 YES 1 LIQ"
    )
    result = simulate_schedule(tmp_path, schedule + records("GCONPROD", "FIELD LRAT 3* 320") + YEAR)
    # P1 keeps its 170 m3/day, and the other 150 are shared 2 to 1.
    np.testing.assert_allclose(result["liquid_rate"].sel(well=["P1", "P2", "P3"]), [[170, 100, 50]] * 16, rtol=1e-3)


@pytest.mark.slow
def test_one_mode_for_all_history(tmp_path):
    result = simulate_schedule(tmp_path, "WHISTCTL\n LRAT /\n" + records("WCONHIST", "'P*' OPEN ORAT 60 70") + YEAR)
    np.testing.assert_allclose(result["field_liquid_rate"], 3 * (60 + 70), rtol=1e-4)


@pytest.mark.slow
def test_an_injector_keeps_to_its_lift_table(tmp_path):
    result = simulate_schedule(tmp_path, records("WCONINJE", "I1 WATER OPEN THP 2* 400 60 1") + YEAR).sel(well="I1")
    table = RegularGridInterpolator(([10, 100], [10, 200, 1000]), [[210, 208, 180], [301, 299, 270]])
    depth = float(unwrap(resopt.read_deck(scheduled_deck(tmp_path, YEAR))).reservoir.completions.reference_depth[3])
    # The head of water (1030 kg/m3 at the surface, Bw 1.02) below the table's datum at 2000 m, in bar.
    column = 9.80665e-5 * 1030 / 1.02 * (depth - 2000)
    np.testing.assert_allclose(result["bhp"], table((60, result["injection_rate"].values)) + column, atol=0.01)
    np.testing.assert_allclose(result["thp"], 60, atol=0.01)


@pytest.mark.slow
def test_a_well_that_cannot_lift_gives_nothing_until_it_can(tmp_path):
    schedule = records("WCONPROD", "'P*' OPEN LRAT 3* 90 1* 100", "P3 OPEN THP 5* 100 40 2")
    schedule += records("WELOPEN", "'I*' SHUT") + YEAR + records("WELOPEN", "'I*' OPEN") + YEAR
    result = simulate_schedule(tmp_path, schedule)
    rate, thp = (result[name].sel(well="P3").values for name in ("liquid_rate", "thp"))
    assert not rate[4:16].any()
    assert rate[-1] > 50
    np.testing.assert_allclose(thp[rate > 0], 40, atol=0.05)
    assert "P3: cannot flow for a time" in result.attrs["warnings"]


@pytest.mark.slow
def test_an_injector_below_the_reservoirs_pressure_produces_nothing(tmp_path):
    result = simulate_schedule(tmp_path, records("WCONINJE", "'I*' WATER OPEN BHP 2* 120") + YEAR).sel(
        well=["I1", "I2"]
    )
    assert not result["liquid_rate"].any()
    assert not result["injection_rate"].any()
