"""Whole networks, against closed forms, quadrature, root finding and finite differences."""

import csv
import runpy
import shutil

import jax
import numpy as np
import pytest
import xarray as xr
from helpers.support import ROOT, SHARED, central_difference, edited
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from typer.testing import CliRunner

import network
import resopt
from network.equipment.beggs_brill import compute_two_phase_drop
from network.equipment.vfp_table import interpolate_inlet_pressure
from resopt.api.wrapper import unwrap
from resopt.cli.main import app

EXAMPLE = ROOT / "studies" / "subsea-network"
RANDOM = ROOT / "studies" / "benchmarks" / "random_networks.py"
FLUID = {"oil_density": "35 API", "gas_gravity": 0.75, "temperature": 90}
OIL = network.BlackOil(141.5 * 999 / 166.5, 0.75, 0.0, 1.5e-4)


def one_well(separator=15, lift_gas=0, diameter=0.1, **well):
    well = {"name": "W", "reservoir_pressure": 200, "productivity": 5, "water_cut": 0.3, "gas_oil_ratio": 150} | well
    tubing = {"name": "tubing", "inlet": "W", "outlet": "S", "length": 2800, "rise": 2500, "diameter": diameter}
    tubing |= {"heat_transfer": 8, "ambient_temperature": [90, 10], "lift_gas": lift_gas}
    tables = {"fluid": FLUID, "wells": [well], "pipes": [tubing], "separators": [{"name": "S", "pressure": separator}]}
    return resopt.NetworkStudy(network=tables)


@jax.jit
def slope(rates, pressure, temperature):
    return compute_two_phase_drop(
        network.Pipes(1.0, 0.1, 2500 / 2800, 4.5e-5), OIL.at(rates, pressure, temperature), pressure
    )[0]


def tubing(liquid, ratio=150, lift_gas=0, separator=15):
    """The pressure at its foot by quadrature, and the temperature at its head in closed form."""
    rates = network.Rates(0.7 * liquid, 0.3 * liquid, 0.7 * liquid * ratio + lift_gas)
    reach = np.dot([2000, 4000, 2400], OIL.mass_rates(rates)) / 86400 / (8 * np.pi * 0.1)

    def temperature(x):
        return 90 - 80 / 2800 * (x - reach * (1 - np.exp(-x / reach)))

    found = solve_ivp(lambda x, p: [-slope(rates, p[0], temperature(x))], (2800, 0), [float(separator)], rtol=1e-6)
    return found.y[0, -1], temperature(2800)


@pytest.mark.parametrize(("ratio", "lift_gas", "separator"), [(150, 0, 15), (40, 5e4, 10), (600, 0, 40)])
def test_a_well_flows_where_its_curves_cross(ratio, lift_gas, separator):
    result = resopt.simulate(one_well(separator, lift_gas, gas_oil_ratio=ratio))
    liquid, (bhp, head) = result["liquid_rate"].item(), tubing(result["liquid_rate"].item(), ratio, lift_gas, separator)
    assert result["bhp"].item() == pytest.approx(200 - liquid / 5)
    assert result["bhp"].item() == pytest.approx(bhp, rel=0.01)
    assert result["node_temperature"].sel(node="S") == pytest.approx(head, abs=0.3)
    assert result["separator_gas_rate"].item() == pytest.approx(0.7 * liquid * ratio + lift_gas)


def test_of_two_crossings_the_stable_one_is_chosen_until_the_well_dies():
    """The still column is heavier than the reservoir can lift, so there is a second crossing at a low rate."""
    rates = np.geomspace(5, 900, 40)
    needed = np.array([tubing(rate)[0] + rate / 5 for rate in rates])
    assert needed[0] > needed.min() + 30
    for pressure in needed.min() + np.array([20, 4]):
        highest = brentq(lambda q, p=pressure: tubing(q)[0] + q / 5 - p, rates[needed.argmin()], 900, xtol=0.1)
        result = resopt.simulate(one_well(reservoir_pressure=pressure))
        assert result["liquid_rate"].item() == pytest.approx(highest, rel=0.1)
    dead = resopt.simulate(one_well(reservoir_pressure=needed.min() - 3))
    assert dead["well_state"].item() == "dead"
    assert dead["liquid_rate"].item() == 0
    assert "dead: W" in dead.attrs["message"]
    assert (dead["nodal_network_pressure"] > dead["nodal_reservoir_pressure"]).all()


