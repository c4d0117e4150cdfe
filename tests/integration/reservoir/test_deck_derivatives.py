"""What decks turn on stays differentiable: gradients against finite differences."""

import jax
import numpy as np
import pytest
from helpers.fields import EVERY_PROPERTY, YEAR, field_deck, records, scheduled_deck
from helpers.support import ROOT, SHARED, central_difference, trajectory

import reservoir
import resopt
from reservoir import Mode, Numerics
from resopt.api.wrapper import unwrap

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*OPTIONS")]
TIGHT = Numerics(tolerance=1e-10, field_share=1e-2, linear_tolerance=1e-3, sensitivity_tolerance=1e-8)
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


def assert_both_sweeps_match_differences(model):
    schedule, random = unwrap(model).schedule, np.random.default_rng(0)
    limits = schedule.controls.limits
    direction = np.where(np.isfinite(limits), limits, 0) * random.uniform(0.5, 1.5, limits.shape)
    seeds = reservoir.empty_results(schedule, len(limits))
    seeds.volumes[:], seeds.rates[..., :4] = [1, -0.1, -0.1], random.uniform(0, 1, limits.shape)

    def run(limits):
        return trajectory(
            unwrap(model).reservoir, schedule._replace(controls=schedule.controls._replace(limits=limits)), TIGHT
        )

    def weighted(results):
        return np.vdot(results.rates, seeds.rates) + np.vdot(results.volumes, seeds.volumes)

    base, expected = run(limits), central_difference(lambda x: weighted(run(x).wells), limits, direction, 1e-5)
    assert np.vdot(base.pull(seeds), direction) == pytest.approx(expected, rel=1e-4)
    assert weighted(base.push(base.sweep(), range(len(limits)), direction, None)[1]) == pytest.approx(
        expected, rel=1e-4
    )
    return base


def test_every_kind_of_control(tmp_path):
    schedule = records("GRUPTREE", "NORTH OIL", "SOUTH OIL") + records("WEFAC", "P1 0.8")
    schedule += records("WCONPROD", "P1 OPEN GRUP 5* 120", "P2 OPEN GRUP 5* 100 5 1", "P3 OPEN LRAT 3* 60 1* 120")
    schedule += records("WCONINJE", "I1 WATER OPEN GRUP 2* 400", "I2 WATER OPEN RATE 70 1* 400")
    schedule += records("GCONPROD", "OIL ORAT 150") + records("GCONINJE", "FIELD WATER VREP 3* 1") + YEAR
    schedule += records("GCONPROD", "OIL NONE") + records(
        "WCONPROD", "P1 OPEN RESV 4* 150 100", "P2 OPEN THP 5* 100 10 1"
    )
    schedule += records("WECON", "P3 2* 0.3 2* CON") + YEAR
    run = assert_both_sweeps_match_differences(resopt.read_deck(scheduled_deck(tmp_path, schedule)))
    assert set(run.modes.ravel()) >= {Mode.GROUP, Mode.THP, Mode.VOIDAGE, Mode.LIQUID}
    assert run.final[1][1:].any()


def test_regions_scaling_compaction_and_aquifers(tmp_path):
    assert_both_sweeps_match_differences(resopt.read_deck(field_deck(tmp_path, **EVERY_PROPERTY)))
