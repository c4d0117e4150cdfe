"""Decks that name gas: which run on two phases, which on three, and what is refused."""

import numpy as np
import pytest
from helpers.gas_decks import ARRAYS, DEAD, EQUIL, LIVE, PRODUCER, PVTO, RSVD, write_deck
from helpers.support import assert_same

import network
import resopt
from resopt.api.wrapper import unwrap

DEPLETION = (PRODUCER, " EAST OPEN ORAT 20 4* 20 /", "RATE 420", "RATE 0")
EXPANSION = (1.14 / 1.12 - 1) * 20 / 130
PVCO = "PVCO\n 40 20 1.08 2.9 1E-4 4E-4\n 120 70 1.20 1.5 2E-4 8E-4 /\n"
WITHOUT_GAS_PVT = (LIVE[LIVE.index("PVDG") : LIVE.index("0.029 /") + 7], "")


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
    assert_same(
        read(tmp_path, LIVE, PVTO, PVCO, *WITHOUT_GAS_PVT), read(tmp_path, LIVE, PVTO, dead_oil, "GAS\nDISGAS\n", "")
    )


def test_live_oil_without_disgas_is_used_without_gas_and_says_so(tmp_path):
    with pytest.warns(UserWarning, match="PVTO.*no DISGAS"):
        assert unwrap(read(tmp_path, LIVE, "DISGAS\n", "")).gas_oil_ratio == 0


def name_case(value):
    return value if isinstance(value, str) and len(value) < 80 else ""


@pytest.mark.parametrize(
    ("text", "changes", "reason"),
    [
        (DEAD, ("0 1500 0", "0 1805 0"), "EQUIL.*gas cap"),
        (DEAD, ("1800 210 1850 0 1500 0", "1400 210 1850 0 1500 0"), "EQUIL.*gas cap"),
        (DEAD, ("0 1500 0", "0 1799 2"), "EQUIL.*gas cap"),
        (DEAD, (" 0    0    0.92 0", " 0.02 0    0.92 0"), "SGOF.*connate gas"),
        (DEAD, ("WEST WATER OPEN", "WEST GAS OPEN"), "WEST injects gas"),
        (DEAD, ("WCONINJE", "WECON\n EAST 1* 10 /\n/\nWCONINJE"), "WECON.*acts on gas"),
        (LIVE, (RSVD, "RSVD\n 1400 40\n 1900 50 /\n"), "dissolved gas differs"),
        (LIVE, (RSVD, RSVD.replace("45", "100")), r"cell \(1, 1, 1\) starts .* bar below the bubble point"),
        (LIVE, (EQUIL, ARRAYS.replace("72*0 ", "71*0 0.1 ") + "RS\n 72*45 /\n"), r"SGAS.*\(8, 3, 3\) holds gas"),
        (LIVE, (EQUIL, "PRESSURE\n 72*210 /\nSWAT\n 72*0.18 /\nSOIL\n 72*0.8 /\nRS\n 72*45 /\n"), "SOIL.*holds gas"),
        (LIVE, ("WCONINJE", "WCONHIST\n EAST OPEN RESV 100 0 9000 /\n/\nWCONINJE"), "counts in a reservoir volume"),
    ],
    ids=name_case,
)
def test_what_needs_a_gas_phase_gets_one_or_is_told_the_missing_table(tmp_path, text, changes, reason):
    assert unwrap(read(tmp_path, text, *changes)).reservoir.fluid.phase_count == 3
    with pytest.raises(resopt.InputError, match=f"{reason}.*needs a gas phase; add PVDG"):
        read(tmp_path, text, *changes, text[text.index("PVDG") : text.index("0.029 /") + 7], "")


@pytest.mark.parametrize(
    ("text", "changes", "message"),
    [
        (DEAD, ("\nOIL\n", "\n"), "only liquid"),
        (DEAD, ("\nWATER\n", "\n"), "injects water, and the deck has no WATER"),
        (DEAD, ("\nGAS\n", "\n", "WEST WATER OPEN", "WEST GAS OPEN"), "other than water, in a deck without GAS"),
        (LIVE, ("DISGAS", "DISGAS\nVAPOIL"), r"VAPOIL \(vaporised oil"),
        (LIVE, (EQUIL, EQUIL + "SGAS\n 72*0.1 /\n"), "keep either EQUIL or SGAS"),
        (LIVE, ("WCONINJE", "COMPDAT\n EAST 2* 1 1 OPEN 2* 0.2 2* 1E-5 /\n/\nWCONINJE"), "non-Darcy"),
        (LIVE, (RSVD, ""), "add RSVD or PBVD"),
        (LIVE, (RSVD, RSVD.replace("45", "-1")), "Rs must not be negative"),
        (LIVE, ("1500 0 1", "1500 0 0"), "datum at the gas-oil contact"),
        (LIVE, (RSVD, "", EQUIL, ARRAYS), "add RS or PBUB"),
        (LIVE, (EQUIL, ARRAYS.replace("72*0 ", "72*0.9 ") + "RS\n 72*45 /\n"), "add up to more than 1"),
        (LIVE, (PVTO, PVTO + "PVCDO\n 80 1.14 1E-4 2.2 /\n"), "keep one table of oil"),
        (LIVE, (" 45 80 1.14", " 15 80 1.14"), "must rise from each record"),
        (LIVE, ("\n    400 1.32 1.3 /", " /"), "no row above its bubble point"),
        (LIVE, ("1.106 2.7", "1.106"), "whole rows"),
        (LIVE, ("200 0.0058", "200 0.058"), "Bg must fall"),
        (LIVE, ("SOLUTION", "SGFN\n 0 0 0\n 0.8 1 0 /\nSOLUTION"), "keep either SGOF or SGFN"),
        (LIVE, ("WCONINJE", "GCONINJE\n FIELD GAS VREP 3* 1 /\n FIELD WATER VREP 3* 1 /\n/\nWCONINJE"), "both gas and"),
    ],
    ids=name_case,
)
def test_what_is_malformed_or_not_modelled_is_refused(tmp_path, text, changes, message):
    with pytest.raises(resopt.InputError, match=message):
        read(tmp_path, text, *changes)