def test_gas_cones_in_above_a_rate():
    result = resopt.simulate(one_well(coning_rate=100, coning_point=[300, 450]))
    oil = result["oil_rate"].item()
    assert oil > 150
    assert result["gas_rate"].item() == pytest.approx(oil * (150 + 1.5 * (oil - 100)))


def test_a_pipe_at_the_speed_of_sound_is_named():
    with pytest.raises(resopt.SimulationError, match='pipe "tubing" carries gas at about the speed of sound'):
        resopt.simulate(one_well(1.1, 3e5, 0.05))


def water_ring(second=60, turned=False, stub=False):
    pump = {"inlet": "sea", "outlet": "header", "stages": 50, "stage_head": [30, 0, -2e-6]}
    pump |= {"min_frequency": 30, "max_frequency": 70, "min_rate": 0, "max_rate": 3000}
    ring = [("header", "A", 20), ("header", "B", 90), ("B", "A", 30) if not turned else ("A", "B", 30)]
    return resopt.NetworkStudy(
        network={
            "sources": [{"name": "sea", "pressure": 3}],
            "injectors": [
                {"name": "I1", "reservoir_pressure": 80, "injectivity": 30},
                {"name": "I2", "reservoir_pressure": 90, "injectivity": 20},
            ],
            "pumps": [pump | {"name": "one", "frequency": 60}, pump | {"name": "two", "frequency": second}],
            "chokes": [{"name": a + b, "inlet": a, "outlet": b, "cv": cv, "opening": 1} for a, b, cv in ring],
            "valves": [
                {"name": a, "inlet": a, "outlet": b} for a, b in [("A", "I1"), ("B", "I2"), *[("header", "cap")] * stub]
            ],
        }
    )


@pytest.mark.parametrize(("second", "turned"), [(55, False), (55, True), (40, False)])
@pytest.mark.slow
def test_parallel_pumps_feed_a_ring_in_either_direction(second, turned):
    """Every element's own law holds at the solution, and every node balances."""
    result = resopt.simulate(water_ring(second, turned))
    pressure, rate = (result[name].to_series() for name in ("node_pressure", "element_water_rate"))
    for name, speed in (("one", 1), ("two", second / 60)):
        lifted = 3 + 50 * (30 * speed**2 - 2e-6 * rate[f"pump {name}"] ** 2) * 999 * 9.80665e-5
        assert pressure["header"] == pytest.approx(lifted, rel=2e-3) or (
            rate[f"pump {name}"] == 0 and lifted < pressure["header"]
        )
    assert (rate["pump two"] == 0) == (second == 40)
    cross = "AB" if turned else "BA"
    for (inlet, outlet), cv in ((("header", "A"), 20), (("header", "B"), 90), (cross, 30)):
        drop = pressure[inlet] - pressure[outlet]
        assert rate[f"choke {inlet}{outlet}"] == pytest.approx(
            24 * 0.865 * cv * np.sign(drop) * abs(drop) ** 0.5, rel=5e-3
        )
    assert (rate[f"choke {cross}"] < 0) == turned
    assert rate["choke headerA"] + abs(rate[f"choke {cross}"]) == pytest.approx(30 * (pressure["I1"] - 80), rel=1e-10)
    assert rate["pump one"] + rate["pump two"] == pytest.approx(result["field_injection_rate"].item(), rel=1e-10)


