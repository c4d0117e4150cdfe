"""Wells that the network drives, against the same wells held to pressures, finite differences and OPM Flow."""

import numpy as np
import pytest
from helpers.driven_wells import CONTROLS, gassy
from helpers.flowrun import run_flow
from helpers.support import central_difference, require_flow, small_deck, small_model

import resopt
from reservoir import ControlMode, Numerics
from resopt.api.wrapper import unwrap
from resopt.longterm.formulation import Shooting

TIGHT = Numerics(tolerance=1e-8, linear_tolerance=1e-3, sensitivity_tolerance=1e-8)


@pytest.fixture(scope="module")
def driven(small_study):
    return gassy(small_study)


def assert_gradients_match(study):
    """Returns the wells' modes."""
    shooting = Shooting(unwrap(study).problem, 1, TIGHT)
    point, random = shooting.evaluate(shooting.to_variables(shooting.problem.start)), np.random.default_rng(0)
    direction, weights = (
        random.normal(size=len(point.variables)) / 10,
        1e4 * random.uniform(size=len(point.constraints)),
    )

    def both(variables):
        moved = shooting.evaluate(variables)
        return [moved.objective + weights @ moved.constraints, *moved.constraints]

    expected = central_difference(both, point.variables, direction, 1e-5)
    terms = shooting.gradient(point, 1.0, weights) * direction
    assert terms.sum() == pytest.approx(expected[0], abs=2e-5 * np.abs(terms).sum())
    jacobian = shooting.jacobian(point, point.constraints, exact=True)
    np.testing.assert_allclose(jacobian.times(direction), expected[1:][jacobian.covered], rtol=1e-3, atol=1e-4)
    return point.trajectory.modes


@pytest.mark.slow
def test_a_pumped_well_and_a_choked_injector_beside_a_well_that_is_held(small_study):
    tables = small_study.settings["network"] | {"sources": [{"name": "sea", "pressure": 130}]}
    tables["pipes"] += (
        {"name": "I1", "inlet": "I1 head", "outlet": "I1", "length": 1500, "rise": -1500, "diameter": 0.1},
    )
    tables["chokes"] += ({"name": "I1", "inlet": "sea", "outlet": "I1 head", "cv": 3},)
    held = {"wells": "P2", "quantity": "bhp", "min": 120, "max": 220, "start": 175}
    study = small_study.replace(network=tables, controls=[CONTROLS[0], held, CONTROLS[1] | {"wells": "I1"}])
    assert (assert_gradients_match(study) == [ControlMode.THP, ControlMode.THP, ControlMode.BHP]).all()
    result = resopt.simulate(study)
    drop, opening = result["choke_pressure_drop"].sel(choke="I1"), np.repeat(CONTROLS[1]["start"], 3)
    np.testing.assert_allclose(
        result["injection_rate"][:, 0], 24 * 0.865 * 3 * opening * np.sqrt(drop / 1.02), rtol=0.01
    )
    lift = result["pump_head"][:, 0] / 40 / (speed := np.repeat(CONTROLS[0]["start"], 3) / 60) ** 2
    curve = np.polyval(tables["pumps"][0]["stage_head"][::-1], result["pump_intake_rate"][:, 0] / speed)
    np.testing.assert_allclose(lift, curve, rtol=1e-4)
    np.testing.assert_allclose(result["node_pressure"].sel(node="I1 head") + drop, 130, rtol=1e-5)


@pytest.mark.slow
def test_each_step_is_a_steady_state_of_the_network_and_of_the_reservoir(driven, tmp_path):
    result = resopt.optimize(driven.replace(solver={"max_iterations": 60}))
    assert result.attrs["status"] == "optimal"
    assert result.attrs["objective"] > result["iteration_objective"][0]
    resopt.save_result(result, tmp_path)
    model = resopt.read_deck(small_deck(tmp_path), schedule=tmp_path / "SCHEDULE.INC")
    held = resopt.simulate(resopt.Study(model))
    np.testing.assert_allclose(held["liquid_rate"], result["liquid_rate"], rtol=1e-3, atol=1e-3)

    # Held to its rates, the network alone asks for the settings that gave them.
    last, tables = result.isel(time=-1), driven.settings["network"]
    wells = [
        {"name": name, "productivity": 1, "reservoir_pressure": float(w["bhp"] + w["liquid_rate"])}
        | {"water_cut": float(w["water_cut"]), "liquid_rate": float(w["liquid_rate"])}
        for name, w in ((name, last.sel(well=name)) for name in ("P1", "P2"))
    ]
    tables["fluid"] |= {
        "oil_density": 850,
        "salinity": float(unwrap(driven).problem.facilities.general_network.circuit.fluid.salinity),
    }
    tables["pipes"][1].update(lift_gas=last["lift_gas_rate"].item())
    alone = resopt.simulate(resopt.NetworkStudy(network=tables | {"wells": wells}))
    plan = result["controls"][-1].to_series()
    assert (alone["pump_frequency"].item(), alone["choke_opening"].item()) == pytest.approx(
        plan[["esp", "choke"]].values, rel=1e-3
    )
    assert last["lift_gas_rate"].item() == pytest.approx(plan["P2 tubing"])


