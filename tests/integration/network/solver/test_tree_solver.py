"""Trees of liquid, against an independent model of the same network and finite differences."""

import jax
import numpy as np
import pytest
from helpers import referee
from helpers.support import central_difference

import network
import resopt
from resopt.api.wrapper import unwrap

solve_tree = jax.jit(network.solve_liquid_tree)


@pytest.fixture(scope="module")
def esp5():
    return unwrap(resopt.load_example("esp5-quick")).problem.facilities.network


def test_pumps_agree_with_the_referees_own_network(esp5):
    random = np.random.default_rng(0)
    oil, water, bhp = random.uniform(20, 80, (40, 5)), random.uniform(0, 70, (40, 5)), random.uniform(100, 200, (40, 5))
    hertz, rate, kilowatts = referee.pumps(referee.CASES["esp5"], oil.T, water.T, bhp.T)
    pumps = solve_tree(esp5, oil, water, bhp).pumps
    np.testing.assert_allclose(pumps.frequency, hertz.T, rtol=3e-4)
    np.testing.assert_allclose(pumps.reference_rate, rate.T, rtol=3e-4)
    # The referee's pumps have an efficiency of 60 %.
    np.testing.assert_allclose(pumps.power * pumps.efficiency, 0.6 * kilowatts.T, rtol=1e-3)


def test_flows_add_up_and_drops_add_up_to_the_ends(small_study):
    net = unwrap(small_study).problem.facilities.network
    state = solve_tree(net, np.array([[50.0, 30.0]]), np.array([[5.0, 20.0]]), np.array([[150.0, 190.0]]))
    names = unwrap(small_study).problem.get_names("node")
    # The separator is at 10 bar, behind a fixed drop of 1.5 bar.
    assert state.pressure[0, names.index("manifold")] == pytest.approx(11.5)
    assert (state.oil_rate[0, -1], state.water_rate[0, -1]) == (80, 25)
    np.testing.assert_allclose(state.pressure_drop @ net.topology.carries, [[140, 180]])


@pytest.mark.parametrize(("oil", "water", "bhp"), [(0, 0, 0), (0, 0, 150), (0, 60, 150), (60, 0, 600)])
def test_values_and_gradients_are_finite_at_rest_and_without_need_of_head(esp5, oil, water, bhp):
    def total(x):
        return sum(leaf.sum() for leaf in jax.tree.leaves(solve_tree(esp5, *x)))

    value, gradient = jax.value_and_grad(total)(np.ones((3, 1, 5)) * np.reshape([oil, water, bhp], (3, 1, 1)))
    assert np.isfinite(value)
    assert np.isfinite(gradient).all()


def test_derivatives_match_finite_differences(esp5):
    def frequency(x):
        return solve_tree(esp5, *x).pumps.frequency

    random = np.random.default_rng(3)
    x, direction = random.uniform(40, 140, (3, 1, 5)), random.normal(size=(3, 1, 5))
    np.testing.assert_allclose(
        jax.jvp(frequency, (x,), (direction,))[1], central_difference(frequency, x, direction, 1e-3), rtol=1e-6
    )
