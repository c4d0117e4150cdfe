"""The simulator against closed-form solutions and conservation laws."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from helpers.support import SAMPLES, small_model, trajectory
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import reservoir
import resopt
from reservoir import ControlMode, NonNeighbourConnections, Numerics, ReservoirState, WellOutput
from reservoir.grid import BELOW
from resopt.api.wrapper import unwrap

LENGTH = 200.0
AREA = 100.0
POROSITY = 0.2
RATE = 10.0
DAYS = 120.0
BOX = 320
TIGHT = Numerics(tolerance=1e-6, sensitivity_tolerance=1e-7)


def core_flood(cells):
    """An incompressible flood. Unused cells are inactive, so that all sizes share a compiled program."""
    s = np.linspace(0, 1, 201)
    liquid = {"density": 1000, "reference_pressure": 100, "volume_factor": 1, "compressibility": 0}
    model = resopt.box_model(
        shape=(1, 1, BOX),
        active=np.arange(BOX) < cells,
        dx=LENGTH / cells,
        dy=10,
        dz=10,
        top=1000,
        porosity=POROSITY,
        permeability=(500, 500, 500),
        oil=liquid | {"viscosity": 2},
        water=liquid | {"viscosity": 1},
        saturation_table=np.column_stack([s, s**2, (1 - s) ** 2, 0 * s]),
        pressure=100,
        water_saturation=0,
        wells=[
            {"name": "I", "i": 1, "j": 1, "injection_rate": RATE, "diameter": 0.01},
            {"name": "P", "i": cells, "j": 1, "bhp": 100, "diameter": 0.01},
        ],
        steps=np.full(cells, DAYS / cells),
    )
    run = trajectory(unwrap(model).reservoir, unwrap(model).schedule, TIGHT)
    return (np.arange(cells) + 0.5) * LENGTH / cells, run.states.saturation[-1, :cells]


def fractional_flow(s):
    return s**2 / (s**2 + (1 - s) ** 2 / 2)


def travel(s):
    """Return the distance that a saturation has moved at the end, by Buckley and Leverett."""
    return RATE * DAYS / (AREA * POROSITY) * (fractional_flow(s + 1e-6) - fractional_flow(s - 1e-6)) / 2e-6


@pytest.mark.slow
def test_buckley_leverett_converges_at_the_expected_order():
    front = brentq(lambda s: travel(s) * s - RATE * DAYS / (AREA * POROSITY) * fractional_flow(s), 0.3, 0.9)
    behind = np.linspace(1, front, 5000)
    errors = []
    for cells in (40, 80, 160, 320):
        x, saturation = core_flood(cells)
        points = x[:, None] + np.linspace(-0.5, 0.5, 1001) * LENGTH / cells
        errors.append(np.abs(saturation - np.interp(points, travel(behind), behind, right=0).mean(1)).mean())
    orders = -np.diff(np.log2(errors))
    # Upwinding converges in L1 at an order from 1/2 to 1, and reaches 1 only at shocks that steepen on
    # both sides. This one runs at the speed of the wave behind it.
    assert np.all(orders > 0.6), orders
    assert np.all(orders < 1), orders
    assert errors[-1] < errors[0] / 4


def test_transmissibility_and_well_index_have_their_textbook_values(tmp_path):
    model = small_model(tmp_path)
    coefficients = reservoir.discretise(unwrap(model).reservoir)
    darcy = 0.00852702
    assert coefficients.faces.transmissibility[1, 0] == pytest.approx(darcy * 120 * 50 * 4 / 40, rel=1e-6)
    assert coefficients.faces.transmissibility[BELOW, 0] == pytest.approx(darcy * 2000 / (2 / 12 + 2.5 / 4), rel=1e-6)
    peaceman = darcy * 2 * np.pi * 120 * 4 / np.log(0.14 * np.hypot(40, 50) / 0.1)
    assert coefficients.connections.well_index[0] == pytest.approx(peaceman, rel=1e-6)


@pytest.mark.parametrize("contact", [1400, 1506, 1511, 1530])
def test_hydrostatic_equilibrium_stays_at_rest(tmp_path, contact):
    model = small_model(
        tmp_path,
        *("PRESSURE\n 90*200 /\nSWAT\n 90*0.22 /", f"EQUIL\n 1490 200 {contact} 0 4* 0 /"),
        *("WATER OPEN", "WATER SHUT", "'P*' OPEN", "'P*' SHUT"),
    )
    initial = unwrap(model).reservoir.initial
    states = trajectory(unwrap(model).reservoir, unwrap(model).schedule, TIGHT).states
    assert np.ptp(initial.pressure) > 0.6
    assert np.abs(states.pressure - initial.pressure).max() < 1e-6
    assert np.abs(states.saturation - initial.saturation).max() < 1e-7


def test_water_above_oil_overturns(tmp_path):
    model = small_model(
        tmp_path,
        *("90*0.22", "30*0.8 60*0.2", "12*60", "12*3000", "WATER OPEN", "WATER SHUT", "'P*' OPEN", "'P*' SHUT"),
    )
    top, _, bottom = (
        trajectory(unwrap(model).reservoir, unwrap(model).schedule).states.saturation[-1].reshape(3, -1)[:, 0]
    )
    assert top < 0.4
    assert bottom > 0.4


def imbalance(data, run):
    """Return the material balance errors of water and oil, relative to the liquid that was in place."""
    before, after = (
        np.sum(reservoir.compute_fluids_in_place(run.model, run.model.pack(state)), axis=1)
        for state in (data.initial, ReservoirState(*(values[-1] for values in run.states)))
    )
    oil, water, injection, *_ = run.wells.volumes.sum((0, 1))
    return np.abs(after - before + [water - injection, oil]) / before.sum()


@settings(max_examples=15)
@given(seed=st.integers(0, 10**6))
@example(seed=308)  # Newton's method comes close to its limit on the field's water.
@example(seed=684)  # A limit of no water closes a producer with crossflow.
@example(seed=2116)  # The same, where its water says little about its pressure.
@example(seed=2695)  # A stopped producer carries crossflow between cells at very different pressures.
def test_jumping_controls_conserve_mass_and_honour_every_limit(seed):
    random = np.random.default_rng(seed)
    model = resopt.read_deck(SAMPLES / "SMALL.DATA")
    rock = unwrap(model).reservoir.rock
    rock = rock._replace(permeability=rock.permeability * np.exp(random.normal(size=90)))
    limits = unwrap(model).schedule.controls.limits.copy()
    limits[:, 0, ControlMode.WATER] = random.choice([0, 1e-3, 50, 600], 12)
    limits[:, 0, ControlMode.BHP] = random.uniform(150, 400, 12)
    limits[:, 1:, ControlMode.BHP] = random.uniform(50, 300, (12, 2))
    limits[:, 1:, 1:] = random.choice([0, 20, 200, np.inf, np.inf, np.inf], (12, 2, 3))
    data = replace(unwrap(model).reservoir, rock=rock)
    run = trajectory(
        data, unwrap(model).schedule._replace(controls=unwrap(model).schedule.controls._replace(limits=limits))
    )
    assert imbalance(data, run).max() < 1e-6

    oil, water, injection, _, _, bhp, shortfall = np.moveaxis(run.wells.rates, -1, 0)
    rates = np.stack([oil, water + injection, oil + water + injection], axis=-1)
    margin = (bhp - limits[..., ControlMode.BHP]) * [-1, 1, 1]
    assert rates.min() > -0.02
    assert np.all(rates <= limits[..., 1:] + 0.02)
    assert np.all((margin > -2e-3) | (rates[..., 2] < 0.02))
    assert np.all(shortfall <= 1e-2)
    assert np.all((shortfall < 0) | (margin > -2e-3) | (limits[..., 1:] == 0).any(-1))
    # No well holds back: each is at a limit, or cannot flow.
    assert np.all((margin < 2e-3) | (rates > limits[..., 1:] - 0.02).any(-1))


def test_stopped_well_carries_crossflow_and_a_shut_one_does_not(tmp_path):
    changes = ("PERMZ 0.1", "PERMZ 0", "90*200", "30*230 60*200", "WATER OPEN", "WATER SHUT")
    spread = {}
    for status in ("STOP", "SHUT"):
        model = small_model(tmp_path, *changes, "'P*' OPEN", f"'P*' {status}")
        run = trajectory(unwrap(model).reservoir, unwrap(model).schedule)
        spread[status] = run.states.pressure[-1, 0] - run.states.pressure[-1, 60]
        assert np.abs(run.wells.volumes).max() < 0.1
        assert imbalance(unwrap(model).reservoir, run).max() < 1e-6
    assert spread["SHUT"] == pytest.approx(30)
    # Crossflow leaves the head of oil (850 kg/m3, Bo = 1.1) over the 8.5 m between the top and the bottom layer.
    assert spread["STOP"] == pytest.approx(-8.5 * 9.81e-5 * 850 / 1.1, abs=0.05)


@pytest.mark.slow
def test_a_non_neighbour_connection_acts_as_the_face_that_it_replaces():
    model = resopt.read_deck(SAMPLES / "SMALL.DATA")
    grid = unwrap(model).reservoir.grid
    schedule = unwrap(model).schedule
    cells = np.array([2, 32, 62, 14, 15])
    axis = np.array([0, 0, 0, 2, 2])
    stride = np.array([1, 1, 1, 30, 30])
    links = NonNeighbourConnections(np.stack([cells, cells + stride]), axis, np.asarray(grid.geometry)[:, axis, cells])
    linked = replace(grid, geometry=grid.geometry.at[:, axis, cells].set(0), nncs=jax.device_put(links))
    data = jax.device_get(unwrap(model).reservoir)
    layout = reservoir.arrange_cells(jax.device_get(linked), data.completions)
    levels = reservoir.build_multigrid_levels(jax.device_get(linked), data.rock.permeability, data.completions, layout)
    assert layout.links.size
    pair = (data, replace(data, grid=linked, layout=layout, multigrid_levels=levels))
    runs = [trajectory(each, schedule, TIGHT) for each in pair]
    np.testing.assert_allclose(runs[1].wells.rates, runs[0].wells.rates, atol=1e-4)
    seeds = reservoir.make_empty_results(schedule, 12)
    seeds.volumes[..., WellOutput.OIL] = 1
    plain, by_links = (run.adjoint_gradient(seeds) for run in runs)
    np.testing.assert_allclose(by_links, plain, atol=1e-5 * np.abs(plain).max())


def test_a_run_that_cannot_converge_says_when():
    model = resopt.read_deck(SAMPLES / "SMALL.DATA")
    with pytest.raises(reservoir.ConvergenceError, match="at day 0"):
        trajectory(unwrap(model).reservoir, unwrap(model).schedule, Numerics(tolerance=1e-30, max_iterations=2))
