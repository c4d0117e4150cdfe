"""The NPV of decks with faults, groups and aquifers: gradients against finite differences."""

import jax
import numpy as np
import pytest
from helpers.support import ROOT, SHARED, central_difference

import resopt
from reservoir import Numerics
from resopt.api.wrapper import unwrap

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*OPTIONS")]
TIGHT = Numerics(tolerance=1e-10, field_tolerance_factor=1e-2, linear_tolerance=1e-3, sensitivity_tolerance=1e-8)
PRICES = {"oil_price": 400, "water_cost": 40, "injection_cost": 25, "discount_rate": 0.1}


def control(wells, quantity, start):
    return {"wells": wells, "quantity": quantity, "min": 0.5 * start, "max": 2 * start, "start": start}


STUDIES = {
    "faulted": ([control("OP*", "liquid_rate", 200), control("WI*", "injection_rate", 330)], {"periods": 3}),
    # WI-2 takes up what WI-1 leaves of the group's target, and two producers are held by their tubing.
    "groups": ([control("OP-1", "liquid_rate", 120), control("WI-1", "injection_rate", 300)], {"periods": 3}),
    "public/aq-fetkovich": ([control("PROD01", "bhp", 240)], {"periods": 3, "start": 100}),
}


@pytest.mark.parametrize("name", STUDIES)
def test_the_npv_by_controls_and_rock(name, monkeypatch):
    if "aq-" in name:
        # Its flows are small beside its pores, so differences need more digits of the simulation.
        monkeypatch.setattr("resopt.api.evaluate._NUMERICS", TIGHT._replace(tolerance=1e-8))
    folder = ROOT / "studies" / name if name == "faulted" else SHARED / "decks" / name
    model = resopt.read_deck(next(folder.glob("*.DATA"), None) or pytest.skip("needs the decks in ../shared"))
    controls, time = STUDIES[name]
    study = resopt.Study(model, economics=PRICES, controls=controls, time=time)
    base = {"controls": unwrap(study).problem.start, "permeability": model.permeability, "porosity": model.porosity}
    both = jax.jit(jax.value_and_grad(lambda given: resopt.evaluate(study, **given)["npv"]))
    gradient = both(base)[1]
    for key, values in base.items():
        direction = values * np.random.default_rng(0).uniform(0.5, 1.5, values.shape)
        expected = central_difference(lambda x, key=key: both(base | {key: x})[0], values, direction, 1e-5)
        assert np.vdot(gradient[key], direction) == pytest.approx(expected, rel=1e-4), key
