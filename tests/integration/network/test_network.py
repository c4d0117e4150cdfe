"""Whole networks."""

import jax
import numpy as np
import pytest
from helpers import referee
from helpers.support import central_difference

import network
import resopt
from network import Edge, Ends, TopologyError
from resopt.api.wrapper import unwrap

evaluate = jax.jit(network.evaluate)


@pytest.fixture(scope="module")
def esp5():
    return unwrap(resopt.load_example("esp5-quick")).problem.facilities.network


def test_pumps_agree_with_the_referees_own_network(esp5):

    random = np.random.default_rng(0)
    oil, water, bhp = random.uniform(20, 80, (40, 5)), random.uniform(0, 70, (40, 5)), random.uniform(100, 200, (40, 5))
    hertz, rate, kilowatts = referee.pumps(referee.CASES["esp5"], oil.T, water.T, bhp.T)
    pumps = evaluate(esp5, oil, water, bhp).pumps
    np.testing.assert_allclose(pumps.frequency, hertz.T, rtol=3e-4)
    np.testing.assert_allclose(pumps.reference_rate, rate.T, rtol=3e-4)
    # The referee's pumps have an efficiency of 60 %.
    np.testing.assert_allclose(pumps.power * pumps.efficiency, 0.6 * kilowatts.T, rtol=1e-3)


def test_flows_add_up_and_drops_add_up_to_the_ends(small_study):
    net = unwrap(small_study).problem.facilities.network
    state = evaluate(net, np.array([[50.0, 30.0]]), np.array([[5.0, 20.0]]), np.array([[150.0, 190.0]]))
    names = unwrap(small_study).problem.names_of("node")
    assert state.pressure[0, names.index("manifold")] == pytest.approx(11.5)
    assert (state.oil_rate[0, -1], state.water_rate[0, -1]) == (80, 25)
    np.testing.assert_allclose(state.pressure_drop @ net.topology.carries, [[140, 180]])


@pytest.mark.parametrize(("oil", "water", "bhp"), [(0, 0, 0), (0, 0, 150), (0, 60, 150), (60, 0, 600)])
def test_values_and_gradients_are_finite_at_rest_and_without_need_of_head(esp5, oil, water, bhp):
    def total(x):
        return sum(leaf.sum() for leaf in jax.tree.leaves(evaluate(esp5, *x)))

    value, gradient = jax.value_and_grad(total)(np.ones((3, 1, 5)) * np.reshape([oil, water, bhp], (3, 1, 1)))
    assert np.isfinite(value)
    assert np.isfinite(gradient).all()


def test_derivatives_match_finite_differences(esp5):
    def frequency(x):
        return evaluate(esp5, *x).pumps.frequency

    random = np.random.default_rng(3)
    x, direction = random.uniform(40, 140, (3, 1, 5)), random.normal(size=(3, 1, 5))
    np.testing.assert_allclose(
        jax.jvp(frequency, (x,), (direction,))[1], central_difference(frequency, x, direction, 1e-3), rtol=1e-6
    )


@pytest.mark.parametrize(
    ("edges", "message"),
    [
        ("A*m m-x", 'ends at "x", a loose end'),
        ("A*S x-S", 'starts at "x", a loose end'),
        ("A*m m-n n-m B*S", r"cycle through m-n, n-m with no way out"),
        ("A*S x-y y-x", "cycle"),
        ("A-m m*S m-n n-S", "beyond a split"),
        ("A*m m*S", "has 2 pumps"),
        ("A-m B-m m*S", "serves several wells"),
        ("A*S S-m", 'starts at "S", against the stream'),
    ],
)
def test_a_wrong_shape_is_named(edges, message):
    parsed = [Edge(text, text[0], text[2], text[1] == "*") for text in edges.split()]
    with pytest.raises(TopologyError, match=message):
        raise TopologyError(network.trace(parsed, Ends([well for well in "AB" if well in edges], ["S"])).loose_ends)