@pytest.mark.slow
def test_a_capped_stub_carries_nothing_and_is_remarked_on():
    result = resopt.simulate(water_ring(stub=True))
    assert result["element_water_rate"].sel(element="valve header") == 0
    assert '"cap", a loose end' in result.attrs["warnings"]
    assert np.isnan(result["node_pressure"].sel(node="cap"))
    assert result["field_injection_rate"] > 1000


@pytest.fixture(scope="module")
def subsea():
    return resopt.load_example("subsea-network")


@pytest.mark.slow
def test_the_command_writes_tables_a_page_and_a_result_that_opens(subsea, tmp_path):
    runner, copy, out = CliRunner(), tmp_path / "copy", tmp_path / "out"
    assert runner.invoke(app, ["example", "subsea-network", str(copy)]).exit_code == 0
    for path in (copy / "study.toml", copy / "wells.csv"):
        path.write_text(path.read_text().replace("E1", "=<b>&1"))
    assert "6 producers" in runner.invoke(app, ["check", str(copy / "study.toml")]).output
    assert runner.invoke(app, ["optimize", str(copy / "study.toml"), "--out", str(out)]).exit_code == 2
    assert runner.invoke(app, ["simulate", str(copy / "study.toml"), "--out", str(copy)]).exit_code == 2
    done = runner.invoke(app, ["simulate", str(copy / "study.toml"), "--out", str(out)])
    assert done.exit_code == 0, done.output
    assert "dead: A3" in done.output
    result, wells = resopt.load_result(out), list(csv.DictReader((out / "wells.csv").read_text().splitlines()))
    assert [float(row["oil_rate (m3/d)"]) for row in wells] == pytest.approx(result["oil_rate"].values)
    assert wells[5]["well"] == "'=<b>&1"
    assert "<b>&1" not in (page := (out / "report.html").read_text())
    assert page.count("<img") == 2
    assert (out / "VFPPROD.INC").read_text().startswith("VFPPROD")
    stored = resopt.load_result(ROOT / "tests" / "data" / "network" / "result.nc")
    assert {name: result[name].dims for name in stored.variables} == {
        name: stored[name].dims for name in stored.variables
    }
    resopt.save_result(stored, tmp_path / "again")
    xr.testing.assert_identical(resopt.load_result(tmp_path / "again"), stored)
    assert resopt.load_study(ROOT / "tests" / "data" / "network" / "study.toml").settings["kind"] == "network"


@pytest.mark.slow
def test_heat_is_mixed_and_a_worked_back_opening_gives_the_rate(subsea):
    result = resopt.simulate(subsea)
    at = result["node_temperature"].to_series()
    rates = [result[f"element_{name}_rate"].to_series() for name in ("oil", "water", "gas")]
    capacity = np.dot(
        [2000, 4000, 2400], unwrap(subsea).general_network.circuit.fluid.mass_rates(network.Rates(*np.array(rates)))
    )
    weights = dict(zip(result["element"].values, capacity, strict=True))
    wells = ("B1", "B2", "E1")
    mixed = np.average(at[[f"{well} head" for well in wells]], weights=[weights[f"valve {well}"] for well in wells])
    assert weights["pipe cross-over"] < 0
    assert at["south"] == pytest.approx(mixed)
    tables = subsea.settings["network"]
    tables["chokes"][1]["opening"] = result["choke_opening"].sel(choke="A2").item()
    wells = [row | {"water_cut": row["water_cut"] + " %"} for row in csv.DictReader(WELLS.splitlines())]
    again = resopt.simulate(subsea.replace(network=tables | {"well_table": None, "wells": wells}, lift_tables=None))
    np.testing.assert_allclose(again["liquid_rate"], result["liquid_rate"], rtol=1e-6)
    assert result["liquid_rate"].sel(well="A2") == pytest.approx(500)


