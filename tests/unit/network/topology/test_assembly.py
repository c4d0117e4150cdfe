"""The division of branches into steps and stages."""

import numpy as np
import pytest

from network import CircuitElement, PipeSpec, StepKind
from network.topology.assembly import build_stages
from network.topology.graph import GraphBranch

PIPE = CircuitElement(StepKind.PIPE, pipe=PipeSpec([(1000.0, 600.0), (500.0, -100.0)], 0.1, 0.0, 5.0), lift_gas_item=0)


def branch(*edges):
    return GraphBranch(edges, "", "", from_junction=False, to_junction=False, open=True)


@pytest.mark.parametrize("has_gas", [False, True])
def test_a_pipes_steps_add_up_to_the_pipe(has_gas):
    _, steps, _ = build_stages([branch(0)], [PIPE], has_gas=has_gas)
    assert steps.length.sum() == pytest.approx(1500)
    assert (steps.length * steps.unit_pipe.rise).sum() == pytest.approx(500)
    assert steps.conductance.sum() == pytest.approx(5 * np.pi * 0.1 * 1500)
    assert np.flatnonzero(steps.lift_gas_item >= 0).tolist() == [0]


def test_a_pump_and_a_choke_share_a_stage():
    rules, _, elements = build_stages(
        [branch(0), branch(1)], [CircuitElement(StepKind.PUMP), CircuitElement(StepKind.CHOKE)], has_gas=True
    )
    assert rules.tolist() == [StepKind.PUMP.rule]
    assert elements.tolist() == [[0, 1]]
