"""A tape stays within its budget, by counts of blocks and of simulations, never by times."""

import numpy as np
from helpers.support import SAMPLES, trajectory

import reservoir
import resopt
from reservoir.simulation import checkpointing
from resopt.api.wrapper import unwrap


def test_a_run_over_its_budget_gives_the_same_derivatives_in_bounded_memory(monkeypatch):
    model = resopt.read_deck(SAMPLES / "SMALL.DATA")
    schedule = unwrap(model).schedule.at(np.zeros(1500, int))._replace(lengths=np.full(1500, 0.5))
    whole, bounded = (
        trajectory(unwrap(model).reservoir, schedule, budget=budget) for budget in (reservoir.DEFAULT_TAPE_BUDGET, 1)
    )
    (tape,) = bounded.tapes
    advance = checkpointing.advance
    calls = []
    held = []

    def counted(*arguments, **static):
        calls.append(1)
        held.append(tape.stored_count)
        return advance(*arguments, **static)

    monkeypatch.setattr(checkpointing, "advance", counted)
    seeds = reservoir.make_empty_results(schedule, 1500)
    seeds.volumes[..., 0] = 1
    np.testing.assert_array_equal(bounded.adjoint_gradient(seeds), whole.adjoint_gradient(seeds))
    count = len(tape.blocks_without_states)
    assert count > 20
    # Two blocks and two evenly spaced restart states, plus restart states at distances that double.
    assert max(held) <= 4 + 2 * np.log2(count)
    assert len(calls) > count / 2
    assert len(calls) < count * np.log2(count)
    calls.clear()
    np.testing.assert_array_equal(bounded.states, whole.states)
    assert len(calls) <= count
    assert bounded.state_changes is None
