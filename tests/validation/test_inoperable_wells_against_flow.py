"""Wells that cannot flow for a time and are shut, against OPM Flow and in studies."""

import numpy as np
import pytest
from helpers.gas_decks import DEAD, write_deck
from helpers.support import assert_agrees_with_flow, central_difference, require_flow

import resopt
from reservoir import Numerics
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting
from resopt.study import read_recorded_study

pytestmark = pytest.mark.slow

# A neighbour draws the reservoir below EAST's limit by day 27. Injection, from day 102, lets EAST flow from day 162.
DECK = DEAD[: DEAD.index("WCONPROD")] + (
    "WCONPROD\n EAST OPEN BHP 5* 185 /\n/\nWCONINJE\n WEST WATER SHUT RATE 40 1* 300 /\n/\nTSTEP\n 1 1 /\n"
    "WELSPECS\n NEXT G 1 3 1* OIL /\n/\nCOMPDAT\n NEXT 2* 1 3 OPEN 2* 0.2 /\n/\n"
    "WCONPROD\n NEXT OPEN LRAT 3* 15 1* 50 /\n/\nTSTEP\n 20*5 /\nWELOPEN\n WEST OPEN /\n/\nTSTEP\n 40*5 /\nEND\n"
)


def with_tests(record):
    return ("WCONINJE", f"WTEST\n '*' {record} /\n/\nWCONINJE")


@pytest.mark.parametrize(
    ("changes", "flowing_steps"),
    [
        ((), 0),
        (with_tests("1 P"), 28),
        (with_tests("60 P"), 20),
        (with_tests("20 P 2"), 0),
        (with_tests("1 G"), 0),
        ((" 40*5 /", " 30*5 /\nWCONPROD\n EAST OPEN BHP 5* 186 /\n/\nTSTEP\n 10*5 /"), 10),
    ],
    ids=["never tested", "every step", "every 60 days", "two tests", "another reason", "a new control"],
)
def test_a_producer_is_shut_and_opened_as_in_flow(changes, flowing_steps, tmp_path):
    deck = write_deck(tmp_path, DECK, *changes)
    result = resopt.simulate(resopt.read_deck(deck, inoperable_wells="shut"))
    assert (result["oil_rate"].sel(well="EAST")[10:] > 0).sum() == flowing_steps
    assert_agrees_with_flow(deck, tmp_path, inoperable_wells="shut")


def test_by_default_the_well_flows_again_and_a_warning_names_the_other_rule(tmp_path):
    result = resopt.simulate(resopt.read_deck(write_deck(tmp_path, DECK)))
    assert result["oil_rate"].sel(well="EAST")[-1] > 0
    assert "--inoperable-wells shut" in result.attrs["warnings"]


@pytest.fixture
def study_file(tmp_path):
    write_deck(tmp_path, DECK)
    path = tmp_path / "study.toml"
    path.write_text(
        'deck = "GAS.DATA"\ninoperable_wells = "shut"\n[time]\nperiods = 4\n[economics]\noil_price = 400\n'
        '[[controls]]\nwells = "EAST"\nquantity = "bhp"\nmin = 180\nmax = 190\n'
    )
    return path


def test_a_study_tries_its_wells_in_each_period_and_records_the_rule(study_file):
    result = resopt.simulate(resopt.load_study(study_file))
    is_flowing = result["oil_rate"].sel(well="EAST").values > 0
    (restart,) = np.flatnonzero(is_flowing[1:] & ~is_flowing[:-1]) + 1
    assert restart == np.searchsorted(unwrap(resopt.load_study(study_file)).problem.period, 3)
    optimum = resopt.optimize(resopt.load_study(study_file))
    assert read_recorded_study(optimum, "result").model.read_options.inoperable_wells == "shut"
    require_flow()
    assert abs(resopt.verify(optimum).attrs["objective_difference"]) < 5e-3


def test_the_gradient_is_exact_between_closures(study_file):
    numerics = Numerics(tolerance=1e-8, linear_tolerance=1e-4, sensitivity_tolerance=1e-9)
    shooting = Shooting(unwrap(resopt.load_study(study_file)).problem, numerics=numerics)
    start = shooting.to_variables(shooting.problem.start)
    point = shooting.evaluate(start)
    direction = np.ones(start.size)
    expected = central_difference(lambda x: shooting.evaluate(x).objective, start, direction, 1e-4)
    assert shooting.gradient(point, 1.0, 0 * point.constraints) @ direction == pytest.approx(expected, rel=1e-4)


def test_an_unknown_rule_is_an_error(study_file):
    study_file.write_text(study_file.read_text().replace("shut", "close"))
    with pytest.raises(resopt.InputError, match=r"""study\.toml: inoperable_wells is 'close'; give "retry" or "shut"""):
        resopt.load_study(study_file)
