"""Decks that name gas: what runs with two phases, and what is refused."""

import numpy as np
import pytest
from helpers.gas_decks import ARRAYS, DEAD, EQUIL, LIVE, PRODUCER, PVTO, RSVD, write_deck
from helpers.support import assert_same

import resopt
from resopt.api.wrapper import unwrap

DEPLETION = (PRODUCER, " EAST OPEN ORAT 20 4* 20 /", "RATE 420", "RATE 0")
EXPANSION = (1.14 / 1.12 - 1) * 20 / 130
PVCO = "PVCO\n 40 20 1.08 2.9 1E-4 4E-4\n 120 70 1.20 1.5 2E-4 8E-4 /\n"


def read(folder, text, *changes):
    return resopt.read_deck(write_deck(folder, text, *changes))


def test_gas_that_is_only_named_changes_nothing(tmp_path):
    assert_same(read(tmp_path, DEAD), read(tmp_path, DEAD, "\nGAS\n", "\n"))


@pytest.mark.parametrize(
    ("changes", "bubble_point", "volume_factor"),
    [
        ((), 80, 1.14),
        # Midway between two rows, of which one is read 20 bar above its bubble point, and the other 20 bar below.
        ((RSVD, RSVD.replace("45", "32.5")), 60, 2 / ((1 + EXPANSION) / 1.08 + (1 - EXPANSION) / 1.14)),
        ((RSVD, "", EQUIL, ARRAYS + "PBUB\n 72*80 /\n"), 80, 1.14),
        ((PVTO, PVCO), 80, 1.14),
    ],
)
def test_the_oil_is_that_of_the_decks_gas_oil_ratio(tmp_path, changes, bubble_point, volume_factor):
    fluid = unwrap(read(tmp_path, LIVE, *changes)).reservoir.fluid
    assert fluid.dissolved_gas.bubble_point == pytest.approx(bubble_point)
    assert fluid.formation_volume_factors(np.array(float(bubble_point)))[1] == pytest.approx(volume_factor)
    assert fluid.surface_density(1) == pytest.approx(845 + 0.9 * fluid.dissolved_gas.gas_oil_ratio)


def test_pvco_and_rsconst_describe_the_same_oil(tmp_path):
    dead_oil = "PVCDO\n 80 1.14 1.5E-4 2.2 6E-4 /\nRSCONST\n 45 80 /\n"
    assert_same(read(tmp_path, LIVE, PVTO, PVCO), read(tmp_path, LIVE, PVTO, dead_oil, "GAS\nDISGAS\n", ""))