WELLS = "name,reservoir_pressure,productivity,inflow,water_cut,gas_oil_ratio\n" + "\n".join(
    line.rsplit(",", 1)[0] for line in (EXAMPLE / "wells.csv").read_text().splitlines()[1:]
)


@pytest.mark.slow
def test_derivatives_and_batches_of_a_network_with_loops(subsea):
    def outputs(x):
        found = resopt.evaluate(
            subsea, {"pump_frequency": 58 * x[:1], "choke_opening": 0.6 * x[1:4], "lift_gas_rate": 6e4 * x[4:]}
        )
        return jax.numpy.stack(
            [
                found["field_oil_rate"],
                found["node_temperature", "south"],
                found["choke_opening", "A2"],
                found["field_power"],
            ]
        )

    ones, batched = np.ones(6), jax.jit(jax.vmap(outputs))
    expected = central_difference(batched, np.ones((6, 6)), np.eye(6), 1e-5).T
    np.testing.assert_allclose(jax.jit(jax.jacrev(outputs))(ones), expected, rtol=1e-4, atol=1e-5)
    assert np.abs(expected[0, [0, 1, 4, 5]]).min() > 1


@pytest.mark.slow
def test_random_networks_converge_and_balance():
    """Among them five with loops in which every well dies, and one with a well at the corner of a correlation."""
    tools = runpy.run_path(str(RANDOM))
    cases = [(seed, 2 + seed % 30) for seed in range(40)] + [(seed, None) for seed in (184, 380, 476, 519, 995, 647)]
    trials = [tools["trial"](resopt.NetworkStudy(network=tools["random_network"](*case)), (72,)) for case in cases]
    assert all(each.converged for each in trials)
    assert max(each.imbalance for each in trials) < 1e-9
    assert min(sum(each.dead > 0 for each in trials), sum(each.reversed > 0 for each in trials)) > 5


