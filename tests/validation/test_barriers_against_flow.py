"""Threshold pressures, multipliers in the schedule, tracers and end points without ENDSCALE, against OPM Flow."""

import numpy as np
import pytest
from helpers.gas_decks import DEAD, write_deck
from helpers.support import assert_agrees_with_flow, central_difference, trajectory

import reservoir
import resopt
from resopt.api.wrapper import unwrap

pytestmark = pytest.mark.slow

EQUIL = DEAD[DEAD.index("EQUIL\n") :].split("/")[0] + "/\n"
TWO_REGIONS = (
    *("\nGRID\n", "\nEQLDIMS\n 2 /\nEQLOPTS\n THPRES /\nGRID\n"),
    *("SOLUTION", "REGIONS\nEQUALS\n EQLNUM 1 /\n EQLNUM 2 5 8 /\n/\nSOLUTION"),
)
FAULT = ("\nGRID\n", "\nFAULTDIM\n 2 /\nGRID\n", "\nPROPS\n", "\nFAULTS\n MID 4 4 1 3 1 3 X /\n/\nPROPS\n")


def with_thresholds(second_pressure, record):
    regions = f"EQUIL\n 1800 210 1850 0 1500 /\n 1800 {second_pressure} 1850 0 1500 /\nTHPRES\n {record} /\n/\n"
    return (*TWO_REGIONS, EQUIL, regions)


def in_schedule(keywords):
    return (" 6*60 /\nTSTEP", f" 3*60 /\n{keywords}TSTEP\n 3*60 /\n{keywords}TSTEP")


CASES = {
    "a threshold": with_thresholds(205, "1 2 25"),
    "a defaulted threshold": with_thresholds(230, "2 1"),
    "a fault that is tightened twice": (*FAULT, *in_schedule("MULTFLT\n MID 0.15 /\n/\n")),
    "a box that is tightened twice": in_schedule("BOX\n 3 4 1 2 1 3 /\nMULTX\n 12*0.1 /\nENDBOX\n"),
    "end points with SWATINIT": ("SOLUTION", "SWL\n 72*0.25 /\nSWCR\n 72*0.3 /\nSWATINIT\n 72*0.27 /\nSOLUTION"),
}


def simulate_oil(folder, *changes):
    return resopt.simulate(resopt.read_deck(write_deck(folder, DEAD, *changes)))["field_oil_total"][-1].item()


@pytest.mark.filterwarnings("ignore:.*without ENDSCALE")
@pytest.mark.parametrize("name", CASES)
def test_the_run_agrees_with_flow_and_not_with_the_plain_deck(name, tmp_path):
    assert_agrees_with_flow(write_deck(tmp_path, DEAD, *CASES[name]), tmp_path)
    assert simulate_oil(tmp_path, *CASES[name]) != pytest.approx(simulate_oil(tmp_path), rel=0.01)


def test_end_points_without_endscale_bring_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="end points are given without ENDSCALE"):
        resopt.read_deck(write_deck(tmp_path, DEAD, *CASES["end points with SWATINIT"]))


def test_a_threshold_for_one_direction_leaves_the_other_open(tmp_path):
    one_way = (" THPRES /", " THPRES IRREVERS /")
    against_the_flow = simulate_oil(tmp_path, *with_thresholds(210, "2 1 25"), *one_way)
    assert against_the_flow == pytest.approx(simulate_oil(tmp_path), rel=1e-4)
    with_the_flow = simulate_oil(tmp_path, *with_thresholds(210, "1 2 25"), *one_way)
    assert with_the_flow == pytest.approx(simulate_oil(tmp_path, *with_thresholds(210, "2 1 25")), rel=1e-4)


def test_the_gradient_and_the_coarse_model_follow_both_kinds_of_barrier(tmp_path):
    changes = (*CASES["a threshold"], *CASES["a fault that is tightened twice"])
    model = unwrap(resopt.read_deck(write_deck(tmp_path, DEAD, *changes)))
    numerics = reservoir.Numerics(tolerance=1e-8, linear_tolerance=1e-4, sensitivity_tolerance=1e-9)
    limits = model.schedule.controls.limits

    def run(limits):
        schedule = model.schedule._replace(controls=model.schedule.controls._replace(limits=limits))
        return trajectory(model.reservoir, schedule, numerics)

    seeds = reservoir.make_empty_results(model.schedule, len(limits))
    seeds.volumes[..., reservoir.WellOutput.OIL] = 1
    direction = np.random.default_rng(0).normal(size=limits.shape)
    expected = central_difference(lambda x: (run(x).wells.volumes * seeds.volumes).sum(), limits, direction, 1e-4)
    assert (run(limits).adjoint_gradient(seeds) * direction).sum() == pytest.approx(expected, rel=1e-4)

    partition = reservoir.choose_partition(model.reservoir, np.array([model.reservoir.initial.saturation]), 72)
    coarse = trajectory(*reservoir.upscale(model.reservoir, model.schedule, partition))
    np.testing.assert_allclose(coarse.wells.volumes.sum((0, 1)), run(limits).wells.volumes.sum((0, 1)), rtol=0.02)


def test_tracers_are_passed_over_with_one_warning(tmp_path):
    changes = (
        *("\nGRID\n", "\nTRACERS\n 0 1 0 0 /\nGRID\n"),
        *("SOLUTION", "TRACER\n DYE WAT /\n/\nSOLUTION\nTVDPFDYE\n 1700 0\n 1900 0 /"),
        *("WCONINJE", "WTRACER\n WEST DYE 1 /\n/\nWCONINJE"),
    )
    deck = write_deck(tmp_path, DEAD, *changes)
    with pytest.warns(UserWarning, match="TRACERS: passive tracers") as caught:
        assert_agrees_with_flow(deck, tmp_path)
    assert len(caught) == 1