@pytest.mark.slow
@pytest.mark.parametrize("capped", [False, True])
def test_gradients_through_the_coupled_step_match_finite_differences(small_study, tmp_path, capped):
    """If `capped`, the deck's limit on the rate takes over in some steps."""
    model = small_model(tmp_path, "'P*' OPEN BHP 5* 180", f"'P*' OPEN BHP 3* {90 if capped else '1*'} 1* 180")
    modes = assert_gradients_match(gassy(small_study, model=model))
    assert set(modes[:, 1:].ravel()) >= ({ControlMode.LIQUID, ControlMode.THP} if capped else {ControlMode.THP})


@pytest.mark.slow
def test_a_well_that_cannot_lift_stops_and_starts_again(small_study):
    """The other is left on the falling side of its lift curve, where it would surge."""
    slow = [CONTROLS[0] | {"min": 8, "start": [55, 8, 55, 55]}, *CONTROLS[1:3], CONTROLS[3] | {"start": 60}]
    result = resopt.simulate(gassy(small_study, controls=slow))
    flows = result["liquid_rate"].sel(well="P1").values > 0
    assert flows[:3].all()
    assert not flows[3]
    assert flows[9:].all()
    assert result.attrs["cut_steps"] == 0
    assert (result["liquid_rate"].sel(well="P2") > 30).all()


@pytest.mark.slow
def test_esp5_by_the_frequencies_of_its_plan_gives_back_that_plan():
    """The frequency changes in every step, as it does under a BHP."""
    by_pressure = resopt.optimize(study := resopt.load_example("esp5-quick"))
    plan, period = by_pressure["controls"].values, unwrap(study).problem.period
    starts = dict(zip(study.model.wells[:2], plan[period, 5:].T, strict=True))
    controls = [
        {"wells": name, "quantity": "injection_rate", "min": 1, "max": 300, "start": x} for name, x in starts.items()
    ]
    for name in by_pressure["pump"].values.tolist():
        start = by_pressure["pump_frequency"].sel(pump=name).values
        controls.append({"wells": name, "quantity": "pump_frequency", "min": 20, "max": 100, "start": start})
    result = resopt.simulate(study.replace(controls=controls, time={"steps": "100*36.5", "periods": 100}))
    for name in ("bhp", "oil_rate", "liquid_rate", "node_pressure"):
        np.testing.assert_allclose(result[name], by_pressure[name], rtol=1e-3)


@pytest.mark.slow
def test_flow_accepts_a_written_table(tmp_path):
    require_flow()
    resopt.save_result(resopt.simulate(resopt.load_example("subsea-network")), tmp_path)
    table = (tmp_path / "VFPPROD.INC").read_text().replace(" 2350 ", " 1502 ")
    lifted = "'P1' OPEN THP 5* 50 15 1 120000 /\n 'P2' SHUT BHP 5* 180"
    deck = small_deck(tmp_path, "WCONPROD", table + "WCONPROD", "'P*' OPEN BHP 5* 180", lifted)
    ours, theirs = resopt.simulate(resopt.read_deck(deck)), run_flow(deck)
    assert float(ours["thp"][-1, 1]) == pytest.approx(15, abs=0.01)
    np.testing.assert_allclose(theirs["WBHP:P1"], ours["bhp"][:, 1], rtol=1e-3)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"wells": "P2"}, 'well "P2" has 0 of its own that take pump_frequency'),
        ({"on": "esp"}, "give either wells"),
        ({"min": 0}, "above zero"),
    ],
)
def test_a_wrong_control_on_equipment_is_refused(small_study, change, message):
    with pytest.raises(resopt.InputError, match=message):
        gassy(small_study, controls=[CONTROLS[0] | change, *CONTROLS[1:]])


def test_what_a_reservoir_without_gas_cannot_do_is_refused(small_study, driven):
    tables = driven.settings["network"]
    for changes, message in [
        (
            {"network": tables | {"fluid": tables["fluid"] | {"gas_oil_ratio": 300}}},
            "the deck has no gas phase",
        ),
        ({"network": tables | {"fluid": None}}, r"lift_gas needs gas.*\[network.fluid\]"),
        (
            {"controls": [*CONTROLS, {"wells": "P1", "quantity": "bhp", "fixed": 150}]},
            '"P1" has 0 pumps or chokes without',
        ),
    ]:
        with pytest.raises(resopt.InputError, match=message):
            driven.replace(**changes)
    with pytest.raises(resopt.InputError, match=r"gas_rate needs a \[network\.fluid"):
        small_study.replace(limits=[{"quantity": "gas_rate", "max": 1}])
