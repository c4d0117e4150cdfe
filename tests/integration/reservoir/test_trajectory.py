"""Adjoint gradients and forward sensitivities against finite differences, for every kind of control and property."""

import numpy as np
import pytest
from helpers.fields import EVERY_PROPERTY, YEAR, field_deck, records, scheduled_deck
from helpers.support import central_difference, trajectory

import reservoir
import resopt
from reservoir import ControlMode, Numerics, WellOutput
from resopt.api.wrapper import unwrap

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:.*OPTIONS")]
TIGHT = Numerics(tolerance=1e-10, field_tolerance_factor=1e-2, linear_tolerance=1e-3, sensitivity_tolerance=1e-8)


def assert_adjoint_and_tangent_match_differences(model):
    schedule = unwrap(model).schedule
    random = np.random.default_rng(0)
    limits = schedule.controls.limits
    direction = np.where(np.isfinite(limits), limits, 0) * random.uniform(0.5, 1.5, limits.shape)
    seeds = reservoir.make_empty_results(schedule, len(limits))
    seeds.volumes[:] = [1, -0.1, -0.1, 0, 0]
    seeds.rates[..., : WellOutput.SHORTFALL] = random.uniform(0, 1, (*limits.shape[:2], WellOutput.SHORTFALL))

    def run(limits):
        return trajectory(
            unwrap(model).reservoir, schedule._replace(controls=schedule.controls._replace(limits=limits)), TIGHT
        )

    def weighted(results):
        return np.vdot(results.rates, seeds.rates) + np.vdot(results.volumes, seeds.volumes)

    base = run(limits)
    expected = central_difference(lambda x: weighted(run(x).wells), limits, direction, 1e-5)
    assert np.vdot(base.adjoint_gradient(seeds), direction) == pytest.approx(expected, rel=1e-4)
    _, tangents = base.forward_sensitivities(base.make_zero_sensitivities(), range(len(limits)), direction, None)
    assert weighted(tangents) == pytest.approx(expected, rel=1e-4)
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
    run = assert_adjoint_and_tangent_match_differences(resopt.read_deck(scheduled_deck(tmp_path, schedule)))
    assert set(run.modes.ravel()) >= {ControlMode.GROUP, ControlMode.THP, ControlMode.VOIDAGE, ControlMode.LIQUID}
    # After the time, the auxiliary state holds the days of economic closures.
    _, auxiliary = run.final_state
    assert auxiliary[1:].any()


def test_regions_scaling_compaction_and_aquifers(tmp_path):
    assert_adjoint_and_tangent_match_differences(resopt.read_deck(field_deck(tmp_path, **EVERY_PROPERTY)))