def test_a_table_of_z_factors_gives_the_volume_factors_of_the_gas_law(tmp_path):
    table = "PVZG\n 90 /\n 50 0.93 0.014\n 200 0.86 0.021 /"
    gas = unwrap(read(tmp_path, LIVE, WITHOUT_GAS_PVT[0], table)).three_phase_fluid.gas
    expected = np.array([0.93 / 50, 0.86 / 200]) * 1.01325 * 363.15 / 288.706
    np.testing.assert_allclose(gas.formation_volume_factor, expected, rtol=1e-5)


def test_live_oil_passes_through_the_saturated_rows_and_keeps_the_compressibility_of_pvco(tmp_path):
    oil = unwrap(read(tmp_path, LIVE, PVTO, PVCO)).three_phase_fluid.oil
    pressure = np.array([20.0, 40, 70, 120, 150])
    saturated = oil.at(pressure, oil.compute_saturated_ratio(pressure)).inverse_volume_factor
    np.testing.assert_allclose(saturated, 1 / 1.08 + (pressure - 40) / 80 * (1 / 1.2 - 1 / 1.08), rtol=2e-4)
    compressed = oil.at(np.array([240.0]), np.array([70.0]))
    assert 1 / compressed.inverse_volume_factor == pytest.approx(1.2 * np.exp(-2e-4 * 120))
    assert compressed.viscosity == pytest.approx(1.5 * np.exp(8e-4 * 120))


def test_a_network_takes_its_gas_from_the_deck(tmp_path):
    tables = {
        "pipes": [
            {"name": "tubing", "inlet": "EAST", "outlet": "plant", "length": 1800, "rise": 1800, "diameter": 0.1}
        ],
        "separators": [{"name": "plant", "pressure": 10}],
    }
    model = read(tmp_path, LIVE)
    fluid = unwrap(resopt.Study(model, network=tables)).problem.facilities.general_network.circuit.fluid
    # At 40 bar, oil of 45 m3/m3 keeps 20, and has a volume factor of 1.08.
    phases = fluid.at(network.Rates(*np.array([100.0, 0, 4500])), np.array(40.0), np.array(15.0))
    assert phases.liquid.rate == pytest.approx(108)
    assert phases.gas.rate == pytest.approx(2500 / (1 / 0.024 - (1 / 0.0058 - 1 / 0.024) / 15))
    assert phases.mixed.density * phases.mixed.rate == pytest.approx(100 * 845 + 4500 * 0.9)
    correlations = {"gas_gravity": 0.7, "temperature": 70}
    resopt.Study(model, network=tables | {"fluid": correlations | {"gas_oil_ratio": "45 m3/m3"}})
    with pytest.raises(resopt.InputError, match="remove gas_oil_ratio"):
        resopt.Study(model, network=tables | {"fluid": correlations | {"gas_oil_ratio": "90 m3/m3"}})
    with pytest.raises(resopt.InputError, match=r"node_temperature needs a \[network.fluid\] table"):
        resopt.Study(model, network=tables, limits=[{"quantity": "node_temperature", "min": 30}])


@pytest.mark.slow
def test_without_tables_of_gas_a_run_ends_at_the_bubble_point(tmp_path):
    with pytest.raises(resopt.SimulationError, match=r"below its bubble point.*in cell \(8, 3, 1\)") as caught:
        resopt.simulate(read(tmp_path, LIVE, *DEPLETION, *WITHOUT_GAS_PVT))
    so_far = caught.value.result
    pressure = so_far["cell_pressure"].min(("i", "j", "k")).values
    assert 80 < pressure[-1] < 80 + 1.1 * (pressure[-2] - pressure[-1])
    np.testing.assert_allclose(so_far["field_gas_total"], 45 * 20 * so_far["time"], rtol=1e-3)
    study = resopt.Study(read(tmp_path, LIVE, *DEPLETION, *WITHOUT_GAS_PVT), economics={"oil_price": 400})
    assert np.isnan(resopt.evaluate(study)["npv"])


@pytest.mark.slow
def test_a_search_stays_above_the_bubble_point_and_its_advice_leads_to_an_optimum(tmp_path):
    study = resopt.Study(
        read(tmp_path, LIVE, *DEPLETION, *WITHOUT_GAS_PVT),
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
