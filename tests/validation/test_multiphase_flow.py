"""Fluids, pipes, chokes and pumps with gas, against `fluids`, pyrestoolbox and published figures."""

import itertools

import fluids
import jax
import numpy as np
import pytest
from fluids.two_phase import _Beggs_Brill_holdup

from network import BlackOil, CentrifugalPumps, Chokes, Pipes, Rates, Terminal, compute_viscosity_parameter
from network.equipment.beggs_brill import compute_friction_multiplier, compute_two_phase_drop
from network.equipment.choke import compute_effective_drop, compute_incompressible_drop, find_choke_opening
from network.fluids.base import Mixture, Phases
from network.fluids.black_oil import z_factor

PSI, SCF = 14.503773773, 5.614583333
OIL = BlackOil(141.5 * 999 / (131.5 + 35), 0.75, 0.0, 1.5e-4)


def two_phases(liquid, gas, area, gas_density=40.0):
    """Return the phases in a pipe of cross-section `area`, from superficial velocities in m/s."""
    return Phases(Mixture(liquid * area * 86400, 820.0, 2e-3), Mixture(gas * area * 86400, gas_density, 1.4e-5), 0.02)


def test_pipe_gradients_match_fluids_away_from_regime_boundaries():
    random, diameter = np.random.default_rng(0), 0.1
    liquid, gas = np.exp(random.uniform(np.log([0.01, 0.02]), np.log([6, 25]), (6000, 2))).T
    angle, area = random.choice(np.arange(-90, 91, 7.5), 6000), np.pi * diameter**2 / 4
    pipes = Pipes(1.0, diameter, np.sin(np.radians(angle)), 3e-5)
    ours = 1e5 * np.asarray(
        jax.jit(compute_two_phase_drop)(pipes, two_phases(liquid, gas, area), np.full(6000, 50.0))[0]
    )

    content, froude = liquid / (liquid + gas), (liquid + gas) ** 2 / (9.80665 * diameter)
    low, high = 9.252e-4 * content**-2.4684, 0.1 * content**-1.4516
    last, along = np.minimum(316 * content**0.302, 0.5 * content**-6.738), (froude - low) / (high - low)
    reynolds = (820 * liquid + 40 * gas) * diameter / (content * 2e-3 + (1 - content) * 1.4e-5)
    clear = (
        (np.abs(np.log(froude / last)) > 0.2)
        & (reynolds > 4000)
        & ((content > 0.013) | (froude > last) | (content < 0.01))
    )
    clear &= (content < 0.01) | ((np.abs(along) > 0.1) & (np.abs(along - 1) > 0.1))
    regimes = np.where(froude > last, 3, np.where((content < 0.01) | (along < 0), 0, np.where(along < 1, 1, 2)))
    compared = set()
    for i in np.flatnonzero(clear):
        number = liquid[i] * (820 / (9.80665 * 0.02)) ** 0.25
        holdups = [
            _Beggs_Brill_holdup(regime, content[i], froude[i], tilt, number)
            for regime in ((0, 2) if regimes[i] == 1 else (regimes[i],))
            for tilt in (0, np.radians(angle[i]))
        ]
        # Where the correlation gives more liquid than the pipe holds, or almost none, ours is kept within.
        if content[i] / 10 < min(holdups) and max(holdups) <= 1:
            mass = area * (820 * liquid[i] + 40 * gas[i])
            theirs = fluids.Beggs_Brill(
                mass, area * 40 * gas[i] / mass, 820, 40, 2e-3, 1.4e-5, 0.02, 50e5, diameter, angle[i], 3e-5
            )
            assert ours[i] == pytest.approx(theirs, rel=1e-4, abs=1e-2)
            compared.add((regimes[i], angle[i]))
    # Every inclination was compared, and nearly all of the 100 pairs of regime and inclination.
    assert len({tilt for _, tilt in compared}) == 25
    assert len(compared) > 90


@pytest.mark.parametrize("rise", [-1, -0.3, 0, 0.05, 1])
def test_the_gradient_has_no_jump_between_regimes(rise):
    speeds = np.geomspace(1e-3, 25, 40_000)
    for content in (0.004, 0.011, 0.1, 0.5, 0.97):
        phases = two_phases(content * speeds, (1 - content) * speeds, np.pi / 400)
        drops = np.asarray(jax.jit(compute_two_phase_drop)(Pipes(1.0, 0.1, rise, 3e-5), phases, 0 * speeds + 200)[0])
        assert (np.abs(np.diff(drops)) < 3e-3 * (np.abs(drops[1:]) + 0.08)).all()


def test_the_friction_factor_of_slip_has_no_jump():
    """Its steepest slope is 1 / 0.0523, just below 1. As published, it jumps by 1.2e-3 at 1.2."""
    y = np.linspace(0.5, 2, 150_001)
    assert np.abs(np.diff(compute_friction_multiplier(y))).max() < 1e-5 / 0.0523


