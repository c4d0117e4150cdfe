"""A progressing-cavity pump in every kind of study, against hand calculations and direct searches."""

import numpy as np
import pytest
from scipy.optimize import brentq

import resopt
from resopt.report.figures import draw_pump_envelopes

PCP = {"kind": "progressing-cavity", "displacement": 0.4, "reference_speed": 300, "volumetric_efficiency": 0.75}
PCP |= {"rated_pressure_rise": 180, "friction_torque": 100, "min_frequency": 10, "max_frequency": 80}
ESP = {"stages": 100, "stage_head": [19.37, -1.23e-2, 2.24e-5, -1.86e-8, 4.13e-12], "min_rate": 45, "max_rate": 200}
ESP |= {"min_frequency": 35, "max_frequency": 70}
METRES_PER_BAR = 1e5 / 1000 / 9.80665
TOLERANCE = 2e-3
"""Twice the share by which a plan may break a limit."""

pytestmark = pytest.mark.slow


def two_wells(frequency, pump=None, well=None, **tables):
    """Return a study of a well with the progressing-cavity pump and one with an ESP, on one flowline."""
    tubing = {"wells": "*", "name": "{well} tubing", "inlet": "{well} discharge", "outlet": "manifold"}
    network = {
        "fluid": {"oil_density": "20 API", "gas_gravity": 0.7, "temperature": 60, "gas_oil_ratio": 15},
        "wells": [{"name": well, "reservoir_pressure": 120, "productivity": 1.5, "water_cut": 0.3} for well in "AB"],
        "pumps": [
            PCP | {"name": "A", "inlet": "A", "outlet": "A discharge", "frequency": frequency},
            ESP | {"name": "B", "inlet": "B", "outlet": "B discharge", "frequency": 55},
        ],
        "pipes": [
            tubing | {"length": 1500, "rise": 1500, "diameter": 0.076},
            {"name": "flowline", "inlet": "manifold", "outlet": "plant", "length": 2000, "diameter": 0.1},
        ],
        "separators": [{"name": "plant", "pressure": 15}],
    }
    network["pumps"][0] |= pump or {}
    network["wells"][0] |= well or {}
    return resopt.NetworkStudy(network=network, **tables)


def pressure_rise(frequency):
    pressures = resopt.simulate(two_wells(frequency))["node_pressure"]
    return float(pressures.sel(node="A discharge") - pressures.sel(node="A"))


def test_a_steady_state_has_the_pumps_head_and_power():
    pump = resopt.simulate(two_wells(50)).sel(pump="A")
    rise = pressure_rise(50)
    # At 50 Hz the rotor turns at 250 rpm and displaces 100 m3/d. The liquid slips less than water, but does slip.
    assert 100 - 30 * rise / 180 < pump["pump_intake_rate"] < 100
    assert pump["pump_head"] == pytest.approx(rise * METRES_PER_BAR)
    assert pump["pump_power"] == pytest.approx((100 / 86400 * rise * 1e5 + 100 * 250 * np.pi / 30) / 1000)


def test_a_pump_without_a_frequency_works_back_the_one_that_gives_its_wells_rate():
    rate = resopt.simulate(two_wells(50))["liquid_rate"].sel(well="A").item()
    held = resopt.simulate(two_wells(None, well={"liquid_rate": rate}))
    assert held["pump_frequency"].sel(pump="A") == pytest.approx(50)


def test_a_daily_study_speeds_the_pump_up_to_its_rating():
    # The slip is kept as it is, so that the steady states of the direct search are those of this study.
    rating = {"rated_pressure_rise": 90, "volumetric_efficiency": 0.875}
    result = resopt.optimize(two_wells(30, pump=rating, controls=[{"quantity": "pump_frequency", "on": "A"}]))
    best_frequency = brentq(lambda frequency: pressure_rise(frequency) - 90, 20, 70, xtol=1e-4)
    assert result.attrs["status"] == "optimal"
    assert result["pump_frequency"].sel(pump="A") == pytest.approx(best_frequency, rel=2 * TOLERANCE)


def pumped_flood(small_study, control, **pump):
    """Return the small flood with the progressing-cavity pump in P1, and one control on that well for all time."""
    network = small_study.settings["network"]
    network["pumps"] = [PCP | {"name": "pcp", "inlet": "P1", "outlet": "P1 tubing"} | pump]
    time = {"steps": ["12*60 d"], "periods": 1}
    fixed = {"wells": "P2", "quantity": "bhp", "min": 190, "max": 190}
    controls = [{"wells": "P1"} | control, fixed]
    return small_study.replace(network=network, time=time, controls=controls, limits=[], economics={"oil_price": 400})


def assert_is_at_the_rating(result, rated_rise):
    """More drawdown gives more oil, so the best plan is the one whose largest pressure rise is the rated one."""
    pressures = result["node_pressure"]
    rise = pressures.sel(node="P1 tubing") - pressures.sel(node="P1")
    assert result.attrs["status"] == "optimal"
    assert rise.max() == pytest.approx(rated_rise, rel=TOLERANCE)
    np.testing.assert_allclose(result["pump_head"][:, 0], rise * METRES_PER_BAR)


def test_in_a_tree_the_pumps_rating_limits_a_wells_bhp(small_study):
    control = {"quantity": "bhp", "min": 100, "max": 200, "start": 160}
    result = resopt.optimize(pumped_flood(small_study, control, rated_pressure_rise=70, displacement=0.6))
    assert_is_at_the_rating(result, 70)

    outline = draw_pump_envelopes(result).axes[0].patches[0].get_xy()
    # The envelope reaches up to the rating, and across to the theoretical rate at 400 rpm.
    assert outline.max(0) == pytest.approx([0.6 * 400, 70 * METRES_PER_BAR])


def test_a_controlled_frequency_rises_until_the_pump_is_at_its_rating(small_study):
    control = {"quantity": "pump_frequency", "min": 10, "max": 80, "start": 20}
    result = resopt.optimize(pumped_flood(small_study, control, rated_pressure_rise=70, displacement=0.6))
    assert_is_at_the_rating(result, 70)