@pytest.mark.slow
def test_islands_give_the_answer_and_the_derivatives_of_the_whole():
    circuit = unwrap(
        resopt.NetworkStudy(network=runpy.run_path(str(RANDOM))["random_network"](1, 260, 0.125))
    ).general_network.circuit
    assert len(circuit.subnetworks.branches) > 3

    def solved(circuit):
        def point(factor):
            settings = jax.tree.map(lambda values: factor * values, circuit.settings)
            solution = network.solve(circuit._replace(settings=settings))
            return (solution.unknowns.branches, solution.unknowns.junctions), solution.converged

        *found, converged = jax.jit(lambda: jax.jvp(point, (1.0,), (1.0,), has_aux=True))()
        assert converged
        return jax.tree.leaves(found)

    for apart, whole in zip(solved(circuit), solved(circuit._replace(subnetworks=None)), strict=True):
        np.testing.assert_allclose(apart, whole, rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_every_branch_is_on_one_island_with_its_junctions(seed):
    circuit = unwrap(
        resopt.NetworkStudy(network=runpy.run_path(str(RANDOM))["random_network"](seed, 280))
    ).general_network.circuit
    branches, branch_places, junctions, junction_places, _ = circuit.subnetworks
    for table, places in ((branches, branch_places), (junctions, junction_places)):
        assert table.ravel()[places].tolist() == sorted(table[table >= 0]) == list(range(len(places)))
    for own, ends in zip(branches, junctions, strict=True):
        assert {*circuit.branches.inlet[own[own >= 0]], *circuit.branches.outlet[own[own >= 0]]} == set(ends)


@pytest.mark.parametrize("name", ["B2H.Ecl", "PB1.PIPE.Ecl", "C1H.Ecl"])
def test_look_ups_reproduce_the_norne_tables(name):
    if not (path := SHARED / "decks" / "public" / "norne-vfp" / name).exists():
        pytest.skip("needs the Norne tables in ../shared")
    text = " ".join(line.split("--")[0] for line in path.read_text("latin-1").splitlines())
    records, injects = [np.array(record.split(), float) for record in text.split("/")[1:-1]], "VFPINJ" in text
    axes, rows = (records[:2], np.array(records[2:])) if injects else (records[:5], np.array(records[5:]))
    given = [axis[rows[:, index].astype(int) - 1, None] for index, axis in enumerate(axes[1:])]
    rate, thp, cut, ratio, lift, bhp = (
        x.ravel() for x in np.broadcast_arrays(axes[0], *given, *[1, 0, 0] * injects, rows[:, len(given) :])
    )
    tables = {"fluid": FLUID, "wells": [{"name": "W", "reservoir_pressure": 300, "productivity": 50}]}
    tables |= {
        "tables": [{"name": "T", "inlet": "W", "outlet": "S", "file": path}],
        "separators": [{"name": "S", "pressure": 30}],
    }
    read = jax.device_put(unwrap(resopt.NetworkStudy(network=tables)).general_network.circuit.tables)
    rates = network.Rates(rate * (1 - cut), rate * cut, rate * (1 - cut) * ratio)
    found = jax.jit(interpolate_inlet_pressure)(read, np.zeros(len(rate), int), rates, lift, bhp if injects else thp)
    # Water alone has no gas-oil ratio to look up.
    usable = injects | (cut < 1)
    np.testing.assert_allclose(found[usable], (thp if injects else bhp)[usable], rtol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("units", ["metric", "field"])
def test_a_written_table_stands_in_for_its_tubing(tmp_path, units):
    tables = one_well(lift_gas=2e4).settings["network"]
    exact = resopt.simulate(one_well(lift_gas=2e4))
    well = {
        "name": "W",
        "reservoir_pressure": "200 bar",
        "productivity": "5 m3/d/bar",
        "water_cut": 0.3,
        "gas_oil_ratio": "150 m3/m3",
    }
    pipe = tables["pipes"][0] | {"length": "2800 m", "rise": "2500 m", "diameter": "0.1 m", "lift_gas": "2e4 m3/d"}
    pipe |= {"heat_transfer": "8 W/m2/K", "ambient_temperature": ["90 °C", "283.15 K"]}
    tables = {
        "fluid": FLUID | {"temperature": "194 F"},
        "wells": [well],
        "pipes": [pipe],
        "separators": [{"name": "S", "pressure": "15 bar"}],
    }
    axes = {
        "liquid_rates": [f"{rate} m3/d" for rate in range(100, 801, 25)],
        "outlet_pressures": ["15 bar", "30 bar"],
        "water_cuts": [0, 0.3],
    }
    axes |= {"gas_oil_ratios": ["100 m3/m3", "150 m3/m3"], "lift_gas_rates": ["0 m3/d", "2e4 m3/d"]}
    study = resopt.NetworkStudy(
        units=units, network=tables, lift_tables=[{"number": 7, "inlet": "W", "outlet": "S", **axes}]
    )
    resopt.save_result(written := resopt.simulate(study), tmp_path)
    barrel, fahrenheit = (0.158987294928, (1.8, 32)) if units == "field" else (1, (1, 0))
    assert written["liquid_rate"].item() * barrel == pytest.approx(exact["liquid_rate"].item())
    np.testing.assert_allclose(written["node_temperature"], np.polyval(fahrenheit, exact["node_temperature"]))
    table = {"name": "T", "inlet": "W", "outlet": "S", "file": tmp_path / "VFPPROD.INC", "lift_gas": "2e4 m3/d"}
    read = resopt.simulate(resopt.NetworkStudy(network=tables | {"pipes": [], "tables": [table]}))
    assert read["liquid_rate"].item() == pytest.approx(exact["liquid_rate"].item(), rel=1e-3)
    assert "warnings" not in read.attrs
    beyond = resopt.simulate(resopt.NetworkStudy(network=tables | {"pipes": [], "tables": [table | {"lift_gas": 3e4}]}))
    assert "outside its values of the lift quantity" in beyond.attrs["warnings"]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("study.toml", "gas_gravity", "gas_gravty", 'did you mean "gas_gravity"'),
        ("study.toml", '"34 API"', "34", 'like "35 API"'),
        ("study.toml", '"90 C"\n', "363\n", 'like "350 K"'),
        ("study.toml", "[900, -1900]", "[400, -1900]", "profile goes wrong at point 2"),
        ("study.toml", 'opening = "60 %"', "opening = 60", 'write "60 %"'),
        ("study.toml", 'opening = "60 %"', "", 'well "A1": choke "A1" has no frequency or opening'),
        ("study.toml", '["80 %", 58]', '["80 %", 20]', "cv must rise"),
        ("study.toml", 'max_rate = "720 m3/d"', 'max_rate = "1000 m3/d"', "keep min_rate and max_rate within"),
        (
            "study.toml",
            'outlet = "second stage"',
            'outlet = "second stag"',
            '"second stage" is a loose end.*"second stag"',
        ),
        ("study.toml", 'outlet = "B1 head"', 'outlet = "first"', "not exactly one route"),
        ("study.toml", "[0, 0.3, 0.6, 0.9]", "[0, 30]", "water_cuts must rise, from 0"),
        ("study.toml", '"pipe_erosion_ratio"', '"field_oil_total"', "needs a reservoir"),
        ("study.toml", 'kind = "network"', 'kind = "network"\ndeck = "A.DATA"', "takes no deck"),
        ("wells.csv", "140,", "140,300", 'wells.csv:2: well "A1": liquid_rate needs a pump or a choke'),
        ("wells.csv", "B2,", "B1,", "two wells of this name"),
        ("wells.csv", "water cut", "watre cut", 'did you mean "water_cut"'),
        ("wells.csv", "A3,190,", "A3,,", "wells.csv:4: well .A3.: reservoir_pressure is missing"),
        ("esp.csv", "450,9.8", "300,9.8", "esp.csv:5: repeats a rate"),
        ("esp.csv", "450,9.8", "450,9,8", "esp.csv:5: has a value under no header"),
        ("esp.csv", "450,9.8", "450,98", "off a smooth curve"),
    ],
)
def test_a_wrong_network_gets_one_clear_error(tmp_path, file, old, new, message):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    (tmp_path / file).write_text(edited((EXAMPLE / file).read_text(), old, new))
    with pytest.raises(resopt.InputError, match=message):
        resopt.load_study(tmp_path / "study.toml")


