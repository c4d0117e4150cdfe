"""The Newton iteration on depleted fields: its length, its repeatability, and its test of stability."""

import runpy

import jax
import numpy as np
import pytest
from helpers.support import ROOT

import network
import resopt
from network.solver.equations import BranchTerms, compute_pressure_residual, gather_branch_ends
from network.solver.linear_system import factorise_jacobian
from resopt.api.wrapper import unwrap

RANDOM = runpy.run_path(str(ROOT / "studies" / "benchmarks" / "random_networks.py"))


def build_circuit(tables):
    return unwrap(resopt.NetworkStudy(network=tables)).general_network.circuit


@network.jit_unoptimised
def solve_and_traverse(circuit):
    solution = network.solve(circuit)
    ends = gather_branch_ends(circuit, solution.unknowns)
    return solution, compute_pressure_residual(circuit, solution.unknowns.branches, *ends)[0]


@pytest.mark.slow
def test_a_depleted_field_converges_soon_to_a_solution_that_rounding_does_not_change():
    """This field has several unstable modes on the way, and is large enough to be traversed only in part."""
    circuit = build_circuit(RANDOM["random_network"](179))
    solution, residual = jax.device_get(solve_and_traverse(circuit))
    assert solution.converged
    assert solution.stable
    assert solution.iterations < 60
    np.testing.assert_allclose(solution.pressure_residual, residual, atol=1e-8, rtol=0)
    fluid = circuit.fluid._replace(oil_density=circuit.fluid.oil_density * (1 + 1e-13))
    nudged, _ = solve_and_traverse(circuit._replace(fluid=fluid))
    np.testing.assert_allclose(nudged.unknowns.branches, solution.unknowns.branches, atol=1e-3)


@network.jit_unoptimised
def count_modes(circuit, slope):
    """Count the modes of branches that carry one and the same fluid, with these slopes in bar per m3/day."""
    count = len(slope)
    terms = BranchTerms(np.zeros(count), np.zeros((count, 4)), np.tile([0.0, 1, 1, 1], (count, 1)))
    contributions = np.zeros((count, 4, 5))
    contributions[:, 0, 0] = 1
    derivatives = BranchTerms(jax.numpy.tile(np.eye(5)[4], (count, 1)), jax.numpy.asarray(contributions), None)
    terms = jax.tree.map(jax.numpy.asarray, terms)
    return factorise_jacobian(circuit, terms, derivatives, np.ones(count, bool), slope).count_unstable_modes(circuit)


@pytest.mark.parametrize(
    ("riser_slopes", "modes"), [((1, 1, 1), 0), ((-1, 4, 4), 0), ((-4, 1, 1), 1), ((-1, -1, 4), 1), ((-1, -1, -1), 2)]
)
def test_every_way_in_which_flow_would_go_over_between_three_risers_is_counted(riser_slopes, modes):
    riser = {"inlet": "W", "outlet": "S", "length": 500, "rise": 400, "diameter": 0.2}
    tables = {
        "fluid": {"oil_density": 850, "gas_gravity": 0.7, "temperature": 80},
        "wells": [{"name": "W", "reservoir_pressure": 200, "productivity": 5, "gas_oil_ratio": 100}],
        "pipes": [riser | {"name": name} for name in "ABC"],
        "separators": [{"name": "S", "pressure": 15}],
    }
    assert count_modes(build_circuit(tables), np.array([100.0, *riser_slopes])).tolist() == [modes] * 4