def test_fluid_properties_match_pyrestoolbox():
    pytest.importorskip("pyrestoolbox")
    from pyrestoolbox import gas, oil

    points = np.array(list(itertools.product([60.0, 140], [15.0, 60, 150, 300, 450], [40.0, 80, 120])))
    found = jax.device_get(jax.jit(OIL.properties)(*points.T))
    for index, (ratio, pressure, temperature) in enumerate(points):
        ours, p, t = jax.tree.map(lambda x, index=index: x[index], found), PSI * pressure, 1.8 * temperature + 32
        bubble = oil.oil_pbub(35, t, SCF * ratio, sg_g=0.75, sg_sp=0.75, pbmethod="STAN")
        assert PSI * OIL.bubble_point(ratio, temperature) == pytest.approx(bubble, rel=1e-3)
        if p < bubble:
            assert oil.oil_pbub(
                35, t, SCF * ours.solution_gas, sg_g=0.75, sg_sp=0.75, pbmethod="STAN"
            ) == pytest.approx(p, rel=1e-3)
            volume = oil.oil_bo(
                p, bubble, t, SCF * ours.solution_gas, SCF * ratio, 141.5 / 166.5, sg_g=0.75, bomethod="STAN"
            )
            assert ours.oil_fvf == pytest.approx(volume, rel=5e-3)
        else:
            assert ours.solution_gas == pytest.approx(ratio)
        assert ours.oil_viscosity == pytest.approx(oil.oil_viso(p, 35, t, bubble, SCF * ours.solution_gas), rel=2e-3)
        given = {"p": p, "sg": 0.75, "degf": t, "zmethod": "DAK", "cmethod": "SUT"}
        assert (ours.z, ours.gas_fvf) == pytest.approx((gas.gas_z(**given), gas.gas_bg(**given)), rel=2e-3)
        assert ours.gas_viscosity == pytest.approx(gas.gas_ug(**given), rel=2e-3)


def test_water_matches_the_steam_tables():
    found = OIL.properties(0.0, 1.0, np.array([20.0, 60, 95]))
    np.testing.assert_allclose(found.water_viscosity, [1.002, 0.466, 0.297], rtol=0.08)
    np.testing.assert_allclose(found.water_fvf, 999.0 / np.array([998.2, 983.2, 961.9]), rtol=4e-3)


def test_the_z_factor_has_converged_over_the_whole_chart():
    pressure, temperature = (x.ravel() for x in np.meshgrid(np.geomspace(1e-3, 30, 200), np.linspace(1.1, 3, 60)))
    z, slope = jax.jvp(lambda p: z_factor(p, temperature), (pressure,), (pressure,))
    differenced = (z_factor(pressure * (1 + 1e-6), temperature) - z_factor(pressure * (1 - 1e-6), temperature)) / 2e-6
    np.testing.assert_allclose(slope, differenced, atol=1e-5)
    assert 0.35 < z.min() < 0.4
    assert z[pressure == 1e-3].min() > 0.999


def test_mass_is_the_same_at_any_pressure():
    rates, pressures = Rates(300.0, 200.0, 4e4), np.geomspace(1, 600, 30)
    mixed = OIL.at(rates, pressures, 70.0).mixed
    np.testing.assert_allclose(mixed.rate * mixed.density, sum(OIL.mass_rates(rates)), rtol=1e-8)


@pytest.mark.parametrize("outlet", [48.0, 35, 26, 20, 3])
def test_a_choke_passes_gas_as_iec_60534_does(outlet):
    density, standard = 50e5 * 0.02 / (8.314462 * 330), 101325 * 0.02 / (8.314462 * 273.15)
    kv = fluids.size_control_valve_g(330, 20, 1.3e-5, 1.4, 1.0, 50e5, 1e5 * outlet, 1.0, xT=0.5)
    inlet = Phases(
        Mixture(np.full(1, 1e-9), 800.0, 1e-3), Mixture(np.full(1, 86400 * standard / density), density, 1e-5), 0.02
    )
    chokes = Chokes(np.array([[0.0], [1]]), np.array([[0.0], [100]]), np.array([0.5]))
    assert 86.5 * find_choke_opening(chokes, inlet, np.array([50.0]), np.array([50 - outlet])) == pytest.approx(
        kv, rel=5e-3
    )
    assert compute_effective_drop(inlet, 0.5, 50.0, np.array([50 - outlet]))[1] == (outlet < 25)


def test_a_choke_passes_liquid_as_iec_60534_does_and_critical_flow_is_the_greatest():
    kv = fluids.size_control_valve_l(850, 1e3, 2e7, 1e-3, 50e5, 40e5, 0.01)
    assert compute_incompressible_drop(Phases(Mixture(864.0, 850.0, 1e-3)), kv / 0.865) == pytest.approx(10, rel=1e-3)
    drops = np.linspace(0, 49, 2000)
    for share in (0.2, 0.6, 0.95):
        effective, critical = compute_effective_drop(two_phases(1 - share, share, 0.01), 0.5, 50.0, drops)
        uncapped = drops / (share / (1 - drops / 75) ** 2 + 1 - share)
        np.testing.assert_allclose(effective, np.maximum.accumulate(uncapped), rtol=1e-5)
        assert critical[-1]
        assert not critical[1000]


def test_viscosity_derating_gives_the_standards_worked_example():
    """ANSI/HI 9.6.7: 110 m3/h and 77 m at 2,950 rpm, with 120 cSt."""
    parameter = compute_viscosity_parameter(110 * 24, 77, 2950 * 60 / 3500)
    pump = CentrifugalPumps(None, None, None, None, derating_data=np.array([110 * 24, parameter]))
    assert parameter * 120**0.5 == pytest.approx(5.52, abs=0.01)
    assert pump.compute_derating(Mixture(0.938 * 0.6 * 110 * 24, 900.0, 0.108), 1.0) == pytest.approx(
        (0.938, 0.958, 0.738), abs=1e-3
    )
    assert pump.compute_derating(Mixture(2000.0, 1000.0, 1e-3), 1.0) == (1, 1, 1)


def test_inflow_follows_vogel_below_the_bubble_point():
    well, pressures = Terminal(250.0, 1 / 8, 150.0), np.linspace(0, 250, 26)
    x = np.minimum(pressures / 150, 1)
    rates = 8 * (250 - np.maximum(pressures, 150)) + 8 * 150 / 1.8 * (1 - 0.2 * x - 0.8 * x**2)
    np.testing.assert_allclose(well.inflow_pressure(rates), pressures, atol=1e-9)
    assert well.open_flow == pytest.approx(rates[0])
