"""Decks with water contacts and strong capillary pressure take about as much work as in OPM Flow, and agree with it."""

import sys

import numpy as np
import pytest
from helpers.support import ROOT, require_flow

import resopt

DECKS = ROOT / "tests" / "data" / "decks" / "hard"

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "flow_iterations", "flow_totals"),
    [("CONTACT", 72, (32_341, 140_987, 0)), ("CAPILLARY", 95, (309_980, 588_475, 1_152_000))],
)
def test_a_contact_and_a_capillary_water_zone_need_no_cut(name, flow_iterations, flow_totals):
    """The figures are those of OPM Flow 2022.10, which cuts no step."""
    result = resopt.simulate(resopt.read_deck(DECKS / f"{name}.DATA"))
    assert result.attrs["cut_steps"] == 0
    assert result.attrs["newton_iterations"] <= 2 * flow_iterations
    assert result.attrs["linear_iterations"] < 6 * result.attrs["newton_iterations"]
    totals = [result[f"field_{kind}_total"][-1] for kind in ("oil", "water", "injection")]
    np.testing.assert_allclose(totals, flow_totals, rtol=3e-3)


@pytest.mark.parametrize("seed", [36, 140])
def test_generated_decks_on_which_flow_cuts_steps(seed, tmp_path):
    require_flow()
    sys.path.insert(0, str(ROOT / "studies" / "benchmarks"))
    from hard_decks import write_hard_deck
    from random_decks import compare

    comparison = compare(write_hard_deck(tmp_path / "CASE.DATA", seed))
    assert comparison.is_quick, comparison
    assert comparison.agrees, comparison
