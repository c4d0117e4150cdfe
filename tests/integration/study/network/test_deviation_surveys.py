"""Deviation surveys as the profiles of pipes, as engineers write them."""

import warnings

import numpy as np
import pytest
from helpers.csv_sheets import write_sheet
from helpers.small_field import FLUID

import resopt
from resopt.api.wrapper import unwrap

FOOT = 0.3048
MD, TVD = np.array([0, 600, 1500, 2300, 3200]), np.array([0, 600, 1380, 1800, 1850])
WELL = {"name": "P1", "reservoir_pressure": 180, "productivity": 1.5, "water_cut": 0.8}


def pieces(profile, *, injects=False, **keys):
    pipe = {"name": "tubing", "diameter": 0.1, "profile": profile} | keys
    if injects:
        network = {"injectors": [{"name": "I", "reservoir_pressure": 200, "injectivity": 5}]}
        network |= {"sources": [{"name": "sea", "pressure": 90}], "pipes": [pipe | {"inlet": "sea", "outlet": "I"}]}
    else:
        network = {"fluid": FLUID, "wells": [WELL], "separators": [{"name": "plant", "pressure": 15}]}
        network |= {"pipes": [pipe | {"inlet": "P1", "outlet": "plant"}]}
    return np.array(unwrap(resopt.NetworkStudy(network=network).replace()).layout.parts.elements[0].pipe.pieces)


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
    path, down = write_sheet(tmp_path / "P1.csv", header, *columns), np.diff([MD, TVD]).T
    np.testing.assert_allclose(pieces(path), down[::-1])
    np.testing.assert_allclose(pieces(tmp_path / "{well}.csv", wells="P*"), down[::-1])
    np.testing.assert_allclose(pieces(path, injects=True), down * [1, -1])
    np.testing.assert_allclose(pieces(path, measured_depths=[300, 1050]), [[450, 390], [300, 300]])


@pytest.mark.parametrize("stations", [2, 200])
def test_inclinations_along_a_quarter_circle_give_its_radius(tmp_path, stations):
    angles = np.linspace(0, 90, stations)
    found = pieces(
        write_sheet(tmp_path / "survey.csv", "MD,Inc (°),Azi", 800 * np.radians(angles), angles, 0 * angles + 40)
    )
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
        pieces(write_sheet(tmp_path / "survey.csv", header, *columns), **keys)


def test_a_survey_that_is_pasted_as_a_profile_brings_a_warning():
    for sign, injects in ((1, False), (-1, False), (1, True)):
        with pytest.warns(UserWarning, match="looks like a survey"):
            pieces(np.column_stack([MD, sign * TVD]).tolist(), injects=injects)
    with warnings.catch_warnings(action="error"):
        pieces(np.column_stack([3200 - MD, 1850 - TVD])[::-1].tolist())
