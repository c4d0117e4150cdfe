"""Pump sheets, as vendors write them."""

import numpy as np
import pytest
from helpers.csv_sheets import write_sheet

import resopt

BARREL, FOOT, HORSEPOWER = 0.158987294928, 0.3048, 0.745699872
BPD = np.array([0, 150, 300, 450, 600, 700])
FEET = np.array([30, 29.3, 27.4, 23.5, 16.5, 9.5])
PER_CENT = np.array([0, 26, 40, 46, 39, 26])
HP = np.array([0.1, 0.1245, 0.1514, 0.1693, 0.1870, 0.1884])
WELL = {"name": "P1", "reservoir_pressure": 180, "productivity": 1.5, "water_cut": 0.8}
PUMP = {"name": "esp", "inlet": "P1", "outlet": "discharge", "stages": 250, "frequency": 60}
PUMP |= {"min_rate": 40, "max_rate": 105, "min_frequency": 35, "max_frequency": 70}
TUBING = {"name": "tubing", "inlet": "discharge", "outlet": "plant", "diameter": "62 mm"}


def pumped(curve, **keys):
    network = {"fluid": {"oil_density": 860, "gas_gravity": 0.75, "temperature": 70}, "wells": [WELL]}
    network |= {"pumps": [PUMP | {"curve": curve} | keys], "pipes": [TUBING | {"length": 2200, "rise": 2200}]}
    return resopt.NetworkStudy(network=network | {"separators": [{"name": "plant", "pressure": 15}]})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Rate (bpd),Head (ft),Efficiency (%)", (BPD, FEET, PER_CENT)),
        ("Flow (BPD),Head (ft),Eff (%)", (BPD, FEET, PER_CENT)),
        ("Rate (BFPD),Head (ft/stage),Eff. %", (BPD, FEET, PER_CENT)),
        ("Rate (bpd),Head (ft),Power (hp)", (BPD, FEET, HP)),
        ("BPD,Head per stage (feet),HP/stage", (BPD, FEET, HP)),
        ("Capacity (US gpm),Head (ft/100 stages),BHP per 100 stages", (BPD * 42 / 1440, 100 * FEET, 100 * HP)),
        ("Q [m³/hr],H [m],η [%],NPSHr [m]", (BPD * BARREL / 24, FEET * FOOT, PER_CENT, BPD / 100)),
        ('"Flow rate, l/s",head_m,Shaft power in kW', (BPD * BARREL / 86.4, FEET * FOOT, HP * HORSEPOWER)),
        ("Flow,Head,Power,Efficiency\nB/D,ft,hp,%", (BPD, FEET, HP, PER_CENT)),
    ],
)
def test_every_sheet_of_one_pump_gives_its_power(tmp_path, header, columns):
    result = resopt.simulate(pumped(write_sheet(tmp_path / "pump.csv", header, *columns)))
    assert result["pump_power"].item() == pytest.approx(33.5, abs=0.1)


@pytest.mark.parametrize(
    ("header", "third", "message"),
    [
        ("Rate (bpd),Head (ft),Wirkungsgrad", PER_CENT, '"Wirkungsgrad" is not known, and no other gives the effic'),
        ("Rate (bpd),Head (ft),Efficiency (%)", [""] * 6, r'"Efficiency \(%\)" is empty'),
        ("Rate (bpd),Head (ft),Power", HP, '"power" has no unit'),
        ("Rate (bpd),Head (ft),Power (hp)", 250 * HP, '"power" gives a best efficiency of 0.2%'),
        ("Debit (bpd),Head (ft),Eff", PER_CENT, r'no column rate, and "Debit \(bpd\)" is not a known title'),
        ("Rate (bpd),Head (psi),Eff", PER_CENT, 'head: "psi" is not a unit of length'),
        ("Rate (bpd),Head (km),Eff", PER_CENT, "write stages = 1"),
    ],
)
def test_a_column_that_is_not_understood_is_named(tmp_path, header, third, message):
    with pytest.raises(resopt.InputError, match=message):
        pumped(write_sheet(tmp_path / "pump.csv", header, BPD, FEET, third))


def test_a_column_that_cannot_matter_brings_a_warning(tmp_path):
    with pytest.warns(UserWarning, match='"Thrust" is not known'):
        pumped(write_sheet(tmp_path / "pump.csv", "Rate (bpd),Head (ft),Thrust", BPD, FEET, FEET), efficiency="50 %")
    with pytest.warns(UserWarning, match='"power" does not agree'):
        pumped(write_sheet(tmp_path / "pump.csv", "Rate (bpd),Head (ft),Eff,Power (kW)", BPD, FEET, PER_CENT, HP))