@pytest.mark.parametrize(
    ("changes", "encoding"),
    [
        ((",", ";", ".", ","), "cp1252"),
        ((",", "\t", "\n", "\r\n\r\n"), "utf-16"),
        (("rate (m3/d),head (m),efficiency (%)", "Pump X, 60 Hz\n\nRATE,Head,Efficiency\nm³/d,m,%"), "utf-8-sig"),
        ((" (%)", "", "0,11.8,0\n", "", "900,2.6,35", "900,2.6,35\n0,1180 cm,0"), "utf-8"),
    ],
)
def test_a_pumps_points_are_fitted_however_they_are_saved(subsea, tmp_path, changes, encoding):
    shutil.copytree(EXAMPLE, tmp_path, dirs_exist_ok=True)
    (tmp_path / "esp.csv").write_bytes(edited((EXAMPLE / "esp.csv").read_text(), *changes).encode(encoding))
    pumps = unwrap(resopt.load_study(tmp_path / "study.toml")).general_network.pumps_and_chokes.pumps
    rate, head, efficiency = np.loadtxt(EXAMPLE / "esp.csv", delimiter=",", skiprows=1).T
    np.testing.assert_allclose(np.polyval(pumps.head[::-1, 0], rate), 130 * head, atol=130 * 0.06)
    np.testing.assert_allclose(np.polyval(pumps.efficiency_curve[::-1, 0], rate), efficiency / 100, atol=0.005)
