"""Decks that name gas and start without any free, against OPM Flow's three-phase simulation of them."""

import numpy as np
import pytest
from helpers.flowrun import run_flow
from helpers.gas_decks import ARRAYS, DEAD, EQUIL, LIVE, PRODUCER, PVTO, RSVD, write_deck
from helpers.support import assert_agrees_with_flow, require_flow

import resopt

pytestmark = pytest.mark.slow

LIFT_TABLE = """VFPPROD
 1 1800 LIQ WCT GOR THP '' METRIC BHP /
 10 1000 /
 10 40 /
 0 1 /
 0 100 /
 0 /
 1 1 1 1 170 200 /
 1 1 2 1 120 150 /
 1 2 1 1 190 220 /
 1 2 2 1 180 210 /
 2 1 1 1 200 230 /
 2 1 2 1 150 180 /
 2 2 1 1 220 250 /
 2 2 2 1 210 240 /
WCONPROD"""

VARIANTS = {
    "live oil": (),
    "between two rows of PVTO": (RSVD, RSVD.replace("45", "70")),
    "between rows that lack pressures above the bubble point": (RSVD, RSVD.replace("45", "26")),
    "PBVD": (RSVD, "PBVD\n 1400 120\n 1900 120 /\n"),
    "a table that varies outside the reservoir": (RSVD, "RSVD\n 1400 20\n 1700 60\n 1900 60\n 2500 10 /\n"),
    "saturated at a contact above the reservoir": (RSVD, "", EQUIL, "EQUIL\n 1000 150 1850 0 1000 0 0 /\n"),
    "a water zone": (EQUIL, "EQUIL\n 1800 210 1812 0 1500 0 1 1* 0 /\n"),
    "RS": (RSVD, "", EQUIL, ARRAYS + "RS\n 72*52 /\n"),
    "a gas target": (PRODUCER, " EAST OPEN GRAT 2* 9000 2* 150 /"),
    "a gas limit that changes": (
        *(PRODUCER, " EAST OPEN ORAT 300 1* 18000 2* 150 /"),
        *(" 6*60 /\nTSTEP", " 6*60 /\nWELTARG\n EAST GRAT 4000 /\n/\nTSTEP"),
    ),
    "a reservoir volume": (PRODUCER, " EAST OPEN RESV 4* 400 150 /"),
    "a lift table": ("WCONPROD", LIFT_TABLE, PRODUCER, " EAST OPEN THP 5* 120 20 1 /"),
    "depletion below the bubble point": (
        PRODUCER,
        " EAST OPEN ORAT 60 4* 40 /",
        "RATE 420",
        "RATE 20",
        " 6*60 /\nTSTEP\n 6*60 /",
        " 144*5 /",
    ),
    "Stone's second model": ("SOLUTION", "STONE2\nSOLUTION"),
}


def test_gas_that_is_named_but_absent(tmp_path):
    assert_agrees_with_flow(write_deck(tmp_path, DEAD), tmp_path)


@pytest.mark.parametrize("name", VARIANTS)
def test_live_oil_of_one_gas_oil_ratio(name, tmp_path):
    assert_agrees_with_flow(write_deck(tmp_path, LIVE, *VARIANTS[name]), tmp_path)


def test_field_units_and_two_pvt_regions(tmp_path):
    second = " 0.1 400 1.05 3.5 /\n 0.9 2600 1.40 0.9\n 3500 1.385 1.0\n 5000 1.37 1.2 /\n/\n"
    changes = (
        *("METRIC", "FIELD", " 1 1 20 20 /", " 1 2 20 20 /"),
        *(PVTO, "PVTO\n 0.2 600 1.1 2.8\n 4000 1.07 3.4 /\n 0.8 2800 1.35 1.1\n 5000 1.32 1.3 /\n/\n" + second),
        *(" 210 1.02 4.1E-5 0.45 0 /", " 3000 1.02 3E-6 0.45 0 /\n" * 2, " 210 5.2E-5 /", " 3000 4E-6 /\n" * 2),
        *(" 845 1025 0.9 /", " 53 64 0.06 /\n" * 2),
        *(" 50 0.024 0.014\n 200 0.0058 0.021\n 350 0.0037 0.029 /", " 500 6 0.014\n 5000 0.7 0.029 /\n" * 2),
        *("SOLUTION", "REGIONS\nPVTNUM\n 48*1 24*2 /\nSOLUTION"),
        *(EQUIL, EQUIL.replace("210", "3200"), RSVD, RSVD.replace("45", "0.45")),
        *(PRODUCER, " EAST OPEN GRAT 2* 30 2* 2500 /", "RATE 420 1* 245", "RATE 90 1* 4000"),
    )
    assert_agrees_with_flow(write_deck(tmp_path, LIVE, *changes), tmp_path)


def test_an_optimised_plan_on_live_oil_earns_the_same_in_flow(tmp_path):
    require_flow()
    deck = write_deck(tmp_path, LIVE, PRODUCER, " EAST OPEN BHP 2* 12000 2* 185 /")
    study = resopt.Study(
        resopt.read_deck(deck),
        time={"steps": "48*15", "periods": 3},
        economics={"oil_price": 400, "water_cost": 150},
        controls=[{"wells": "WEST", "quantity": "injection_rate", "min": 100, "max": 600, "bhp_limit": 300}],
    )
    result = resopt.optimize(study)
    assert result.status in ("optimal", "feasible")
    assert result["gas_rate"].max() == pytest.approx(12000, rel=1e-3)
    (tmp_path / "PLAN.INC").write_text(result["schedule"].item())
    flow = run_flow(deck, schedule=tmp_path / "PLAN.INC")
    totals = [result[f"field_{name}_total"][-1] for name in ("oil", "gas", "injection")]
    np.testing.assert_allclose(totals, [flow[key][-1] for key in ("FOPT", "FGPT", "FWIT")], rtol=5e-3)