def test_live_oil_without_disgas_is_used_without_gas_and_says_so(tmp_path):
    with pytest.warns(UserWarning, match="PVTO.*no DISGAS"):
        assert unwrap(read(tmp_path, LIVE, "DISGAS\n", "")).gas_oil_ratio == 0


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (DEAD, ("0 1500 0", "0 1805 0"), "EQUIL.*gas cap"),
        (DEAD, ("1800 210 1850 0 1500 0", "1400 210 1850 0 1500 0"), "EQUIL.*gas cap"),
        (DEAD, ("0 1500 0", "0 1799 2"), "EQUIL.*gas cap"),
        (DEAD, (" 0    0    0.92 0", " 0.02 0    0.92 0"), "SGOF.*connate gas"),
        (DEAD, ("\nWATER\n", "\n"), "only liquid"),
        (DEAD, ("WEST WATER OPEN", "WEST GAS OPEN"), "other than water"),
        (LIVE, ("DISGAS", "DISGAS\nVAPOIL"), r"VAPOIL \(vaporised oil"),
        (LIVE, (RSVD, "RSVD\n 1400 40\n 1900 50 /\n"), "varies from 48 to 48.3"),
        (LIVE, (RSVD, RSVD.replace("45", "100")), r"cell \(1, 1, 1\) starts .* bar below the bubble point"),
        (LIVE, (RSVD, ""), "add RSVD or PBVD"),
        (LIVE, ("1500 0 1", "1500 0 0"), "datum at the gas-oil contact"),
        (LIVE, (RSVD, "", EQUIL, ARRAYS), "add RS or PBUB"),
        (LIVE, (EQUIL, ARRAYS.replace("72*0 ", "71*0 0.1 ")), r"SGAS.*cell \(8, 3, 3\) holds gas"),
        (LIVE, (EQUIL, ARRAYS + "SOIL\n 72*0.8 /\n"), "SOIL.*holds gas"),
        (LIVE, (PVTO, PVTO + "PVCDO\n 80 1.14 1E-4 2.2 /\n"), "keep one table of oil"),
        (LIVE, (" 45 80 1.14", " 15 80 1.14"), "must rise from each record"),
        (LIVE, ("\n    400 1.32 1.3 /", " /"), "no row above its bubble point"),
        (LIVE, ("1.106 2.7", "1.106"), "whole rows"),
        (LIVE, ("WCONINJE", "WECON\n EAST 3* 40 1* WELL /\n/\nWCONINJE"), "gas-oil ratio"),
        (LIVE, ("WCONINJE", "GCONPROD\n FIELD ORAT 300 1* 5000 1* RATE /\n/\nWCONINJE"), "group's limit on gas"),
        (LIVE, ("WCONINJE", "WCONHIST\n EAST OPEN RESV 100 0 4500 /\n/\nWCONINJE"), "observed gas"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 80 else "",
)
def test_what_needs_a_gas_phase_or_is_malformed_is_refused(tmp_path, text, changes, message):
    with pytest.raises(resopt.InputError, match=message):
        read(tmp_path, text, *changes)


def test_a_network_must_have_the_gas_of_the_deck(tmp_path):
    tables = {
        "pipes": [
            {"name": "tubing", "inlet": "EAST", "outlet": "plant", "length": 1800, "rise": 1800, "diameter": 0.1}
        ],
        "separators": [{"name": "plant", "pressure": 10}],
    }
    model = read(tmp_path, LIVE)
    with pytest.raises(resopt.InputError, match='gas_oil_ratio = "45 m3/m3"'):
        resopt.Study(model, network=tables)
    fluid = {"gas_gravity": 0.7, "temperature": 70, "gas_oil_ratio": "45 m3/m3"}
    assert unwrap(resopt.Study(model, network=tables | {"fluid": fluid})).problem.facilities is not None


@pytest.mark.slow
def test_a_run_ends_before_the_first_step_below_the_bubble_point(tmp_path):
    with pytest.raises(resopt.SimulationError, match=r"below its bubble point.*in cell \(8, 3, 1\)") as caught:
        resopt.simulate(read(tmp_path, LIVE, *DEPLETION))
    so_far = caught.value.result
    pressure = so_far["cell_pressure"].min(("i", "j", "k")).values
    assert 80 < pressure[-1] < 80 + 1.1 * (pressure[-2] - pressure[-1])
    np.testing.assert_allclose(so_far["field_gas_total"], 45 * 20 * so_far["time"], rtol=1e-3)
    study = resopt.Study(read(tmp_path, LIVE, *DEPLETION), economics={"oil_price": 400})
    assert np.isnan(resopt.evaluate(study)["npv"])


@pytest.mark.slow
def test_a_search_stays_above_the_bubble_point_and_its_advice_leads_to_an_optimum(tmp_path):
    study = resopt.Study(
        read(tmp_path, LIVE, *DEPLETION),
        economics={"oil_price": 400},
        controls=[{"wells": "EAST", "quantity": "oil_rate", "min": 1, "max": 50, "start": 2}],
    )
    blind = resopt.optimize(study)
    assert blind.status == "feasible"
    assert "add a limit on cell_pressure" in blind.attrs["warnings"]
    assert blind["cell_pressure"].min() >= 80
    limited = resopt.optimize(study.replace(limits=[{"quantity": "cell_pressure", "min": 85}]))
    assert limited.status == "optimal"
    assert limited["cell_pressure"].min() == pytest.approx(85, rel=2e-3)
