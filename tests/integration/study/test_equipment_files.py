"""Pump sheets and deviation surveys, as vendors and engineers write them."""

import warnings

import numpy as np
import pytest
import resfo
from helpers.small_field import FLUID
from helpers.support import SMALL_DECK

import resopt
from resopt.api.wrapper import unwrap

BARREL, FOOT, HORSEPOWER = 0.158987294928, 0.3048, 0.745699872
BPD = np.array([0, 150, 300, 450, 600, 700])
FEET = np.array([30, 29.3, 27.4, 23.5, 16.5, 9.5])
PER_CENT = np.array([0, 26, 40, 46, 39, 26])
HP = np.array([0.1, 0.1245, 0.1514, 0.1693, 0.1870, 0.1884])
MD, TVD = np.array([0, 600, 1500, 2300, 3200]), np.array([0, 600, 1380, 1800, 1850])
WELL = {"name": "P1", "reservoir_pressure": 180, "productivity": 1.5, "water_cut": 0.8}
PUMP = {"name": "esp", "inlet": "P1", "outlet": "discharge", "stages": 250, "frequency": 60}
PUMP |= {"min_rate": 40, "max_rate": 105, "min_frequency": 35, "max_frequency": 70}
TUBING = {"name": "tubing", "inlet": "discharge", "outlet": "plant", "diameter": "62 mm"}


def sheet(path, header, *columns):
    rows = (",".join(map(str, row)) for row in zip(*columns, strict=True))
    path.write_text("\n".join([header, *rows]), encoding="utf-8")
    return path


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
    result = resopt.simulate(pumped(sheet(tmp_path / "pump.csv", header, *columns)))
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
        pumped(sheet(tmp_path / "pump.csv", header, BPD, FEET, third))


def test_a_column_that_cannot_matter_brings_a_warning(tmp_path):
    with pytest.warns(UserWarning, match='"Thrust" is not known'):
        pumped(sheet(tmp_path / "pump.csv", "Rate (bpd),Head (ft),Thrust", BPD, FEET, FEET), efficiency="50 %")
    with pytest.warns(UserWarning, match='"power" does not agree'):
        pumped(sheet(tmp_path / "pump.csv", "Rate (bpd),Head (ft),Eff,Power (kW)", BPD, FEET, PER_CENT, HP))


def pieces(profile, *, injects=False, **keys):
    pipe = {"name": "tubing", "diameter": 0.1, "profile": profile} | keys
    if injects:
        network = {"injectors": [{"name": "I", "reservoir_pressure": 200, "injectivity": 5}]}
        network |= {"sources": [{"name": "sea", "pressure": 90}], "pipes": [pipe | {"inlet": "sea", "outlet": "I"}]}
    else:
        network = {"fluid": FLUID, "wells": [WELL], "separators": [{"name": "plant", "pressure": 15}]}
        network |= {"pipes": [pipe | {"inlet": "P1", "outlet": "plant"}]}
    return np.array(unwrap(resopt.NetworkStudy(network=network).replace()).layout.parts.elements[0].conduit.pieces)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("MD (m),TVD (m)", (MD, TVD)),
        ("MD (m),TVD (m)", (MD[::-1], TVD[::-1])),
        ("Measured Depth ft,TVDSS ft,Northing,DLS (deg/100ft)", (MD / FOOT, (25 - TVD) / FOOT, MD, MD)),
    ],
)
def test_a_survey_is_followed_up_a_producer_and_down_an_injector(tmp_path, header, columns):
    path, down = sheet(tmp_path / "P1.csv", header, *columns), np.diff([MD, TVD]).T
    np.testing.assert_allclose(pieces(path), down[::-1])
    np.testing.assert_allclose(pieces(tmp_path / "{well}.csv", wells="P*"), down[::-1])
    np.testing.assert_allclose(pieces(path, injects=True), down * [1, -1])
    np.testing.assert_allclose(pieces(path, measured_depths=[300, 1050]), [[450, 390], [300, 300]])


@pytest.mark.parametrize("stations", [2, 200])
def test_inclinations_along_a_quarter_circle_give_its_radius(tmp_path, stations):
    angles = np.linspace(0, 90, stations)
    found = pieces(sheet(tmp_path / "survey.csv", "MD,Inc (°),Azi", 800 * np.radians(angles), angles, 0 * angles + 40))
    np.testing.assert_allclose(found.sum(0), [400 * np.pi, 800])
    assert len(found) < 25


@pytest.mark.parametrize(
    ("header", "columns", "keys", "message"),
    [
        ("TVD,MD", (MD, TVD), {}, "survey.csv:4: the TVD changes by more than the MD"),
        ("MD,TVD", (MD[[0, 2, 1, 3]], TVD[:4]), {}, "survey.csv:4: the MD is out of order"),
        ("MD,Tiefe", (MD, TVD), {}, '"Tiefe" is not a known title'),
        ("MD,TVD", (MD, TVD), {"measured_depths": [0, 4000]}, "reaches from 0 m to 3200 m"),
    ],
)
def test_a_wrong_survey_gets_one_clear_error(tmp_path, header, columns, keys, message):
    with pytest.raises(resopt.InputError, match=message):
        pieces(sheet(tmp_path / "survey.csv", header, *columns), **keys)


def test_a_survey_that_is_pasted_as_a_profile_brings_a_warning():
    for sign, injects in ((1, False), (-1, False), (1, True)):
        with pytest.warns(UserWarning, match="looks like a survey"):
            pieces(np.column_stack([MD, sign * TVD]).tolist(), injects=injects)
    with warnings.catch_warnings(action="error"):
        pieces(np.column_stack([3200 - MD, 1850 - TVD])[::-1].tolist())


def test_well_names_stay_distinct_in_the_binary_summary(tmp_path):
    names = {"I1": "Å-1 H", "P1": "Ø-1 H", "P2": "Æ-1 H"}
    text = SMALL_DECK
    for old, new in names.items():
        text = text.replace(f"'{old}'", old).replace(old, f"'{new}'")
    (tmp_path / "CASE.DATA").write_text(text.replace("'P*'", "'Ø*'"), encoding="utf-8")
    resopt.save_result(resopt.simulate(resopt.read_deck(tmp_path / "CASE.DATA")), tmp_path / "out")
    written = dict(resfo.read(tmp_path / "out" / "SUMMARY.SMSPEC"))["WGNAMES "]
    assert {name.decode().strip() for name in written} >= set(names.values())
